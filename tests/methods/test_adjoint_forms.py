"""Links, samples and delays in the adjoint solver's sweeps."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import transcribe
from transcribe.methods.indirect.choices import Layout
from transcribe.methods.indirect.curvature import Chain, Expansion, Tangent
from transcribe.methods.indirect.grids import steps_needed, with_images, with_required_steps
from transcribe.methods.indirect.shooting import Shooting
from transcribe.methods.switching import anchors_of
from transcribe.ode.guesses import guess_policy
from transcribe.ode.integration import integrate
from transcribe.phases.lowering import lower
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
    lowered = lower(model, guess_policy(model))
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
    jacobian = Tangent(Chain(sweep, curved=False), sweep).jacobian()
    assert jacobian @ direction == pytest.approx(moved, abs=1e-6 * np.abs(moved).max())


def test_the_hessian_matches_finite_differences(case):
    shooting, z, direction, weights = case
    ahead, behind = (shooting.at(z + side * direction).backward(weights)[0] for side in (1e-7, -1e-7))
    bent, chain = (ahead - behind) / 2e-7, Chain(shooting.at(shooting.choices.start))
    hessian = Expansion(chain, shooting.at(z), weights).hessian(np.zeros(len(weights)))
    assert hessian @ direction == pytest.approx(bent, abs=1e-5 * np.abs(bent).max())


def test_the_gradient_sees_a_delayed_jump_leave_the_edge_of_a_step():
    stated = pushed("delay(u, 1.1)", "integral(x)", end={"guess": 4, "min": 3.5, "max": 6})
    shooting, _, direction, _ = near_the_guess(model_of(stated), ("u",))
    sweep, ahead = (shooting.at(shooting.choices.start + side * direction) for side in (0, 1e-7))
    assert sweep.backward()[0] @ direction == pytest.approx((ahead.cost - sweep.cost) / 1e-7, rel=1e-5)


def pushed(rate, objective, control=None, end=3, **tables):
    """One state that starts at zero, and one control."""
    return transcribe.Problem(
        time={"end": end},
        states={"x": {"initial": 0, "rate": rate}},
        controls={"u": control or {}},
        objective={"minimize": objective},
        **tables,
    )


ON_OR_OFF, OPEN_END = {"min": 0, "max": 1}, {"guess": 5, "min": 1.5, "max": 9}
KNOWN = {
    # u is 2/(T − 1) until T − 1, which costs T + 4/(T − 1).
    "a delayed control and a free end": (
        pushed("delay(u, 1)", "final(t) + integral(u^2)", end=OPEN_END, constraints={"go": "final(x) == 2"}),
        5,
    ),
    # A unit of u at s costs 1 and gains 2.3 − s.
    "a delayed switch": (pushed("delay(u, 0.7)", "integral(u - x)", ON_OR_OFF), -(1.3**2) / 2),
    # With r = T − 1.7, the switch gains r²/2.
    "a delayed switch and a free end": (
        pushed("delay(u, 0.7)", "integral(u - x) + (final(t) - 2.7)^2", ON_OR_OFF, OPEN_END),
        -1,
    ),
    # u is 1/2 until s − 1, which leaves (s − 2)² − (s − 1)/4.
    "a delayed control read at a free time": (
        pushed("delay(u, 1)", "integral(u^2) - at(x, s) + (s - 2)^2", parameters={"s": FREE}),
        1 / 64 - 1.125 / 4,
    ),
    # Both lags count until 3 − √2, and the shorter one until 3 − 1/π.
    "two lags of one control": (
        pushed(f"delay(u, {2**0.5}) + delay(u, {1 / np.pi})", "integral(u^2) - final(x)"),
        -(3 - 2**0.5) - (2**0.5 - 1 / np.pi) / 4,
    ),
    # The root has no slope at zero, where u rests from t = 2 on.
    "a root of a delayed control": (
        pushed("delay(u, 1) - delay(u, 1)^1.5", "integral(t*u) - 2*final(x)", ON_OR_OFF),
        -4 / 27,
    ),
    "a limit on a delayed value": (
        pushed("u", "integral((u - 1)^2)", constraints={"cap": "delay(x, 1) <= 1"}),
        0.5,
    ),
    "a limit before an event at the start": (
        transcribe.Problem(
            time={"end": 1},
            parameters={"p": {"guess": 0.3}},
            states={"x": {"initial": "p", "rate": "-x", "max": 1}},
            events={"cull": {"at": 0, "set": {"x": "x/2"}}},
            objective={"maximize": "final(x)"},
        ),
        np.exp(-1) / 2,
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_optimum(name):
    stated, optimum = KNOWN[name]
    result = transcribe.solve(stated, backend="adjoint", time_limit=30)
    assert result.objective == pytest.approx(optimum, rel=2e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "size", "seed", "optimum"),
    # From benchmarks/large/by_hand.py, on intervals of 0.25 and of 1.75 days.
    [
        ("lags", 180, 1, 23.99408),
        ("lags", 180, 2, 28.63671),
        ("pulses", 104, 1, 7.013821),
        ("pulses", 104, 2, 8.179142),
    ],
)
def test_a_problem_of_real_size(kind, size, seed, optimum, tmp_path):
    large = runpy.run_path(Path(__file__).parents[2] / "benchmarks/large/large.py")
    (tmp_path / "large.toml").write_text(large["toml"](large["problem"](kind, size, seed)))
    result = transcribe.solve(tmp_path / "large.toml", backend="adjoint")
    assert result.solved and result.objective == pytest.approx(optimum, abs=1e-4)


def test_a_costate_jumps_at_a_link_and_at_a_sample():
    stated = pushed("u", "integral(u^2) + at(x, 2) + final(x)", events={"e": {"at": 1, "set": {"x": "3*x"}}})
    result = transcribe.solve(stated, backend="adjoint")
    assert result["lambda_x"] == pytest.approx(np.select([result["t"] < 1, result["t"] < 2], [6, 2], 1))


def test_the_costate_of_a_delayed_state_obeys_the_advanced_equation():
    result = transcribe.solve(pushed("delay(x, 1) + u", "integral(u^2) + final(x)"), backend="adjoint")
    t = result["t"]
    assert result["lambda_x"] == pytest.approx(1 + (2 - t).clip(0) + (1 - t).clip(0) ** 2 / 2, rel=1e-4)


@pytest.mark.parametrize("method", ["gauss-newton", "levenberg-marquardt"])
def test_a_fit_finds_a_rate_and_a_dose(method, tmp_path):
    def exact(t):
        """By the method of steps, with k = 0.6 and a dose of 2 at t = 0.5."""
        return 1 - 0.6 * t + 0.18 * max(t - 1, 0) ** 2 + 2 * (t >= 0.5) - 1.2 * max(t - 1.5, 0)

    data = tmp_path / "seen.csv"
    data.write_text("t,x\n" + "".join(f"{k / 4},{exact(k / 4)}\n" for k in range(9)))
    stated = transcribe.Problem(
        parameters={"k": {"guess": 0.2}, "dose": {"guess": 1}},
        states={"x": {"initial": 1, "rate": "-k*delay(x, 1)"}},
        events={"e": {"at": 0.5, "set": {"x": "x + dose"}}},
        fit={"data": str(data), "time": "t", "observe": {"x": "x"}},
    )
    result = transcribe.solve(stated, backend="adjoint", method=method)
    assert [result.parameters["k"], result.parameters["dose"]] == pytest.approx([0.6, 2], rel=1e-6)


def test_projected_gradient_takes_a_delay_and_gss1_refuses_it():
    stated = pushed("delay(u, 1)", "integral(u^2) - final(x)")
    result = transcribe.solve(stated, backend="adjoint", method="projected-gradient")
    assert result.objective == pytest.approx(-0.5, rel=1e-6)
    with pytest.raises(transcribe.InputError, match=r"gss1 takes no .* delays"):
        transcribe.solve(stated, backend="adjoint", method="gss1")
