"""What holds at the first and the last instant, on both sides of a jump, and where two times are one."""

from math import exp, tanh
from pathlib import Path

import pytest
from unseen import problem, state

import transcribe
from transcribe.statement.policy import Policy
from transcribe.statement.problem import model_of
from transcribe.statement.signal import Signal
from transcribe.verifier.faults import Cause
from transcribe.verifier.verdict import verify
from transcribe.watch import Watch

FAULTS = Path(__file__).parent / "cases" / "faults"
BACKENDS = ["casadi", *(pytest.param(name, marks=pytest.mark.slow) for name in ("pyomo", "gekko", "adjoint"))]
DRIVEN, FREE = {"x": state(0, "u")}, {"u": {}}


def jump(time, new):
    return {"e": {"at": time, "set": {"x": new}}}


def regulator(times, guess=0.7, push=0, cost=0, **more):
    free = {name: {"guess": guess + 1.3 * k, "min": 0, "max": 3} for k, name in enumerate(times)}
    states = {"x": state(1, f"u + ({push})")}
    return problem(3, states, FREE, f"integral(u^2 + x^2) + {cost}", parameters=free, **more)


# name: (problem, optimum)
KNOWN = {
    "a bound after the last event": (transcribe.load(FAULTS / "last-event-bound.toml"), exp(-1 / 2)),
    # With the end a millionth later, so that the last event is an ordinary one.
    "a cap after the last event": (transcribe.load(FAULTS / "last-event-cap.toml"), 7.90288),
    "three tenths": (transcribe.load(FAULTS / "every-tenth.toml"), 3),
    # x may end at 1/2, so u is 1/2.
    "a cap after an event at the end": (
        problem(
            1, DRIVEN, FREE, "integral((u - 1)^2)", events=jump(1, "x + 0.5"), constraints={"cap": "x <= 1"}
        ),
        0.25,
    ),
    "a cap before an event at the end": (
        problem(1, DRIVEN, FREE, "integral((u - 1)^2)", events=jump(1, "0"), constraints={"cap": "x <= 0.5"}),
        0.25,
    ),
    "a cap that falls at the end": (
        problem(1, DRIVEN, FREE, "integral((u - 1)^2)", constraints={"cap": "x <= (2 if t < 1 else 0.5)"}),
        0.25,
    ),
    # Only the held level, 1/2 at most after the doubling, counts at the last instant.
    "a limit on a held control after an event at the end": (
        problem(
            1,
            {"x": state(1, 0)},
            {"u": {"hold": 1}},
            "integral((u - 1)^2)",
            events=jump(1, "2*x"),
            constraints={"cap": "u*x <= 1"},
        ),
        0.25,
    ),
    "a bound after an event at the start": (
        problem(
            1,
            {"x": state(1, "1", min=0)},
            {},
            "final(x)",
            events=jump(0, "x - p"),
            parameters={"p": {"guess": 0}},
        ),
        1,
    ),
    "a peak before an event at the start": (
        problem(1, {"x": state(2, "u")}, FREE, "peak(x) + integral((u - 1)^2)", events=jump(0, "0")),
        2,
    ),
    # The peak is u + 1, so u is 1/2.
    "a peak after an event at the end": (
        problem(1, DRIVEN, FREE, "peak(x) + integral((u - 1)^2)", events=jump(1, "x + 1")),
        1.75,
    ),
    # In the file's order, x ends at 3 (u + 1). So u is −3/2.
    "two events at once": (
        problem(
            1,
            DRIVEN,
            FREE,
            "final(x) + integral(u^2)",
            events={"gift": {"at": 1, "set": {"x": "x + 1"}}, "boom": {"at": "3*(1/3)", "set": {"x": "3*x"}}},
        ),
        3 - 9 / 4,
    ),
    # Each event adds what x was just before the last one: 1, 2, 3 and 5.
    "an event that reads the last one": (
        problem(
            3,
            {"x": state(1, 0)},
            FREE,
            "final(x) + integral((u - 1)^2)",
            events={"e": {"at": 1, "every": 1, "set": {"x": "x + delay(x, 1)"}}},
        ),
        5,
    ),
    # In these three, a phase vanishes and leaves the regulator, whose cost is x(0)^2 tanh(3).
    "a free event that goes to the start": (regulator(["s"], events=jump("s", "x / 2")), tanh(3) / 4),
    "a free event that goes to the end": (regulator(["s"], 2.7, events=jump("s", "x + 1")), tanh(3)),
    "two free times that meet": (
        regulator(["a", "b"], push="1 if a < t < b else 0", cost="(a - 1)^2", constraints={"o": "a <= b"}),
        tanh(3),
    ),
}


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("name", KNOWN)
def test_known_optimum(name, backend):
    stated, optimum = KNOWN[name]
    assert transcribe.solve(stated, backend=backend).objective == pytest.approx(optimum, rel=3e-6)


@pytest.mark.parametrize("backend", BACKENDS)
def test_an_observation_on_an_event_sees_it(backend):
    assert transcribe.solve(FAULTS / "every-tenth-fit.toml", backend=backend).parameters[
        "dose"
    ] == pytest.approx(10)


def test_final_is_at_the_end():
    found = transcribe.simulate(FAULTS / "switch-at-end.toml").integrals
    assert found == dict.fromkeys(["final_cond", "at_cond", "final_input", "at_input"], 5)


@pytest.mark.parametrize(
    "name",
    ["a cap after an event at the end", "a cap before an event at the end", "a cap that falls at the end"],
)
def test_the_verifier_sees_a_limit_at_the_last_instant(name):
    def verdict(level):
        return verify(
            model_of(KNOWN[name][0]), Policy({"u": Signal.steps([0, 1], [level])}, {}, 1), None, 1e-6, Watch()
        )

    assert (
        verdict(0.5).passed and verdict(0.501).finds(Cause.BROKEN) and verdict(0.499).finds(Cause.IMPROVABLE)
    )


def test_a_limit_that_the_last_event_must_break_is_infeasible():
    bounded = {"u": {"min": 0, "max": 1}}
    stated = problem(
        2, DRIVEN, bounded, "integral(u^2)", events=jump(2, "x + 2"), constraints={"cap": "x <= 1"}
    )
    assert transcribe.solve(stated, check=False).status == "infeasible"


def test_the_sensitivities_to_a_lag_and_to_an_event():
    """The optimum is −(k² (day − lag) + 3 − day)/4. Its control jumps one lag before each time."""
    stated = problem(
        3,
        {"x": state(0, "delay(u, lag)")},
        FREE,
        "integral(u^2) - final(x)",
        parameters={"lag": 1.2, "day": 2.5, "k": 2},
        events=jump("day", "k*x"),
    )
    assert transcribe.solve(stated).sensitivities == pytest.approx(
        {"lag": 1, "day": -0.75, "k": -1.3}, rel=1e-4
    )


@pytest.mark.parametrize("backend", BACKENDS[:3])
@pytest.mark.parametrize(
    ("cost", "constraints", "optimum"),
    [("-a", {"cap": "x <= 1"}, -1), ("(a - 2)^2 + peak(x)", {}, 1.75)],
)
def test_a_limit_holds_on_a_free_initial_state_of_any_mesh(cost, constraints, optimum, backend):
    """x only falls, so the limit binds at the first instant alone, where no collocation point lies."""
    free = {"a": {"guess": 0.5, "min": 0, "max": 3}}
    states, objective = {"x": state("a", "u - x")}, f"integral(u^2) + {cost}"
    stated = problem(1, states, FREE, objective, parameters=free, constraints=constraints)
    assert transcribe.solve(stated, backend=backend, intervals=20).objective == pytest.approx(
        optimum, rel=1e-6
    )
