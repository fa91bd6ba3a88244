"""Many runs at once, against the adaptive simulator on each."""

from dataclasses import replace

import numpy as np
import pytest

import transcribe
from transcribe.ode.ensemble import followed_together
from transcribe.ode.integration import integrate
from transcribe.statement.expression import compute, symbol
from transcribe.statement.policy import Policy
from transcribe.statement.problem import model_of
from transcribe.statement.signal import Signal

EDGES = np.arange(5.0)
LEVELS = np.array([[0, 1, 0, 1], [1, 1, 0.5, 0], [0, 0, 0, 1]])
RATES = np.array([0.3, 0.6, 0.9])


@pytest.mark.parametrize("rate", ["k*x - u*x", "k*delay(x, 0.37) - delay(u, 1.2)*x*(1 if k > 0.5 else 2)"])
def test_each_member_has_the_simulators_meaning(rate):
    model = model_of(
        transcribe.Problem(
            time={"end": 4},
            parameters={"k": {"guess": 0.5}},
            states={
                "x": {"initial": 2, "history": "1 + k*t", "rate": rate},
                "y": {"initial": 5, "rate": "-y"},
            },
            controls={"u": {"min": 0, "max": 1, "hold": 1}},
            events={
                "a": {"at": [0, 1.5, 4], "set": {"x": "x/2 + k*delay(x, 0.2)", "y": "y/2"}},
                "b": {"at": 1.5, "set": {"x": "x*x"}},
            },
            objective={"minimize": "final(x) + at(x, 1.5) + at(delay(x, 1), 2.1) + peak(y) + integral(u*x)"},
        )
    )
    nominal = Policy({"u": Signal.steps(EDGES, [0] * 4)}, {"k": 0.5}, 4)
    controls = {"u": Signal(EDGES, LEVELS[..., None])}
    run = integrate(model, nominal, [])
    final, tops = followed_together(run, {"k": RATES}, controls, 400, [symbol("x")])
    for member, (k, levels) in enumerate(zip(RATES, LEVELS, strict=True)):
        policy = replace(nominal, controls={"u": Signal.steps(EDGES, levels)}, parameters={"k": k})
        own = integrate(model, policy, np.linspace(0, 4, 4001))
        assert compute([model.objective], final)[0, member] == pytest.approx(own.objective, rel=1e-7)
        assert tops[0, :, member].max() == pytest.approx(own.heights([symbol("x")]).max(), rel=1e-4)
