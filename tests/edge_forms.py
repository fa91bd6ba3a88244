"""Forms that meet each other or an end of the horizon, where a script could differ from the statement."""

from math import log

from forms import EFFORT, STILL, free
from unseen import problem, state

SPEED = {"u": {"min": 0, "max": 1}}

# name: (problem, optimum)
EDGE_FORMS = {
    # Full speed gives 1 by the step, and the rest at twice the pace.
    "a free end with a step and a hold": (
        problem(
            free(3, 0.1, 9),
            {"x": state(0, "gain*u")},
            {"u": {"min": 0, "max": 1, "hold": 0.4}},
            "final(t)",
            inputs={"gain": {"times": [0, 1], "values": [1, 2]}},
            constraints={"arrive": "final(x) == 2"},
        ),
        1.5,
    ),
    "a free end with a ramp": (
        problem(
            free(3, 0.1, 9),
            {"x": state(0, "gain*u")},
            SPEED,
            "final(t)",
            inputs={"gain": {"times": [0, 10], "values": [0, 10], "between": "linear"}},
            constraints={"arrive": "final(x) == 2"},
        ),
        2,
    ),
    # The cost is T + 2.25/(T − 1).
    "a free end with a delayed control": (
        problem(
            free(3.3, 1.2, 9),
            {"x": state(0, "delay(u, 1)")},
            {"u": {}},
            f"final(t) + {EFFORT}",
            constraints={"arrive": "final(x) == 1.5"},
        ),
        4,
    ),
    # y gains x for 2 − s, and x is 1 from s on.
    "a delay after an event at a free time": (
        problem(
            3,
            {"x": state(0, 0), "y": state(0, "delay(x, 1)")},
            {},
            "(s - 1.2)^2 - final(y)",
            parameters={"s": free(0.3, 0, 1.9)},
            events={"gift": {"at": "s", "set": {"x": "1"}}},
        ),
        0.25 - 1.3,
    ),
    "a delayed value at the end": (
        problem(2, STILL, {"u": {}}, f"{EFFORT} - final(delay(x, 0.7))"),
        -1.3 / 4,
    ),
    # x is 1 + t throughout, so the inner value is t, and y gains the integral of t (t − 0.5).
    "a delay within a delay": (
        problem(
            2,
            {"x": state(1, 1, history="1 + t"), "y": state(0, "delay(gain*x*inner, 0.5) + u")},
            {"u": {}},
            f"final(y) + {EFFORT}",
            definitions={"inner": "delay(x, 0.5)"},
            inputs={"gain": {"times": [-1, 0.5], "values": [0, 1]}},
        ),
        7 / 3 + 0.75 - 0.5,
    ),
    "a limit on the steps of a delayed control": (
        problem(5, STILL, {"u": {"hold": 1, "max_change": 1}}, "integral((delay(u, 1) - 2*(t - 1))^2)"),
        5 + 4 / 3 + 4 / 3,
    ),
    # x starts from 2 (1 + 1), must reach 1, and is then halved.
    "events at both ends and at one instant": (
        problem(
            1,
            {"x": state(1, "u")},
            {"u": {}},
            EFFORT,
            events={
                "add": {"at": 0, "set": {"x": "x + 1"}},
                "double": {"at": 0, "set": {"x": "2*x"}},
                "halve": {"at": 1, "set": {"x": "x/2"}},
            },
            constraints={"arrive": "final(x) == 0.5"},
        ),
        9,
    ),
    "a limit just after an event": (
        problem(
            2,
            {"x": state(0, "-x")},
            {},
            "final(x)",
            "maximize",
            parameters={"dose": free(0.5, 0, 9)},
            events={"gift": {"at": f"2 - {log(2)}", "set": {"x": "x + dose"}}},
            constraints={"cap": "x <= 3"},
        ),
        1.5,
    ),
    "a peak at the start": (
        problem(1, {"x": state("p", "-x")}, {}, "peak(x) + (p - 2)^2", parameters={"p": {"guess": 1}}),
        1.75,
    ),
    "an input that steps at the end": (
        problem(
            1,
            STILL,
            {"u": {}},
            f"{EFFORT} - final(price*x)",
            inputs={"price": {"times": [0, 1], "values": [1, 2]}},
        ),
        -1,
    ),
    "a branch that is undefined while it is off": (
        problem(
            2,
            {"x": state(0, "(growth if t > 1 else 0) + u")},
            {"u": {}},
            f"final(x) + {EFFORT}",
            definitions={"growth": "log(t - 0.5)"},
        ),
        1.5 * log(1.5) - 0.5 * log(0.5) - 1 - 0.5,
    ),
    "forms that a zero cancels": (
        problem(
            1,
            {"x": state(0, "u + off*late")},
            {"u": {}},
            f"{EFFORT} - final(x) + off*(peak(x) + at(x, 0.3))",
            parameters={"off": 0, "s": free(0.5, 0, 1)},
            definitions={"late": "delay(x, 0.2) if t > s else 0"},
        ),
        -0.25,
    ),
}
