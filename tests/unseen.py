"""Problems outside the built-ins, each with an optimum known in closed form or from a publication."""

from math import e, exp, log, pi, sqrt, tanh

from transcribe import Problem


def state(initial, rate, **keys):
    return {"initial": initial, "rate": rate, **keys}


def problem(end, states, controls, objective, sense="minimize", **tables):
    return Problem(
        time={"end": end}, states=states, controls=controls, objective={sense: objective}, **tables
    )


CAR = {"x": state(0, "v"), "v": state(0, "u")}
AT_REST = {"arrive": "final(x) == 1", "stop": "final(v) == 0"}
FREE = {"guess": 2, "min": 0.1, "max": 20}

# name: (problem, optimum)
UNSEEN = {
    "least energy": (problem(1, CAR, {"u": {}}, "integral(u^2)", constraints=AT_REST), 12),
    "least energy, in other units": (
        problem(1e4, CAR, {"u": {}}, "integral(u^2)", constraints={**AT_REST, "arrive": "final(x) == 1e9"}),
        12e18 / 1e12,
    ),
    # 12/T³ + T is least at T⁴ = 36.
    "energy against time": (
        problem(FREE, CAR, {"u": {}}, "integral(u^2 + 1)", constraints=AT_REST),
        4 / 3 * sqrt(6),
    ),
    "speed limit": (
        problem(
            FREE,
            {**CAR, "v": state(0, "u", max=0.5)},
            {"u": {"min": -1, "max": 1}},
            "final(t)",
            constraints=AT_REST,
        ),
        2.5,
    ),
    # A cycloid from a speed of zero: T = π√(r/g) with πr = 1.
    "brachistochrone": (
        problem(
            {"guess": 1, "min": 0.1, "max": 5},
            {"x": state(0, "v*sin(a)"), "v": state(0, "9.81*cos(a)")},
            {"a": {"min": 0, "max": pi}},
            "final(t)",
            constraints={"arrive": "final(x) == 1"},
        ),
        sqrt(pi / 9.81),
    ),
    # Invest everything until T − 1, then consume.
    "reinvestment": (
        problem(4, {"x": state(1, "u*x")}, {"u": {"min": 0, "max": 1}}, "integral((1 - u)*x)", "maximize"),
        exp(3),
    ),
    # Down at full speed to zero, then singular.
    "singular arc": (problem(2, {"x": state(1, "u")}, {"u": {"min": -1, "max": 1}}, "integral(x^2)"), 1 / 3),
    "cake eating": (
        problem(2, {"x": state(1, "-c", min=0)}, {"c": {"min": 0}}, "integral(exp(-t)*log(c))", "maximize"),
        -(1 - exp(-2)) * log(1 - exp(-2)) - (1 - 3 * exp(-2)),
    ),
    "mixed constraint": (
        problem(
            1, {"x": state(1, "u")}, {"u": {"min": 0}}, "final(x)", "maximize", constraints={"cap": "u <= x"}
        ),
        e,
    ),
    "bound that moves": (
        problem(2, {"x": state(0, "u")}, {"u": {"min": 0, "max": "t"}}, "final(x)", "maximize"),
        2,
    ),
    "two controls on a disc": (
        problem(
            1,
            {"x": state(0, "u"), "y": state(0, "w")},
            {"u": {}, "w": {}},
            "final(3*x + 4*y)",
            "maximize",
            constraints={"disc": "u^2 + w^2 <= 1"},
        ),
        5,
    ),
    "path equality": (
        problem(
            1,
            {"x": state(0, "u")},
            {"u": {}, "w": {}},
            "integral(u^2 + w^2)",
            constraints={"sum": "u + w == 2*t"},
        ),
        2 / 3,
    ),
    "integral constraint": (
        problem(
            1,
            {"x": state(0, "u")},
            {"u": {}},
            "integral(x)",
            "maximize",
            constraints={"fuel": "integral(u^2) <= 3"},
        ),
        1,
    ),
    "ratio of integrals": (
        problem(
            1,
            {"x": state(0, "u")},
            {"u": {"guess": 1}},
            "integral(u^2)/integral(x^2)",
            constraints={"norm": "final(x) == 1"},
        ),
        pi**2 / 4,
    ),
    # The regulator from x(0) = p costs p² tanh(1).
    "free initial state": (
        problem(
            1,
            {"x": state("p", "u")},
            {"u": {}},
            "integral(x^2 + u^2) + (p - 1)^2",
            parameters={"p": {"guess": 0}},
        ),
        tanh(1) / (1 + tanh(1)),
    ),
    # The Riccati solution of x' = x + u has settled at 1 + √2.
    "unstable": (problem(8, {"x": state(1, "x + u")}, {"u": {}}, "integral(x^2 + u^2)"), 1 + sqrt(2)),
    "stiff": (
        problem(1, {"x": state(1, "y"), "y": state(0, "1e6*(u - y)")}, {"u": {}}, "integral(x^2 + u^2)"),
        tanh(1) + 1e-6,  # to first order in the lag: it adds x(0)² less the end of the horizon, x(1)²
    ),
    "held control": (problem(3, {"x": state(0, "u")}, {"u": {"hold": 1}}, "integral((u - t)^2)"), 3 / 12),
    "held control, short last period": (
        problem(2.5, {"x": state(0, "u")}, {"u": {"hold": 1}}, "integral((u - t)^2)"),
        2.125 / 12,
    ),
    # u x ≤ 1 binds where each period starts, so u = 1/x there: 1, then e.
    "held control at a mixed constraint": (
        problem(
            2,
            {"x": state(1, "-u*x")},
            {"u": {"hold": 1}},
            "final(x) + 1e-3*integral(u^2)",
            constraints={"supply": "u*x <= 1"},
        ),
        exp(-1 - e) + 1e-3 * (1 + e**2),
    ),
    "smooth control along a mixed constraint": (
        problem(
            1,
            {"x": state(1, "-u*x")},
            {"u": {"min": 0, "max": 5}},
            "integral((u - 4)^2*x^2)",
            constraints={"supply": "u*x <= 0.5"},
        ),
        (3.5**3 - 1.5**3) / 6,
    ),
    # A period is worth its mean of 2 − t, and costs 1 at u = 1: only the first two pay.
    "concave cost of a held control": (
        problem(2, {"x": state(0, "u")}, {"u": {"min": 0, "max": 1, "hold": 0.5}}, "integral(2*u - u^2 - x)"),
        -0.5,
    ),
    # u is proportional to 1/price.
    "stepped input": (
        problem(
            3,
            {"x": state(0, "u")},
            {"u": {}},
            "integral(price*u^2)",
            inputs={"price": {"times": [0, 0.7, 2.1], "values": [1, 4, 2]}},
            constraints={"arrive": "final(x) == 1"},
        ),
        1 / (0.7 + 1.4 / 4 + 0.9 / 2),
    ),
    "ramped input": (
        problem(
            2,
            {"x": state(0, "u")},
            {"u": {}},
            "integral(price*u^2)",
            inputs={"price": {"times": [0, 1], "values": [1, 2], "between": "linear"}},
            constraints={"arrive": "final(x) == 1"},
        ),
        1 / (log(2) + 0.5),
    ),
    "free end across dates": (
        problem(
            {"guess": 0.5, "min": 0.1, "max": 10},
            {"x": state(0, "wind*u")},
            {"u": {"min": 0, "max": 1}},
            "final(t)",
            inputs={"wind": {"times": [0, 1, 2, 5], "values": [1, 0.5, 2, 1]}},
            constraints={"arrive": "final(x) == 4"},
        ),
        3.25,
    ),
    # The chord of √u is u, and a unit of u at time t yields 2 − t.
    "concave cost": (
        problem(2, {"x": state(0, "u")}, {"u": {"min": 0, "max": 1}}, "integral(sqrt(u) - x)"),
        -0.5,
    ),
    "concave cost, kept as a state": (
        problem(
            2, {"x": state(0, "u"), "J": state(0, "2*u - u^2 - x")}, {"u": {"min": 0, "max": 1}}, "final(J)"
        ),
        -0.5,
    ),
    "convex gain, two controls": (
        problem(
            2,
            {"x": state(0, "u + w")},
            {"u": {"min": 0, "max": 1}, "w": {}},
            "integral(u^2 - w^2 - x)",
            "maximize",
        ),
        0.5 + 2 / 3,
    ),
    "optimum of zero": (
        problem(3, {"x": state(0, "u")}, {"u": {}}, "integral((x - sin(t))^2 + (u - cos(t))^2)"),
        0,
    ),
    "nothing to do": (problem(3, {"x": state(1, "-u*x")}, {"u": {"min": 0, "max": 1}}, "integral(u)"), 0),
    # Dolan, Moré and Munson, COPS 3.0, with the sign of their objective.
    "catalyst mixing": (
        problem(
            1,
            {"a": state(1, "u*(10*b - a)"), "b": state(0, "u*(a - 10*b) - (1 - u)*b")},
            {"u": {"min": 0, "max": 1}},
            "final(a + b) - 1",
        ),
        -4.80556e-2,
    ),
    "Goddard rocket": (
        problem(
            {"guess": 0.2, "min": 0.01, "max": 1},
            {
                "h": state(1, "v", min=1),
                "v": state(0, "(T - 310*v^2*exp(-500*(h - 1)))/m - 1/h^2", min=0),
                "m": state(1, "-2*T", min=0.6),
            },
            {"T": {"min": 0, "max": 3.5}},
            "final(h)",
            "maximize",
        ),
        1.012837,
    ),
}
