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


def climbing(first_day, **tables):
    """x counts the days since 1 March, if it is carried over on the right day."""
    return transcribe.Problem(time={"origin": first_day, "end": 3}, states={"x": state(-1, 1)}, **tables)


@pytest.fixture(scope="module")
def march():
    time = {"origin": date(2020, 3, 1), "end": 10}
    parameters = {"beds": 700, "stay": 4, "rate": "1/stay"}
    return transcribe.simulate(
        transcribe.Problem(time=time, parameters=parameters, states={"x": state(0, 1)})
    )


def test_a_dated_problem_takes_the_state_of_its_own_first_day(march):
    assert transcribe.simulate(climbing(date(2020, 3, 5)), params_from=march)["x"][0] == pytest.approx(4)


@pytest.mark.parametrize("first_day", [date(2020, 2, 29), date(2020, 3, 12)])
def test_a_first_day_that_the_result_lacks_is_refused_with_a_remedy_that_works(march, first_day):
    with pytest.raises(transcribe.InputError, match=f"starts on {first_day}.*--at 2020-03-11"):
        transcribe.simulate(climbing(first_day), params_from=march)
    assert transcribe.simulate(climbing(first_day), params_from=march, at="2020-03-11")["x"][
        0
    ] == pytest.approx(10)


def test_dates_cannot_move_by_half_a_day(march):
    with pytest.raises(transcribe.InputError, match=r"cannot be moved to t = 4\.5"):
        transcribe.simulate(climbing(date(2020, 3, 5)), params_from=march, at=4.5)


def test_a_fit_is_dated_by_its_data(march, tmp_path):
    (tmp_path / "x.csv").write_text("date,x\n2020-03-07,6\n2020-03-08,7\n2020-03-09,8\n")
    fit = transcribe.Problem(
        parameters={"k": {"guess": 1}},
        states={"x": state(0, "k")},
        fit={"data": str(tmp_path / "x.csv"), "observe": {"x": "x"}},
    )
    assert transcribe.simulate(fit, params_from=march)["x"][0] == pytest.approx(6)
    with pytest.raises(transcribe.InputError, match="cannot be moved to 2020-03-03"):
        transcribe.simulate(fit, params_from=march, at=2)


def test_each_replaced_value_is_named_and_can_be_kept(march, caplog):
    mine = climbing(date(2020, 3, 5), parameters={"beds": 900, "stay": 4, "own": 1})
    transcribe.simulate(mine, params_from=march)
    assert caplog.text.splitlines()[1:4] == [
        "  beds = 700, in place of 900",
        "  initial x = 4, in place of -1",
        "To keep one, give it with --set, as in --set beds=900.",
    ]
    caplog.clear()
    kept = transcribe.simulate(mine, params_from=march, set={"beds": 900, "x": -1})
    assert (kept.parameters["beds"], kept["x"][0], caplog.text) == (900, -1, "")


def test_a_value_that_would_have_followed_a_set_one_is_named(march, caplog):
    mine = climbing(date(2020, 3, 5), parameters={"stay": 4, "rate": "1/stay"})
    transcribe.simulate(mine, params_from=march, set={"stay": 2})
    assert "rate = 0.25, in place of 0.5" in caplog.text


def test_verify_names_once_what_set_does_not_keep(tmp_path, caplog):
    REGULATOR.save(tmp_path / "p.toml")
    (tmp_path / "result.json").write_text(run("solve", tmp_path / "p.toml", "--json").out)
    run("verify", tmp_path / "p.toml", tmp_path, "--params-from", tmp_path, "--set", "T=1")
    assert caplog.text.count("in place of") == caplog.text.count("initial x") == 1
