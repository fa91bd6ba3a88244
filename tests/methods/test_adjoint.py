import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from unseen import UNSEEN

import transcribe
from transcribe.methods.indirect.choices import Layout
from transcribe.methods.indirect.curvature import Chain, Expansion, Tangent
from transcribe.methods.indirect.equations import costate_names, hamiltonian
from transcribe.methods.indirect.shooting import Shooting
from transcribe.ode.guesses import guess_policy
from transcribe.statement.calculus import gradient
from transcribe.statement.expression import compute
from transcribe.statement.observations import with_observations
from transcribe.statement.problem import model_of
from transcribe.statement.times import about_evenly, divided

SHARES = st.floats(0.01, 1)
COSTATES = st.tuples(*[st.floats(-100, 100)] * 3)


def derived(name, point, costates, **changes):
    """−λ′ and ∂H/∂u, as the solver derives them from the statement."""
    model = model_of(transcribe.load(name).with_parameters(changes))
    prices = [slope.value for slope in gradient(model.objective, model.integrals)]
    values = point | dict(zip(costate_names(model), [*costates, *prices], strict=True))
    return compute(gradient(hamiltonian(model), ["S", "I", "R", "u"]), values)


@given(SHARES, SHARES, SHARES, COSTATES)
def test_the_handouts_adjoint(s, i, share, costates):
    n, beta, tau, (p1, p2, p3) = 6.7e7, 0.1, 0.3, costates
    S, I, u = s * n, i * 1e3, 0.32 * share
    # The handout's costate leaves out the weight 1 − τ.
    found = derived(
        "confinement",
        {"S": S, "I": I, "R": 0, "u": u},
        (1 - tau) * np.array(costates),
        tau=tau,
        power=2,
        unit=1,
    )
    by_hand = [u * I / n * (p2 - p1), u * S / n * (p2 - p1) + beta * (p3 - p2) + I, 0]
    assert found[:3] == pytest.approx((1 - tau) * np.array(by_hand), abs=1e-9)
    assert found[3] == pytest.approx(-tau * u + (1 - tau) * S * I / n * (p2 - p1), abs=1e-9)


@given(SHARES, SHARES, SHARES, COSTATES)
def test_the_vaccination_source_s_adjoint(s, i, u, costates):
    S, I, (l1, l2, l3), mu, gamma = 1000 * s, 200 * i, costates, 0.5, 0.003
    by_s, by_i = np.array([I * (1 + 0.01 * I), S * (1 + 0.01 * S)]) * 0.01 / (1 + 0.01 * S + 0.01 * I) ** 2
    theorem = [
        -100 + l1 * (mu + u + by_s) - l2 * by_s - l3 * u,
        -100 + l1 * by_i - l2 * (by_i - (mu + 0.01 + gamma)) - l3 * gamma,
        mu * l3,
    ]
    found = derived("vaccination", {"S": S, "I": I, "R": 50, "u": u}, costates)
    assert -found[:3] == pytest.approx(theorem, abs=1e-9)
    assert found[3] == pytest.approx(1e5 * u - (l1 - l3) * S, abs=1e-6)


def models():
    for name in ("vaccination", "confinement-capacity", "minimum-time", "lockdown-pulse"):
        yield pytest.param(model_of(transcribe.load(name)), id=name)
    for name in (
        "free initial state",
        "ramped input",
        "mixed constraint",
        "held control",
        "ratio of integrals",
    ):
        yield pytest.param(model_of(UNSEEN[name][0]), id=name)
    yield pytest.param(with_observations(transcribe.load("calibration"))[0], id="calibration")


def near_the_guess(model):
    """A shooting, and a seeded point, direction and multipliers for it."""
    cells = about_evenly(model.breaks(model.end.guess), 4)
    layout = Layout(
        cells, divided(cells, np.full(len(cells) - 1, max(1, 300 // len(cells)))), (2,) * len(model.controls)
    )
    shooting, random = Shooting(model, layout, guess_policy(model)), np.random.default_rng(1)
    z = shooting.choices.start + 0.01 * random.normal(size=len(shooting.choices.start))
    return shooting, z, random.normal(size=len(z)), random.normal(size=len(shooting.equality))


@pytest.mark.parametrize("model", list(models()))
def test_gradient_and_tangent_model_match_finite_differences(model):
    shooting, z, direction, weights = near_the_guess(model)
    sweep = shooting.at(z)
    ahead, behind = shooting.at(z + 1e-6 * direction), shooting.at(z - 1e-6 * direction)
    difference = (ahead.cost - behind.cost + weights @ (ahead.excess - behind.excess)) / 2e-6
    assert sweep.backward(weights)[0] @ direction == pytest.approx(difference, rel=1e-6)
    moved = (ahead.outputs - behind.outputs) / 2e-6
    jacobian = Tangent(Chain(sweep, curved=False), sweep).jacobian()
    assert jacobian @ direction == pytest.approx(moved, abs=1e-6 * np.abs(moved).max())


@pytest.mark.parametrize("model", list(models()))
def test_the_hessian_matches_finite_differences(model):
    shooting, z, direction, weights = near_the_guess(model)
    ahead, behind = (shooting.at(z + side * direction).backward(weights)[0] for side in (1e-6, -1e-6))
    bent = (ahead - behind) / 2e-6
    hessian = Expansion(Chain(shooting.at(z)), shooting.at(z), weights).hessian(np.zeros(len(weights)))
    assert hessian @ direction == pytest.approx(bent, abs=1e-5 * np.abs(bent).max())


@pytest.mark.parametrize("method", ["projected-gradient", "gss1"])
@pytest.mark.parametrize(
    ("name", "optimum"),
    [("vaccination", 2211319.6058), pytest.param("confinement", 1.28051113, marks=pytest.mark.slow)],
)
def test_the_sources_methods_reach_the_optimum(method, name, optimum):
    result = transcribe.solve(name, backend="adjoint", method=method, tol=1e-5)
    assert result.objective == pytest.approx(optimum, rel=1e-5)
    assert result.solver.name.startswith(method) and len(result.history) > 1


def test_projected_gradient_only_ever_lowers_the_cost_and_fails_at_its_cap():
    result = transcribe.solve(
        "vaccination", backend="adjoint", method="projected-gradient", max_iterations=4, starts=1, check=False
    )
    assert result.status == "not_converged" and len(result.history) == 4
    assert np.all(np.diff(result.history) < 0)


def test_projected_gradient_takes_the_first_step_that_lowers_the_cost():
    # The gradient of ∫(u − 1)² at 0 is −2, so the cost falls once ρ < 1: at ρ = 4/1.3⁶.
    stated = transcribe.Problem(
        time={"end": 1},
        states={"x": {"initial": 0, "rate": "u"}},
        controls={"u": {}},
        objective={"minimize": "integral((u - 1)^2)"},
    )
    result = transcribe.solve(
        stated,
        backend="adjoint",
        method="projected-gradient",
        step=4,
        max_iterations=1,
        starts=1,
        check=False,
    )
    assert result["u"] == pytest.approx(2 * 4 / 1.3**6)


@pytest.mark.parametrize(
    ("name", "method"), [("vaccination", "gauss-newton"), ("bryson-denham", "gss1"), ("mfg", "gss1")]
)
def test_a_method_that_does_not_suit_says_so(name, method):
    with pytest.raises(transcribe.InputError, match=method):
        transcribe.solve(name, backend="adjoint", method=method)
