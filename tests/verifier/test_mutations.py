"""An optimum that is spoilt by a known cost must fail, and must not be said to hold to less than that."""

import tomllib
from dataclasses import replace
from functools import cache
from math import exp, log, sqrt, tanh

import family
import numpy as np
import pytest
from unseen import AT_REST, CAR, FREE, problem, state

import transcribe
from transcribe.ode.integration import integrate
from transcribe.statement.policy import Policy
from transcribe.statement.problem import model_of
from transcribe.statement.signal import Signal
from transcribe.verifier.verdict import verify
from transcribe.watch import Watch

TOL = 1e-6
UNIT = {"min": 0, "max": 1}


def seeds(quick, more):
    return [*range(quick), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, more))]


def with_needle(signal, begins, width, height):
    """`signal`, raised by `height` for a while."""
    edges = np.union1d(signal.edges, [begins, begins + width])
    nodes = np.polynomial.chebyshev.chebpts1(signal.coefficients.shape[1])
    middles = (edges[:-1] + edges[1:]) / 2
    inside = (middles > begins) & (middles < begins + width)
    times = middles + np.diff(edges) / 2 * nodes[:, None]
    values = np.where(inside, signal(times) + height, Signal(signal.edges, signal.coefficients)(times))
    coefficients = np.linalg.solve(np.vander(nodes, increasing=True), values).T
    return replace(signal, edges=edges, coefficients=coefficients)


def regulator(end, first=1.0):
    times = np.linspace(0, end, 401)
    return Signal.through(times, -first * np.sinh(end - times) / np.cosh(end))


# Each gives a problem, its optimum, and a policy that is dearer by about `cost` (relative).


def shifted_switch(random, cost):
    # Investing until s yields (T − s) e^s.
    end = random.uniform(2, 8)
    stated = problem(end, {"x": state(1, "u*x")}, {"u": UNIT}, "integral((1 - u)*x)", "maximize")
    switch = end - 1 + random.choice([-1, 1]) * sqrt(2 * cost)
    return stated, -exp(end - 1), Policy({"u": Signal.steps([0, switch, end], [1, 0])}, {}, end)


def needle_in_a_smooth_control(random, cost):
    end, height = random.uniform(1, 3), random.choice([-1, 1]) * 10 ** random.uniform(-1, 0.5)
    stated = problem(end, {"x": state(1, "u")}, {"u": {}}, "integral(x^2 + u^2)")
    signal = with_needle(regulator(end), random.uniform(0, 0.8 * end), cost * tanh(end) / height**2, height)
    return stated, tanh(end), Policy({"u": signal}, {}, end)


def needle_in_a_bang(random, cost):
    # A pause of width w at s yields w e^s at once, and delays the rest by w.
    end = random.uniform(3, 8)
    stated = problem(end, {"x": state(1, "u*x")}, {"u": UNIT}, "integral((1 - u)*x)", "maximize")
    begins = random.uniform(0.1, end - 2)
    signal = Signal.steps(
        [0, begins, begins + cost / (1 - exp(begins + 1 - end)), end - 1, end], [1, 0, 1, 0]
    )
    return stated, -exp(end - 1), Policy({"u": signal}, {}, end)


def needle_in_another_well(random, cost):
    # Both u = 1 and u = −1 are local minima of the Hamiltonian, and each moment at 1 loses about 2 × tilt.
    tilt = random.uniform(0.01, 0.1)
    low, _, high = np.sort(np.roots([4, 0, -4, tilt]))
    stated = problem(1, {"x": state(0, "u")}, {"u": {}}, f"1 + integral((u^2 - 1)^2) + {tilt}*final(x)")
    begins = random.uniform(0.1, 0.8)
    signal = Signal.steps([0, begins, begins + cost / (2 * tilt), 1], [low, high, low])
    return stated, 1 + (low**2 - 1) ** 2 + tilt * low, Policy({"u": signal}, {}, 1)


def wrong_parameter(random, cost):
    # The regulator from x(0) = p costs p² tanh(T).
    end = random.uniform(0.5, 3)
    objective, rate = "integral(x^2 + u^2) + (p - 1)^2", tanh(end)
    stated = problem(end, {"x": state("p", "u")}, {"u": {}}, objective, parameters={"p": {"guess": 0}})
    first = (1 + random.choice([-1, 1]) * sqrt(cost * rate)) / (1 + rate)
    return stated, rate / (1 + rate), Policy({"u": regulator(end, first)}, {"p": first}, end)


def wrong_day_of_a_pulse(random, cost):
    # Two Gaussians overlap by exp(−(c − 100)²/(100 + w²)) of the most that they can.
    width = 10 ** random.uniform(-3, 0)
    rate = f"exp(-((t - c)/{width})^2)/{width}*exp(-((t - 100)/10)^2)"
    day = {"c": {"guess": 90, "min": 50, "max": 150}}
    stated = problem(365, {"x": state(0, rate)}, {}, "final(x)", "maximize", parameters=day)
    best = sqrt(np.pi / (1 + width**2 / 100))
    return stated, -best, Policy({}, {"c": 100 + random.choice([-10, 10]) * sqrt(-log(1 - cost))}, 365)


def wrong_final_time(random, cost):
    # 12/T³ + wT is least at T⁴ = 36/w.
    weight = 10 ** random.uniform(-1, 1)
    stated = problem(FREE, CAR, {"u": {}}, f"integral(u^2 + {weight})", constraints=AT_REST)
    best = (36 / weight) ** 0.25
    end = best * (1 + random.choice([-1, 1]) * sqrt(cost / 1.5))
    return (
        stated,
        4 / 3 * weight * best,
        Policy({"u": Signal.through([0, end], [6 / end**2, -6 / end**2])}, {}, end),
    )


def shy_of_a_cap(random, cost):
    # Bryson and Denham's problem costs 4/(9 l) under a cap l.
    cap = random.uniform(0.05, 0.15)
    states = {"x": state(0, "v", max=cap), "v": state(1, "u")}
    back = {"back": "final(x) == 0", "speed": "final(v) == -1"}
    stated = problem(1, states, {"u": {}}, "integral(u^2/2)", constraints=back)
    arc = 3 * cap / (1 + cost)
    signal = Signal.through([0, arc, 1 - arc, 1], [-2 / arc, 0, 0, -2 / arc])
    return stated, 4 / (9 * cap), Policy({"u": signal}, {}, 1)


@pytest.mark.parametrize("seed", seeds(3, 25))
@pytest.mark.parametrize(
    "mutation",
    [
        shifted_switch,
        needle_in_a_smooth_control,
        needle_in_a_bang,
        needle_in_another_well,
        wrong_parameter,
        wrong_day_of_a_pulse,
        wrong_final_time,
        shy_of_a_cap,
    ],
)
def test_a_spoilt_closed_form_is_noticed(mutation, seed):
    cost = TOL * (1.2, 10, 1000)[seed % 3]
    stated, optimum, policy = mutation(np.random.default_rng(seed), cost)
    verdict = verify(model_of(stated), policy, None, TOL, Watch())
    excess = (verdict.objective - optimum) / abs(verdict.objective)
    assert excess == pytest.approx(cost, rel=0.15)
    assert not verdict.passed and verdict.tolerance >= excess
    assert verdict.optimality == pytest.approx(excess, rel=0.33)


@cache
def solved(seed):
    stated = transcribe.Problem(**tomllib.loads(family.toml(family.problem(seed))))
    model, result = model_of(stated), transcribe.solve(stated)
    return model, Policy(result.controls, {}, model.end.guess)


def late(control, signal, random, amount):
    edges = signal.edges
    if control.hold:  # only the levels can be late
        return replace(
            signal,
            coefficients=(1 - amount) * signal.coefficients + amount * np.roll(signal.coefficients, 1, 0),
        )
    return replace(signal, edges=edges + amount * edges * (1 - edges / edges[-1]))


def needled(control, signal, random, amount):
    begins = 7 * random.integers(0.4 * signal.edges[-1] / 7)
    way = control.upper * (1 if signal(begins + 1e-3) < control.upper / 2 else -1) / 2
    if control.hold:
        return with_needle(signal, begins, control.hold, way * amount)
    return with_needle(signal, begins, amount * signal.edges[-1] / 2, way)


def stronger(control, signal, random, amount):
    return replace(
        signal,
        coefficients=(1 - amount) * signal.coefficients
        + amount * control.upper * np.eye(1, signal.coefficients.shape[1]),
    )


@pytest.mark.parametrize("spoil", [late, needled, stronger])
@pytest.mark.parametrize(
    "seed", [2, 4, 5, *(pytest.param(s, marks=pytest.mark.slow) for s in (0, 3, 6, 7, *range(8, 20)))]
)
def test_a_spoilt_epidemic_policy_is_noticed(seed, spoil):
    model, best = solved(seed)
    control, optimum = model.controls[seed % len(model.controls)], integrate(model, best, []).objective
    for amount in 2.0 ** np.arange(-24, 0):  # the least that costs two tolerances, in either direction
        signal = spoil(control, best.controls[control.name], np.random.default_rng(seed), amount)
        policy = replace(best, controls={**best.controls, control.name: signal})
        if abs(excess := integrate(model, policy, []).objective / optimum - 1) > 2 * TOL:
            break
    verdict = verify(model, policy, None, TOL, Watch())
    # What is cheaper than the optimum breaks a constraint. A constant control is never late.
    assert abs(excess) < 2 * TOL or (not verdict.passed and verdict.tolerance >= excess)
