"""Wrong answers to problems with forms. Each is dearer by a known amount, or breaks a rule."""

from dataclasses import replace
from math import exp

import numpy as np
import pytest
from forms import FORMS
from unseen import problem, state

import transcribe
from transcribe.statement.policy import Policy
from transcribe.statement.problem import model_of
from transcribe.statement.signal import Signal
from transcribe.verifier.faults import Cause
from transcribe.verifier.schedules import verified_with_levels
from transcribe.watch import Watch

steps = Signal.steps


def ramp(times, values):
    return Signal.ramps(np.array(times, dtype=float), np.array(values[:-1]), np.array(values[1:]))


def verdict_on(name, controls, parameters, end=None):
    model = model_of(FORMS[name][0])
    return verified_with_levels(
        model, Policy(controls, parameters, end or model.end.guess), None, 1e-6, Watch()
    )


HELD = {"u": steps(range(11), np.arange(10) + 0.5)}
# name: (the optimal controls and parameters, the spoiled ones, and what that adds to the cost)
SPOILED = {
    "a free time that passes holds and dates": ((HELD, {"s": 5.8}), (HELD, {"s": 5.81}), 1e-4),
    "an input with free times and values": (
        ({}, {"s": 1, "a": 0.5, "b": 1.5}),
        ({}, {"s": 1.01, "a": 0.505, "b": 1.505}),
        0.5e-4,
    ),
    "a delay, a history and an event": (({}, {"p": 0.75}), ({}, {"p": 0.76}), 1e-4),
    "a delayed control": (
        ({"u": steps([0, 1.5, 2.5], [0.5, 0])}, {}),
        ({"u": steps([0, 1.501, 2.5], [0.5, 0])}, {}),
        0.25e-3,
    ),
    "a delayed state": (
        ({"u": ramp([0, 0.5, 1.5], [-0.75, -0.5, -0.5])}, {}),
        ({"u": steps([0, 1.5], [-0.5])}, {}),  # the optimum where the delay is overlooked
        0.5**3 / 12,
    ),
    "a peak under scenarios": (
        ({"u": steps([0, 1, 2], [0.5, 0])}, {}),
        ({"u": steps([0, 1, 2], [0.49, 0])}, {}),
        1e-4,
    ),
    "a peak before an event": (
        ({"u": steps([0, 1.5, 2], [-0.5, 0])}, {}),
        ({"u": steps([0, 1.5, 2], [-0.5, -0.01])}, {}),
        0.5e-4,
    ),
    "a limit on each step": (
        ({"u": steps(range(5), [2.5, 3.5, 4.5, 5.5])}, {}),
        ({"u": steps(range(5), [2.51, 3.51, 4.51, 5.51])}, {}),
        4e-4,
    ),
    "a limit on the rate of change": (
        ({"u": ramp([0, 0.5, 1.5, 2], [0, 0, 1, 1])}, {}),
        ({"u": ramp([0, 0.51, 1.51, 2], [0, 0, 1, 1])}, {}),
        1e-4,
    ),
    "levels with a delay": (
        ({"u": steps(range(5), [1, 1, 0, 0])}, {}),
        ({"u": steps(range(5), [1, 0, 1, 0])}, {}),
        0.5,
    ),
}


@pytest.mark.parametrize("name", SPOILED)
def test_the_optimum_passes_and_a_spoiled_one_does_not(name):
    right, wrong, loss = SPOILED[name]
    assert verdict_on(name, *right).passed
    spoiled = verdict_on(name, *wrong)
    assert spoiled.objective == pytest.approx(FORMS[name][1] + loss, abs=1e-9)
    assert spoiled.finds(Cause.IMPROVABLE)
    assert 0.5 * loss < spoiled.optimality * spoiled.size < 1.5 * loss


@pytest.mark.parametrize("start", [3, 2.3, 7, 6.3])
def test_a_free_time_that_rests_on_a_fixed_one_is_tried_on_both_sides(start):
    assert verdict_on("a free time that passes holds and dates", HELD, {"s": start}).finds(Cause.IMPROVABLE)


@pytest.mark.parametrize("name", ["an event at a free time", "a value at a free time", "a repeated event"])
def test_a_solved_answer_fails_once_it_is_moved(name):
    result = transcribe.solve(FORMS[name][0])
    free = {key: result.parameters[key] + 0.02 for key in model_of(result.problem).parameter_names}
    controls = {k: replace(s, coefficients=1.01 * s.coefficients) for k, s in result.controls.items()}
    assert not verdict_on(name, result.controls if free else controls, free).passed


@pytest.mark.parametrize(
    ("name", "control", "field"),
    [
        ("levels with a delay", steps(range(5), [1, 0.99, 0, 0]), "controls.u.levels"),
        ("levels with a delay", steps([0, 2.5, 4], [1, 0]), "controls.u.hold"),
        ("levels one step at a time", steps(range(5), [0, 0, 2, 2]), "controls.u.max_change"),
        ("a limit on each step", steps(range(5), [2.5, 3.5, 4.5, 5.501]), "controls.u.max_change"),
        ("a limit on the rate of change", steps([0, 1, 2], [0, 1]), "controls.u.max_change"),
        ("a limit on the rate of change", ramp([0, 0.6, 1.4, 2], [0, 0, 1, 1]), "controls.u.max_change"),
        ("a condition on dates", steps([0, 10], [0.1]), "constraints.arrive"),
        ("levels under scenarios", steps(range(5), [1, 1, 0, 0]), "constraints.cap[2]"),
    ],
)
def test_a_broken_rule_is_named(name, control, field):
    verdict = verdict_on(name, {"u": control}, {})
    assert verdict.finds(Cause.BROKEN) and field in verdict.described


def test_jumps_switches_and_delays_are_integrated_exactly():
    """x decays, doubles at 0.3 and stands still from 0.7. y adds up x as it was 0.5 earlier."""
    stated = problem(
        2,
        {"x": state(1, "-x if t < 0.7 else 0", history=0), "y": state(0, "delay(x, 0.5)")},
        {},
        "final(y) + 10*peak(x) + 100*at(x, 0.3)",
        events={"double": {"at": 0.3, "set": {"x": "2*x"}}},
    )
    area = 1 - exp(-0.3) + 2 * (exp(-0.3) - exp(-0.7)) + 0.8 * 2 * exp(-0.7)
    assert transcribe.simulate(stated).objective == pytest.approx(area + 220 * exp(-0.3), rel=1e-10)
