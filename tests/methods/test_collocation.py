from math import cosh, sinh, tanh

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from unseen import UNSEEN, problem, state

import transcribe

LINEAR_QUADRATIC = tanh(1) / 2


@pytest.mark.parametrize(
    ("options", "order"),
    [
        ({"scheme": "euler"}, 1),
        ({"scheme": "trapezoid"}, 2),
        ({"scheme": "hermite-simpson"}, 4),
        ({"scheme": "radau", "degree": 1}, 1),
        ({"scheme": "radau", "degree": 2}, 3),
        ({"scheme": "radau", "degree": 3}, 5),
        ({"scheme": "legendre", "degree": 1}, 2),
        ({"scheme": "legendre", "degree": 2}, 4),
        ({"scheme": "legendre", "degree": 3}, 6),
    ],
    ids=str,
)
def test_order_of_convergence(options, order):
    meshes = (3, 6) if order > 4 else (16, 32)
    results = [
        transcribe.solve("linear-quadratic", intervals=n, tol=1e-10, check=False, **options) for n in meshes
    ]
    coarse, fine = (abs(result.objective - LINEAR_QUADRATIC) for result in results)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("scheme", ["legendre", "hermite-simpson", "trapezoid"])
@pytest.mark.parametrize(
    ("name", "optimum"), [("vaccination", 2211319.6058), ("minimum-time", 2), ("bryson-denham", 4)]
)
def test_every_scheme_refines_to_the_tolerance(scheme, name, optimum):
    assert transcribe.solve(name, scheme=scheme, tol=1e-4).objective == pytest.approx(optimum, rel=1e-4)


def test_three_back_ends_solve_one_nlp():
    results = [
        transcribe.solve("vaccination", backend=name, intervals=100) for name in ("casadi", "pyomo", "gekko")
    ]
    for result in results:  # the figure is that of hand-written models in the three libraries
        assert result.objective == pytest.approx(2211319.0378, rel=2e-9)
        assert result["lambda_S"] == pytest.approx(results[0]["lambda_S"], rel=1e-5, abs=1e-4)


@pytest.mark.parametrize(
    ("backend", "intervals"),
    [("casadi", 400), ("casadi", None), ("pyomo", None), ("gekko", None), ("adjoint", None)],
)
def test_vaccination_costates_and_control(backend, intervals):
    result = transcribe.solve("vaccination", backend=backend, intervals=intervals)
    assert list(result.initial_costates.values()) == pytest.approx([96.0473, 523.970, 0], rel=1e-4, abs=1e-4)
    assert np.interp([0, 5], result["t"], result["u"]) == pytest.approx([0.9, 0.49538], abs=2e-4)
    wanted = np.clip((result["lambda_S"] - result["lambda_R"]) * result["S"] / 1e5, 0, 0.9)
    assert result["u"] == pytest.approx(wanted, abs=2e-2)


@pytest.mark.parametrize("backend", ["casadi", "pyomo", "gekko", "adjoint"])
@pytest.mark.parametrize(("sense", "sign"), [("minimize", 1), ("maximize", -1)])
def test_costate_is_the_slope_of_the_users_own_objective(backend, sense, sign):
    stated = problem(1, {"x": state(1, "u")}, {"u": {}}, f"{sign}*integral(x^2 + u^2)", sense)
    result = transcribe.solve(stated, backend=backend)
    assert result["lambda_x"] == pytest.approx(
        [sign * 2 * sinh(1 - t) / cosh(1) for t in result["t"]], abs=1e-4
    )


@pytest.mark.parametrize("tol", [1e-3, 1e-5, 1e-8])
def test_the_tolerance_holds_and_the_estimate_is_confirmed(tol):
    result = transcribe.solve("vaccination", tol=tol)
    error = abs(result.objective / 2211319.6058 - 1)
    assert error < tol and result.error_estimate < tol
    assert error < 10 * result.error_estimate + 0.2 * tol


@settings(max_examples=8)
@given(st.integers(-6, 9), st.integers(-3, 4), st.integers(-9, 9))
def test_units_do_not_matter(persons, days, money):
    n, day = 10.0**persons, 10.0**days
    new = f"0.5*(1 - u)*S*I/{n * day}"
    states = {
        "S": state(0.99 * n, f"-{new}", min=0),
        "I": state(0.01 * n, f"{new} - I*{0.25 / day}", min=0),
        "C": state(0, new),
    }
    budget = {"budget": f"integral(u) <= {10 * day}"}
    stated = problem(
        100 * day, states, {"u": {"min": 0, "max": 0.5}}, f"final(C)*{10.0**money / n}", constraints=budget
    )
    assert transcribe.solve(stated).objective == pytest.approx(0.5949025 * 10.0**money, rel=2e-6, abs=0)


def test_an_epidemic_that_falls_to_nothing_still_regrows():
    closed = {"u": {"times": [0, 400], "values": [0, 0.4]}}
    states = {"I": state(1e-3, "(u - 0.1)*I*(1 - w)", min=0)}
    stated = problem(500, states, {"w": {"min": 0, "max": 0}}, "final(I)", inputs=closed)
    assert transcribe.solve(stated).objective == pytest.approx(1e-3 * np.exp(-40 + 30), rel=1e-6)


@pytest.mark.parametrize("backend", ["casadi", "adjoint"])
def test_with_no_first_case_there_is_no_epidemic_to_control(backend):
    result = transcribe.solve("confinement", set={"I_0": 0}, backend=backend)
    assert (
        result.objective == pytest.approx(0, abs=1e-12)
        and set(result["u"]) == {0.32}
        and not result["I"].any()
    )


def test_no_ringing_on_a_singular_arc():
    result = transcribe.solve("fishing")
    assert np.abs(np.diff(result["w"])).sum() < 2.02  # up to 1 once, and down to 0 once
    mixing = transcribe.solve(UNSEEN["catalyst mixing"][0])
    arc = (mixing["t"] > 0.14) & (mixing["t"] < 0.72)
    assert mixing["u"][arc] == pytest.approx(0.22714, abs=3e-3)  # Jackson's singular value


@pytest.mark.parametrize("backend", ["casadi", "pyomo", "gekko", "adjoint"])
def test_a_held_control_changes_only_on_its_dates(backend):
    tables = transcribe.load("vaccination").to_dict()
    tables["controls"]["u"]["hold"] = 7
    result = transcribe.solve(transcribe.Problem(**tables), backend=backend)
    assert result.controls["u"].jumps().tolist() == [7, 14, 21, 28]
    assert len(set(result["u"].round(9))) == 5 and result.objective > 2211319.6058


def test_a_fixed_mesh_respects_an_input_s_dates():
    stated, optimum = UNSEEN["stepped input"]
    assert transcribe.solve(stated, intervals=4).objective == pytest.approx(optimum, rel=1e-9)


@pytest.mark.parametrize(
    ("backend", "intervals"),
    [("casadi", 10**9), ("casadi", 99_000), ("pyomo", 50_000), ("gekko", 20_000), ("adjoint", 50_000)],
)
def test_a_mesh_past_the_limit_is_refused(backend, intervals):
    with pytest.raises(transcribe.InputError, match="limit"):
        transcribe.solve("vaccination", backend=backend, intervals=intervals)
