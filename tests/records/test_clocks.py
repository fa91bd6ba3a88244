"""A stored plan keeps its dates in a problem whose t = 0 is another day."""

from datetime import date
from math import cosh, tanh

import pytest

import transcribe


def regulator(day, end, initial=1, **tables):
    return transcribe.Problem(
        time={"origin": date(2020, 3, day), "end": end},
        states={"x": {"initial": initial, "rate": "u"}},
        controls={"u": {}},
        objective={"minimize": "integral(x^2 + u^2)"},
        **tables,
    )


@pytest.fixture(scope="module")
def ramp():
    """u is the number of days since 1 March, for ten days."""
    return transcribe.simulate(regulator(1, 10), {"u": "t"})


def test_a_plan_is_simulated_on_its_own_days(ramp):
    assert transcribe.simulate(regulator(5, 2, 0), ramp)["x"][-1] == pytest.approx((6**2 - 4**2) / 2)


def test_a_free_end_keeps_its_day(ramp):
    assert transcribe.simulate(regulator(5, {"guess": 2, "min": 1, "max": 20}), ramp).final_time == 6


def test_the_rest_of_an_optimal_plan_is_optimal():
    """From x(0) = 1 over two days, x = cosh(2 - t)/cosh 2, and the cost that is left is x² tanh(2 - t)."""
    plan, x = transcribe.solve(regulator(1, 2), tol=1e-8), cosh(1) / cosh(2)
    rest = transcribe.verify(regulator(2, 1, x), plan, tol=1e-5)
    assert rest.solved
    assert rest.objective == pytest.approx(x**2 * tanh(1), rel=1e-5)


def test_a_plan_that_ends_too_soon_is_refused_by_date(ramp):
    with pytest.raises(
        transcribe.InputError, match="to 2020-03-11, and the problem from 2020-03-05 to 2020-03-15"
    ):
        transcribe.simulate(regulator(5, 10), ramp)


def test_a_free_parameter_is_not_taken_from_another_clock():
    free = {"switch": {"guess": 3}}
    plan = transcribe.simulate(regulator(1, 10, parameters=free), {"u": 0})
    with pytest.raises(transcribe.InputError, match="switch: is free, and may be a time"):
        transcribe.simulate(regulator(5, 2, parameters=free), plan)


def test_a_best_response_answers_the_strategy_of_the_same_day(ramp):
    """The agent's cost is least where u is the population's, which is 4 + t from 5 March."""
    tables = regulator(5, 2).to_dict() | {
        "game": {"population": {"others": "u"}},
        "objective": {"minimize": "integral((u - others)^2 + 1)"},
    }
    response = transcribe.solve(transcribe.Problem(**tables), mode="best-response", against=ramp)
    assert response.controls["u"](1.0) == pytest.approx(5, rel=1e-4)
