"""Answers that no small change improves, and that are no minimum all the same."""

from math import sqrt
from pathlib import Path

import numpy as np
import pytest
from unseen import problem, state

import transcribe
from transcribe.statement.policy import Policy
from transcribe.statement.problem import model_of
from transcribe.statement.signal import Signal
from transcribe.verifier.faults import Cause
from transcribe.verifier.verdict import measure, verify
from transcribe.watch import Watch

HARD = Path(__file__).parents[1] / "cases" / "hard"
UNIT, WIDE = {"min": 0, "max": 1}, {"min": -2, "max": 2}
DRIFT = {"x": state(0, "u")}
# Its slope is 12 u (u + 1)(u − 2): wells of −5 at u = −1, and of −32 at u = 2.
WELLS = "3*u^4 - 4*u^3 - 12*u^2"


def judged(stated, tol=1e-6, **levels):
    model = model_of(stated)
    controls = {name: Signal.steps([0, model.end.guess], [level]) for name, level in levels.items()}
    return model, verify(model, Policy(controls, {}, model.end.guess), None, tol, Watch())


# name: (problem, stationary controls, the optimum of the minimisation)
TRAPS = {
    "two wells": (problem(1, DRIFT, {"u": {}}, f"integral({WELLS})"), {"u": -1}, -32),
    "two wells, maximised": (
        problem(1, DRIFT, {"u": {}}, f"integral(-({WELLS}))", "maximize"),
        {"u": -1},
        -32,
    ),
    "two wells, held": (problem(1, DRIFT, {"u": {"hold": 0.25}}, f"integral({WELLS})"), {"u": -1}, -32),
    "a hilltop": (problem(1, DRIFT, {"u": {}}, f"1 + integral({WELLS})"), {"u": 0}, -31),
    "a well cut short by a mixed constraint": (
        problem(1, {"x": state(1, "0")}, {"u": {}}, f"integral({WELLS})", constraints={"cap": "u <= x"}),
        {"u": -1},
        -13,
    ),
    "a cube in the rate": (
        problem(1, {"x": state(0, "u^3")}, {"u": WIDE}, "1 + integral(u^2) - final(x)"),
        {"u": 0},
        -3,
    ),
    "two controls that only pay together": (
        problem(1, {"x": state(0, "u*w")}, {"u": UNIT, "w": UNIT}, "2 + integral(u + w) - 3*final(x)"),
        {"u": 0, "w": 0},
        1,
    ),
    "a dose with a threshold": (
        problem(1, {"x": state(0, "u^4/(u^4 + 0.0625)")}, {"u": UNIT}, "2 + integral(u) - 2*final(x)"),
        {"u": 0},
        min(2 + u - 2 * u**4 / (u**4 + 0.0625) for u in np.linspace(0, 1, 100_001)),
    ),
    # Any mixture of ±1 with a mean of a half arrives, at no cost.
    "wells and an end constraint": (
        problem(1, DRIFT, {"u": {}}, "1 + integral((u^2 - 1)^2)", constraints={"arrive": "final(x) == 0.75"}),
        {"u": 0.75},
        1,
    ),
    "an infinite curvature": (
        problem(1, DRIFT, {"u": UNIT}, "1 + integral(u*log(u))"),
        {"u": 1e-14},
        1 - 1 / np.e,
    ),
}


@pytest.mark.parametrize("name", TRAPS)
def test_a_better_value_far_off_is_found_and_handed_on(name):
    stated, levels, optimum = TRAPS[name]
    model, verdict = judged(stated, **levels)
    assert verdict.finds(Cause.IMPROVABLE) and not verdict.finds(Cause.UNBOUNDED)
    better = measure(model, verdict.better, None, 1e-6, Watch())
    assert better.passed and optimum - 1e-6 <= better.objective < verdict.objective - 0.04 * verdict.size


@pytest.mark.parametrize(
    ("control", "tables", "level"),
    [
        ({}, {}, 2),
        ({"hold": 0.25}, {}, 2),
        ({"max": 0.5}, {}, -1),
        ({}, {"constraints": {"cap": "u <= 0.5 + 0*x + 0.1*t"}}, -1),
        ({"hold": 1}, {"constraints": {"arrive": "final(x) == -1"}}, -1),
    ],
)
def test_the_best_well_that_may_be_used_passes(control, tables, level):
    _, verdict = judged(problem(1, DRIFT, {"u": control}, f"integral({WELLS})", **tables), u=level)
    assert verdict.passed and verdict.better is None


def test_a_hamiltonian_without_a_least_value_names_its_control():
    _, verdict = judged(transcribe.load(HARD / "cubic-control.toml"), u=0)
    assert verdict.finds(Cause.UNBOUNDED) and "controls.u grows without bound" in verdict.described
    assert verdict.objective * (1 - verdict.optimality) > sqrt(3) and verdict.tolerance > 0.5


@pytest.mark.parametrize("control", [{}, {"min": -50, "max": 50}])
def test_a_held_control_is_tried_at_less_than_the_value_that_overshoots(control):
    states = {"x": state(1, "v"), "v": state(0, "u^3")}
    model, verdict = judged(
        problem(8, states, {"u": {**control, "hold": 0.4}}, "integral(x^2 + v^2 + u^2)"), u=0
    )
    assert verdict.finds(Cause.IMPROVABLE)
    assert measure(model, verdict.better, None, 1e-6, Watch()).objective < 0.95 * 8


def kicked(time, width, control):
    """x jumps to 1 at `time`. The cost, ∫(x − t)² + 1, is least for a jump at ½, where it is 13/12."""
    objective = "1 + integral((x - t)^2 + 20*x*(1 - x))"
    stated = problem(1, {"x": state(0, "u", max=1)}, {"u": control}, objective)
    signal = Signal.steps([0, time - width / 2, time + width / 2, 1], [0, 1 / width, 0])
    return verify(model_of(stated), Policy({"u": signal}, {}, 1), None, 1e-6, Watch())


@pytest.mark.parametrize(("time", "width"), [(0.4, 1e-7), (0.503, 1e-7), (0.5, 1e-2), (0.5, 1e-5)])
def test_an_impulse_that_is_misplaced_or_too_wide_is_not_verified(time, width):
    verdict = kicked(time, width, {"min": 0})
    assert verdict.finds(Cause.UNBOUNDED)
    assert verdict.tolerance >= 1 - 13 / 12 / verdict.objective


def test_an_impulse_within_tolerance_of_the_infimum_passes():
    assert kicked(0.5, 1e-7, {"min": 0}).passed


def test_a_bounded_spike_is_moved_and_not_called_unbounded():
    verdict = kicked(0.45, 1e-6, {"min": 0, "max": 1e6})
    assert verdict.better is not None and not verdict.finds(Cause.UNBOUNDED)
    assert kicked(0.5, 1e-2, {"min": 0, "max": 100}).passed
