import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from unseen import problem, state

import transcribe
from transcribe.ode.convexity import relaxation
from transcribe.solving.sum_up_rounding import rounded
from transcribe.statement.model import Control
from transcribe.statement.problem import model_of
from transcribe.statement.signal import Signal

SINGULAR = {"power": 2, "tau": 0.3}


@pytest.mark.parametrize(
    ("rate", "objective", "constraints", "concave"),
    [
        ("u", "integral(x - u^2)", {}, True),
        ("u*x", "integral(x^2 + x^2*sqrt(u))", {}, True),
        ("u", "integral(x)", {"budget": "integral(u - u^2/2) <= 0.2"}, True),
        ("u", "integral(x + u^2)", {}, False),
        ("u", "integral(x + u)", {}, False),
        ("u", "integral(x + 2*u^2) - integral(u^2)", {}, False),
        ("u", "integral(x + (t - 0.5)*u^2)", {}, False),
        ("u", "integral(x + (u - 0.5)^3)", {}, False),
        ("u^2 - x", "integral(x - u^2)", {}, False),
        ("u", "integral(x - u^2)", {"cap": "u <= x"}, False),
        ("u", "integral(x - u^2)", {"budget": "integral(u^2) <= 0.2"}, False),
    ],
)
def test_the_structure_is_read_from_the_statement(rate, objective, constraints, concave):
    stated = problem(
        1, {"x": state(1, rate)}, {"u": {"min": 0, "max": 1}}, objective, constraints=constraints
    )
    assert (relaxation(model_of(stated)) is not None) == concave


@pytest.mark.parametrize(("tau", "release"), [(0.1, 53.798), (0.5, 46.713), (0.7, 43.700)])
def test_one_lockdown_and_one_release(tau, release):
    result = transcribe.solve("confinement", set={"tau": tau})
    assert result.switch_times["u"] == pytest.approx([release], abs=2e-3)
    assert set(result["u"]) == {0, 0.32} and result["u"][0] == 0


@pytest.mark.parametrize("backend", ["casadi", "adjoint"])
def test_without_convexification_the_answer_is_too_dear_and_is_not_called_solved(backend):
    result = transcribe.solve("confinement", backend=backend, convexify=False, check=False)
    assert result.status in ("not_verified", "not_converged") and result.relaxed_objective is None
    assert result.verification.objective > 1.28051113 * 1.0001 and "--no-convexify" in result.message


def test_a_singular_arc_is_reported_and_a_cap_on_switches_holds():
    free, capped = (
        transcribe.solve("confinement", set=SINGULAR, max_switches=cap, check=False) for cap in (None, 6)
    )
    assert "from t = 30" in free.message and set(free["u"]) == {0, 0.32}
    assert len(capped.switch_times["u"]) <= 6 < len(free.switch_times["u"])
    assert 0.5505195 < free.objective < capped.objective
    assert capped.verification.optimality == pytest.approx(capped.objective / 0.5505195 - 1, rel=1e-2)
    assert capped.status == "not_verified" and "--rounding-tol" in capped.message
    assert transcribe.solve("confinement", set=SINGULAR, max_switches=6, rounding_tol=0.05).solved


@given(st.lists(st.sampled_from([0, 1]) | st.floats(0.05, 0.95), min_size=1, max_size=12), st.floats(0.2, 3))
def test_rounding_keeps_the_running_sum(levels, period):
    relaxed = Signal.steps(np.arange(len(levels) + 1), levels)
    found, times = (
        rounded(relaxed, Control("u", 0, 1), period, None),
        (np.arange(1000 * len(levels)) + 0.5) / 1000,
    )
    drift = np.cumsum(found(times) - relaxed(times)) / 1000
    assert set(found(times)) <= {0, 1} and np.abs(drift).max() < period and abs(drift[-1]) < 0.04
