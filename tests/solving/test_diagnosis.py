import re

import pytest
from unseen import AT_REST, CAR, problem, state

import transcribe

BACKENDS = ["casadi", "pyomo", "gekko", pytest.param("adjoint", marks=pytest.mark.slow)]


@pytest.mark.parametrize("backend", BACKENDS)
def test_an_infeasible_path_constraint_is_named_with_its_times(backend):
    # At best x = t, which passes 2 at t = 2.
    constraints = {"harmless": "final(x) >= 0", "ceiling": "x <= 2"}
    stated = problem(
        3, {"x": state(0, "1 + u")}, {"u": {"min": 0, "max": 1}}, "integral(u^2)", constraints=constraints
    )
    result = transcribe.solve(stated, backend=backend, check=False)
    assert result.status == "infeasible" and "harmless" not in result.message
    first, last = map(
        float, re.search(r"constraints.ceiling .* from t = ([\d.]+) to ([\d.]+)", result.message).groups()
    )
    assert (first, last) == pytest.approx((2, 3), abs=0.03)


@pytest.mark.parametrize("backend", BACKENDS)
def test_an_unreachable_target_is_named(backend):
    stated = problem(1, CAR, {"u": {"min": -1, "max": 1}}, "integral(u^2)", constraints=AT_REST)
    result = transcribe.solve(stated, backend=backend, check=False)
    assert result.status == "infeasible" and "constraints.arrive" in result.message


def test_a_cap_that_no_lockdown_can_keep():
    tables = transcribe.load("confinement-capacity").to_dict()
    tables["controls"]["u"]["min"] = 0.25
    result = transcribe.solve(transcribe.Problem(**tables), check=False)
    assert result.status == "infeasible" and "constraints.capacity" in result.message


@pytest.mark.parametrize("backend", BACKENDS)
def test_nan_names_the_expression_and_the_time(backend):
    stated = problem(3, {"x": state(0, "u + sqrt(2 - t)")}, {"u": {}}, "integral(x^2 + u^2)")
    result = transcribe.solve(stated, backend=backend, check=False)
    assert not result.solved
    assert float(
        re.search(r"states.x.rate is NaN at t = ([\d.]+), from sqrt", result.message)[1]
    ) == pytest.approx(2, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    ("rate", "controls"), [("u", {}), ("x^2 + u", {"min": 0, "max": 1})], ids=["unbounded", "blows up"]
)
def test_a_problem_without_an_answer_is_never_solved(rate, controls, backend):
    result = transcribe.solve(
        problem(2, {"x": state(1, rate)}, {"u": controls}, "final(x)"),
        backend=backend,
        check=False,
        time_limit=60,
    )
    assert result.status in ("not_converged", "not_verified", "infeasible", "error"), result.message
