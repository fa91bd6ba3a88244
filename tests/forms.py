"""Problems with peaks, switches, events, delays, levels, sets and scenarios, each with a known optimum."""

from datetime import date
from math import acos, exp, sin

from scipy.optimize import minimize_scalar
from unseen import problem, state

from transcribe import Problem

STILL = {"x": state(0, "u")}
EFFORT = "integral(u^2)"


def free(guess, lower, upper):
    return {"guess": guess, "min": lower, "max": upper}


def _logistic(start, time):
    return 1 / (1 + (1 / start - 1) * exp(-time))


def _harvest(time):
    half = _logistic(0.1, time) / 2
    return half + _logistic(half, 5 - time)


def _rocket():
    """Betts, Practical Methods for Optimal Control, 2nd edition, example 4.9: full thrust, singular, none."""
    return Problem(
        time={"end": free(40, 30, 60)},
        parameters={
            "g": 32.174,
            "c": 1580.9425279876559,
            "h0": 23800,
            "sigma": 5.49153484923381e-5,
            "t1": free(12, 5, 20),
            "t2": free(20, 15, 30),
        },
        definitions={
            "drag": "sigma*v^2*exp(-h/h0)",
            "singular": "drag + m*g + m*g*(c^2*v^2*(1 + v/c)/(h0*g) - v^2 - 2*c*v)/(v^2 + 4*c*v + 2*c^2)",
            "thrust": "193.044 if t < t1 else singular if t < t2 else 0",
        },
        states={"h": state(0, "v"), "v": state(0, "(thrust - drag)/m - g"), "m": state(3, "-thrust/c")},
        constraints={"fuel": "final(m) >= 1", "order": "t1 <= t2"},
        objective={"maximize": "final(h)"},
    )


# name: (problem, optimum)
FORMS = {
    # A state that is multiplied by g on the way costs g²/(g² + 1) to bring to zero.
    "an event with sets": (
        problem(
            2,
            {"x[k in kind]": state(1, "u[k]")},
            {"u[kind]": {}},
            "integral(sum(u[k]^2 for k in kind))",
            sets={"kind": ["mild", "wild"]},
            parameters={"g[kind]": [0.5, 3]},
            events={"shock": {"at": 1, "set": {"x[k in kind]": "g[k]*x[k]"}}},
            constraints={"rest[k in kind]": "final(x[k]) == 0"},
        ),
        0.2 + 0.9,
    ),
    "a repeated event": (
        problem(
            3.5,
            {"x": state(1, "u")},
            {"u": {}},
            EFFORT,
            events={"halving": {"at": 1, "every": 1, "set": {"x": "x/2"}}},
            constraints={"rest": "final(x) == 0"},
        ),
        (1 / 64) / (1 / 64 + 1 / 16 + 1 / 4 + 1 / 2),
    ),
    "an event at a free time": (
        problem(
            5,
            {"x": state(0.1, "x*(1 - x)"), "y": state(0, 0)},
            {},
            "final(x + y)",
            "maximize",
            parameters={"day": free(1, 0, 5)},
            events={"harvest": {"at": "day", "set": {"x": "x/2", "y": "y + x/2"}}},
        ),
        -minimize_scalar(lambda time: -_harvest(time), bounds=(0, 5)).fun,
    ),
    "a free end that passes an event": (
        problem(
            free(0.5, 0.1, 9),
            STILL,
            {"u": {"min": 0, "max": 1}},
            "final(t)",
            events={"setback": {"at": 1, "set": {"x": "x/2"}}},
            constraints={"arrive": "final(x) == 2"},
        ),
        2.5,
    ),
    # The window centres on the cheapest time, 6.3. The held control adds 1/12 a period.
    "a free time that passes holds and dates": (
        problem(
            10,
            STILL,
            {"u": {"hold": 1}},
            "integral((price if s <= t < s + 1 else 0) + (u - t)^2)",
            parameters={"s": free(1.2, 0, 9)},
            inputs={"price": {"times": [0, 3, 6.3, 10], "values": [6.3, 3.3, 0, 3.7], "between": "linear"}},
        ),
        0.25 + 10 / 12,
    ),
    "an input with free times and values": (
        problem(
            2,
            STILL,
            {},
            "integral((u - t)^2)",
            parameters={"s": free(0.3, 0, 2), "a": {"guess": 0}, "b": {"guess": 1}},
            inputs={"u": {"times": [0, "s"], "values": ["a", "b"]}},
        ),
        2 / 12,
    ),
    "a ramp with a free corner": (
        problem(
            2,
            STILL,
            {},
            "integral(1 + (u - (t - 0.7 if t > 0.7 else 0.7 - t))^2)",
            parameters={"s": free(1.4, 0.1, 1.9)},
            inputs={"u": {"times": [0, "s", 2], "values": [0.7, 0, 1.3], "between": "linear"}},
        ),
        2,
    ),
    "a condition on dates": (
        Problem(
            time={"origin": date(2020, 3, 1), "end": date(2020, 3, 11)},
            states=STILL,
            controls={"u": {}},
            constraints={"arrive": "at(x, 2020-03-09) == 1"},
            objective={"minimize": "integral(u^2*(4 if 2020-03-03 <= t < 2020-03-07 else 1))"},
        ),
        1 / (4 + 4 / 4),
    ),
    "a condition on a free parameter": (
        problem(
            1,
            {"x": state(1, "(p - 2)^2 if p > 0 else 4 - 4*p")},
            {},
            "final(x)",
            parameters={"p": free(-1, -3, 3)},
        ),
        1,
    ),
    # u = 1/2 until s, which leaves sin s + s/4.
    "a value at a free time": (
        problem(
            3,
            {"x": state(0, "cos(t) + u")},
            {"u": {}},
            f"at(x, s) - {EFFORT}",
            "maximize",
            parameters={"s": free(1, 0, 3)},
        ),
        sin(acos(-1 / 4)) + acos(-1 / 4) / 4,
    ),
    "three phases of a rocket": (_rocket(), 18550.872),
    # Jackson's catalyst: all of the first, a blend, all of the second. The value is that of COPS 3.0.
    "three phases of a catalyst": (
        problem(
            1,
            {"a": state(1, "u*(10*b - a)"), "b": state(0, "u*(a - 10*b) - (1 - u)*b")},
            {},
            "final(a + b) - 1",
            parameters={"t1": free(0.3, 0, 1), "t2": free(0.6, 0, 1), "blend": free(0.5, 0, 1)},
            inputs={"u": {"times": [0, "t1", "t2"], "values": [1, "blend", 0]}},
        ),
        -4.805568e-2,
    ),
    # Each scenario peaks at t = 1, and u = 1/2 until then.
    "a peak under scenarios": (
        problem(
            2,
            {"x": state(0, "(a if t < 1 else -a) - u")},
            {"u": {}},
            f"peak(x) + {EFFORT}",
            parameters={"a": 1},
            scenarios={"a": [1, 2], "weights": [3, 1]},
        ),
        1.25 - 0.25,
    ),
    "the peak of a control": (
        problem(1, {"x": state(0, "u*(1 + t)")}, {"u": {}}, "peak(u)", constraints={"go": "final(x) >= 3"}),
        2,
    ),
    # The peak is just before the event, and u = -1/2 until then.
    "a peak before an event": (
        problem(
            2,
            {"x": state(0, "1 + u")},
            {"u": {}},
            f"max(x) + {EFFORT}",
            events={"cull": {"at": 1.5, "set": {"x": "0"}}},
        ),
        1.5 * 0.75,
    ),
    "a limit on the rate of change": (
        problem(2, STILL, {"u": {"max_change": 1}}, "integral((u - (1 if t > 1 else 0))^2)"),
        1 / 12,
    ),
    "a limit on each step": (
        problem(4, STILL, {"u": {"hold": 1, "max_change": 1}}, "integral((u - 2*t)^2)"),
        5 + 4 / 3,
    ),
    "a delayed control": (
        problem(2.5, {"x": state(0, "delay(u, 1)")}, {"u": {}}, f"{EFFORT} - final(x)"),
        -1.5 / 4,
    ),
    # The costate is 3/2 − t until t = 1/2, and then 1. With no control x ends at 2.625.
    "a delayed state": (
        problem(1.5, {"x": state(1, "delay(x, 1) + u")}, {"u": {}}, f"final(x) + {EFFORT}"),
        2.625 - (1 + (1.5**3 - 1) / 3) / 4,
    ),
    # y gains the history's mean, 1/2, then x from 0 to 2, which the event raises by p from 0.5 on.
    "a delay, a history and an event": (
        problem(
            3,
            {"x": state(1, 0, history="1 + t"), "y": state(0, "delay(x, 1)")},
            {},
            "p^2 - final(y)",
            parameters={"p": {"guess": 0}},
            events={"gift": {"at": 0.5, "set": {"x": "x + p"}}},
        ),
        -2.5 - 1.5**2 / 4,
    ),
    # The first two periods, and w makes up the rest.
    "levels beside a free control": (
        problem(
            3,
            {"x": state(0, "u + w")},
            {"u": {"levels": [0, 1], "hold": 1}, "w": {}},
            "integral(0.1*t*u + w^2)",
            constraints={"arrive": "final(x) == 2.3"},
        ),
        0.2 + 0.3**2 / 3,
    ),
    "levels with a delay": (
        problem(
            4,
            {"x": state(0, "delay(u, 1)")},
            {"u": {"levels": [0, 1], "hold": 1}},
            "integral(t*u/2) - final(x)",
        ),
        0.25 + 0.75 - 2,
    ),
    "levels one step at a time": (
        problem(
            4,
            STILL,
            {"u": {"levels": [0, 1, 2], "hold": 1, "max_change": 1}},
            "integral((u - (2 if t > 2 else 0))^2)",
        ),
        1,
    ),
    "levels against a peak": (
        problem(
            4, {"x": state(1, "1 - 2*u")}, {"u": {"levels": [0, 1], "hold": 1}}, "peak(x) + integral(0.6*u)"
        ),
        1 + 1.2,
    ),
    # The faster scenario needs three periods of the four.
    "levels under scenarios": (
        problem(
            4,
            {"x": state(0, "a - u")},
            {"u": {"levels": [0, 1], "hold": 1}},
            "integral(t*u)",
            parameters={"a": 1},
            scenarios={"a": [0.5, 0.9]},
            constraints={"cap": "final(x) <= 1"},
        ),
        4.5,
    ),
}
