"""Links, samples and delays in the adjoint solver's sweeps."""

from dataclasses import replace

import numpy as np
import pytest

import transcribe
from transcribe.methods.indirect.choices import Layout
from transcribe.methods.indirect.curvature import Chain, Expansion
from transcribe.methods.indirect.grids import steps_needed, with_images, with_required_steps
from transcribe.methods.indirect.shooting import Shooting
from transcribe.methods.switching import anchors_of
from transcribe.ode.guesses import guess_policy, simulated_guess
from transcribe.ode.integration import integrate
from transcribe.restating.chain import for_solvers
from transcribe.statement.expression import compute
from transcribe.statement.observations import with_observations
from transcribe.statement.problem import model_of
from transcribe.statement.signal import Signal
from transcribe.statement.times import about_evenly, divided

FREE = {"guess": 1.3, "min": 0.5, "max": 2.5}


def problem(**changes):
    tables = {
        "time": {"end": 4},
        "parameters": {"p": {"guess": 0.4, "min": 0, "max": 1}},
        "states": {
            "x": {"initial": "1 + p^2", "rate": "-x*y/3 + u"},
            "y": {"initial": 0.5, "rate": "sin(t)*x/4 - u*y"},
        },
        "controls": {"u": {"min": -1, "max": 1, "guess": 0.2}},
        "constraints": {"cap": "x*y <= 9"},
        "objective": {"minimize": "integral(x^2 + u^2) + final(x*y)"},
    }
    return transcribe.Problem(**tables | changes)


LAGGED = {
    "x": {"initial": "1 + p^2", "history": "p*cos(t)", "rate": "-delay(x, 0.713)*y/3 + delay(u, 1.1)^2 + u"},
    "y": {"initial": 0.5, "rate": "delay(x*u, 0.47)/4 - u*y"},
}
PULSES = {"pulse": {"at": 0, "every": 1, "set": {"x": "p*x + y^2 + t/9"}}}
READ_LATE = {"pulse": {"at": 0, "every": 1, "set": {"x": "p*x + delay(x, 1)/3 + delay(y, 0.47)*y"}}}
READINGS = {"minimize": "integral(x^2 + u^2) + at(x*delay(x, 1), 2)*final(delay(x, 1) + x)"}
MOVED = {"dose": {"at": "s", "set": {"x": "x/2 + delay(y, 0.47)"}}}
STATED = {
    "links at both ends": problem(events=PULSES),
    "samples": problem(
        events=PULSES, objective={"minimize": "at(x*t, 2)*at(y, 0) + at(x, 4)^2 + at(x, 0.3)"}
    ),
    "a delayed control": problem(
        states=LAGGED | {"x": {"initial": 1, "rate": "x*delay(u, 1.1)"}, "y": {"initial": 1, "rate": "-u*x"}}
    ),
    "lags with no common divisor": problem(states=LAGGED, constraints={"late": "delay(x*u, 0.47) <= 9"}),
    "delays across links": problem(states=LAGGED, events=READ_LATE, objective=READINGS),
    "delays and a free time": problem(
        states=LAGGED, events=MOVED, parameters={"p": {"guess": 0.4}, "s": FREE}
    ),
    "delays and a free end": problem(states=LAGGED, time={"end": {"guess": 4, "min": 3.5, "max": 6}}),
    "delays and switches": problem(states=LAGGED),
    "delays, switches and a free end": problem(
        states=LAGGED, time={"end": {"guess": 4, "min": 3.5, "max": 6}}
    ),
}


def near_the_guess(model, pinned=()):
    """A shooting of the lowered model, and a seeded point, direction and multipliers for it."""
    lowered = for_solvers(model, guess_policy(model), simulated_guess)
    model, policy = lowered.core, lowered.policy
    if pinned:
        policy = replace(policy, controls={"u": Signal.steps([0, 0.6, 2.1, 4], [1, -1, 1])})
    cells = about_evenly(anchors_of(model, policy, pinned).times, 7)
    grid = divided(cells, np.full(len(cells) - 1, max(1, 100 // len(cells))))
    layout = with_images(model, Layout(cells, grid, (2,) * len(model.controls), pinned), policy)
    shooting = Shooting(model, with_required_steps(model, layout, policy), policy)
    random, count = np.random.default_rng(1), len(shooting.choices.start)
    z = shooting.choices.start + 0.003 * random.normal(size=count)
    return shooting, z, random.normal(size=count), random.normal(size=len(shooting.equality))


@pytest.fixture(scope="module", params=[*STATED, "a fit"])
def case(request, tmp_path_factory):
    if request.param != "a fit":
        return near_the_guess(model_of(STATED[request.param]), ("u",) * ("switches" in request.param))
    data = tmp_path_factory.mktemp("fit") / "seen.csv"
    data.write_text("t,a,b\n" + "".join(f"{t},{1 + t / 5},{t / 9}\n" for t in np.arange(0, 4.1, 0.5)))
    fitted = transcribe.Problem(
        parameters={"p": {"guess": 0.4}, "s": FREE},
        states={
            "x": {"initial": "1 + p^2", "history": "p*cos(t)", "rate": "-p*delay(x, 0.713)*y"},
            "y": {"initial": 0.5, "rate": "x/4"},
        },
        events={"pulse": {"at": 0, "every": 1, "set": {"x": "x + p"}}, **MOVED},
        fit={
            "data": str(data),
            "time": "t",
            "observe": {"a": "x*delay(x, 1)", "b": "increment(delay(y, 0.47))"},
        },
    )
    return near_the_guess(with_observations(fitted)[0])


def test_refined_steps_give_the_simulators_cost_and_worst_excess(case):
    shooting, z, *_ = case
    model, layout, policy = shooting.model, shooting.layout, shooting.choices.policy(z)
    cells, steps = (shooting.choices.moved(times, z) for times in (layout.cells, layout.steps))
    layout = with_images(model, replace(layout, cells=cells, steps=steps), policy)
    for _ in range(8):
        shooting = Shooting(model, layout, policy)
        sweep = shooting.at(shooting.choices.start)
        if (parts := steps_needed(sweep, 0 * sweep.excess, 1e-6)).max() == 1:
            break
        layout = replace(layout, steps=divided(layout.steps, parts))
    run = integrate(model, policy, layout.steps)
    assert sweep.cost == pytest.approx(run.objective, rel=2e-7)
    for constraint in model.path:
        worst = compute([constraint.excess], run.at(*run.sides)).max()
        assert 9 * sweep.excess[len(model.terminal) :].max() == pytest.approx(worst, abs=5e-3)


def test_gradient_and_tangent_model_match_finite_differences(case):
    shooting, z, direction, weights = case
    sweep, ahead, behind = (shooting.at(z + side * direction) for side in (0, 1e-7, -1e-7))
    moved = (ahead.outputs - behind.outputs) / 2e-7
    difference = (ahead.cost - behind.cost) / 2e-7 + weights @ moved[shooting.constraints]
    assert sweep.backward(weights)[0] @ direction == pytest.approx(difference, rel=1e-6, abs=1e-6)
    assert sweep.jacobian() @ direction == pytest.approx(moved, abs=1e-6 * np.abs(moved).max())


def test_the_hessian_matches_finite_differences(case):
    shooting, z, direction, weights = case
    ahead, behind = (shooting.at(z + side * direction).backward(weights)[0] for side in (1e-7, -1e-7))
    bent, chain = (ahead - behind) / 2e-7, Chain(shooting.at(shooting.choices.start))
    hessian = Expansion(chain, shooting.at(z), weights).hessian(np.zeros(len(weights)))
    assert hessian @ direction == pytest.approx(bent, abs=1e-5 * np.abs(bent).max())
