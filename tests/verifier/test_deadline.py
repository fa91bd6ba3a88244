"""Once time has run out, the verifier refines no further, and passes nothing."""

import numpy as np
import pytest

import transcribe
from transcribe.ode.guesses import guess_policy
from transcribe.statement.problem import model_of
from transcribe.verifier.verdict import measure, verify
from transcribe.watch import OutOfTime, Watch

# A thin layer at the start, which the first cells do not resolve.
MODEL = model_of(
    transcribe.Problem(
        time={"end": 1},
        states={"x": {"initial": 1, "rate": "-300*x"}},
        controls={"u": {"guess": 0}},
        objective={"minimize": "integral(x + u^2)"},
    )
)


def test_a_late_measurement_has_fewer_rows_and_the_same_cost():
    late, whole = (
        measure(MODEL, guess_policy(MODEL), None, 1e-6, Watch(), until) for until in (Watch(0), None)
    )
    assert len(late.run.times) < len(whole.run.times)
    assert late.objective == pytest.approx(-np.expm1(-300) / 300, rel=1e-9)


def test_a_late_verification_passes_nothing():
    assert verify(MODEL, guess_policy(MODEL), None, 1e-6, Watch()).passed
    with pytest.raises(OutOfTime):
        verify(MODEL, guess_policy(MODEL), None, 1e-6, Watch(0))
