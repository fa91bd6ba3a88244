"""Bang-bang controls that share a supply."""

import numpy as np
import pytest
from unseen import problem, state

import transcribe


def allocation(prices):
    """Each x falls from 1 at a rate v ≤ 1, and all together by at most 1/2 in a unit of time."""
    groups = range(len(prices))
    states = {f"x{k}": state(1, f"-v{k}*x{k}") for k in groups}
    controls = {f"v{k}": {"min": 0, "max": 1} for k in groups}
    supply = {"supply": " + ".join(f"v{k}*x{k}" for k in groups) + " <= 0.5"}
    cost = " + ".join(f"{price}*x{k}" for k, price in enumerate(prices))
    return problem(2.5, states, controls, f"integral({cost})", constraints=supply)


# The dearest group takes the whole supply until t = 1, and then all that it can. The next takes the rest.
FIRST, BOTH = 0.75 + 0.5 * (1 - np.exp(-1.5)), 5 - 2.5**2 / 4


@pytest.mark.parametrize(
    "backend", ["casadi", *(pytest.param(name, marks=pytest.mark.slow) for name in ("pyomo", "gekko"))]
)
def test_the_marginal_control_takes_what_is_left(backend):
    result = transcribe.solve(allocation([2, 1, 0.5]), backend=backend)
    assert result.objective == pytest.approx(FIRST + BOTH + 0.5 * 2.5, rel=1e-6)


def test_controls_on_a_singular_arc_share_the_supply():
    """By symmetry and convexity, both groups fall together."""
    stated = allocation([1, 1]).to_dict() | {"objective": {"minimize": "integral(x0^2 + x1^2)"}}
    result = transcribe.solve(transcribe.Problem(**stated))
    assert result.objective == pytest.approx(2 * 4 / 3 * (1 - (1 - 2.5 / 4) ** 3), rel=1e-6)
    assert np.abs(result["x0"] - result["x1"]).max() < 5e-3


def test_a_loose_tolerance_still_holds_the_limit_at_all_times():
    result = transcribe.solve(allocation([2, 1]), tol=1e-2)
    assert np.max(result["v0"] * result["x0"] + result["v1"] * result["x1"]) < 0.5 * (1 + 1e-2)
