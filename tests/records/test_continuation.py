"""Going on from the middle or the end of a stored result."""

from datetime import date
from math import cosh, tanh

import pytest
from command_line import run
from unseen import problem, state

import transcribe

REGULATOR = problem("T", {"x": state(1, "u")}, {"u": {}}, "integral(x^2 + u^2)", parameters={"T": 2})


def test_planning_again_continues_the_plan(tmp_path):
    """The optimum is x = cosh(2 - t)/cosh 2, and what is left of its cost is x² tanh(2 - t)."""
    REGULATOR.save(tmp_path / "p.toml")
    (tmp_path / "result.json").write_text(run("solve", tmp_path / "p.toml", "--tol", 1e-9, "--json").out)
    again = run(
        "solve", tmp_path / "p.toml", "--params-from", tmp_path, "--at", 0.5, "--set", "T=1.5", "--json"
    )
    assert again.json["objective"] == pytest.approx((cosh(1.5) / cosh(2)) ** 2 * tanh(1.5), rel=1e-4)


def dated(**time):
    return transcribe.Problem(
        time={"origin": date(2020, 3, 1), **time},
        states={"x": state(0, 1)},
        events={"gift": {"at": date(2020, 3, 8), "set": {"x": "x + 100"}}},
    )


@pytest.mark.parametrize("at", [4, date(2020, 3, 5), "2020-03-05"])
def test_dates_stay_on_their_days(at):
    stated = dated(end=date(2020, 3, 11))
    again = transcribe.simulate(stated, params_from=transcribe.simulate(stated), at=at)
    assert again.problem.to_dict()["time"]["origin"] == date(2020, 3, 5)
    assert (again["x"][0], again.final_time, again["x"][-1]) == pytest.approx((4, 6, 110))


def test_the_start_is_a_time_too():
    assert (
        transcribe.simulate(dated(end=3), params_from=transcribe.simulate(dated(end=10)), at=0)["x"][0] == 0
    )


def test_a_problem_with_no_origin_gets_the_date():
    plain = transcribe.Problem(time={"start": 2, "end": 5}, states={"x": state(0, 1)})
    later = transcribe.simulate(plain, params_from=transcribe.simulate(dated(end=10)))
    assert later.problem.to_dict()["time"]["origin"] == date(2020, 3, 9)  # so that t = 2 is 11 March


def test_a_time_that_is_a_number_moves_and_that_is_said(caplog):
    stated = transcribe.Problem(time={"end": 10}, states={"x": state(0, "1 if t > 6 else 0")})
    assert transcribe.simulate(stated, params_from=transcribe.simulate(stated), at=8)["x"][
        -1
    ] == pytest.approx(6)
    assert "from its new start" in caplog.text


@pytest.mark.parametrize(
    ("at", "words"), [(3, "runs from 0 to 2"), ("soon", "Give a time"), (date(2020, 1, 1), "no origin")]
)
def test_a_time_that_the_result_does_not_have(at, words):
    with pytest.raises(transcribe.InputError, match=words):
        transcribe.solve(REGULATOR, params_from=transcribe.solve(REGULATOR), at=at)


def test_at_needs_a_result():
    assert "--params-from" in run("solve", "confinement", "--at", 0).err
