"""Parameters that no data touch, and the forecasts that rest on them. The data are synthetic but for one."""

import numpy as np
import pytest
from command_line import run
from public_data import public_file
from scipy import stats

import transcribe

TIMES = np.arange(1.0, 13)
SEEN = 20 + 0.5 * TIMES + np.random.default_rng(0).normal(0, 0.4, 12)
LINE = stats.linregress(TIMES, SEEN)
AT_14 = LINE.intercept + 14 * LINE.slope
BACKENDS = ["casadi", *(pytest.param(b, marks=pytest.mark.slow) for b in ("pyomo", "gekko", "adjoint"))]


def bent(folder, late=None, rate="slope", more=None, **tables):
    """A straight line, whose slope is `late` from t = 14 on. Only rows up to t = 12 are fitted."""
    rows = np.c_[[*TIMES, 13, 16], [*SEEN, 26.5, 27.6]]
    np.savetxt(folder / "synthetic.csv", rows, delimiter=",", header="t,y", comments="")
    late = {"guess": 0.25, "min": 0, "max": 2} if late is None else late
    stated = {
        "parameters": {"a": {"guess": 1}, "b": {"guess": 1}, "late": late, **(more or {})},
        "inputs": {"slope": {"times": [0, 14], "values": ["b", "late"]}},
        "states": {"x": {"initial": "a", "rate": rate}},
        "fit": {"data": str(folder / "synthetic.csv"), "observe": {"y": "x"}, "until": 12, "synthetic": True},
    }
    return transcribe.Problem(**stated | tables)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("starts", [None, 1])
@pytest.mark.parametrize(
    "bounds", [{"min": 0, "max": 2}, {"min": 0}, {"min": 0.02, "max": 2, "scale": "log"}]
)
def test_a_value_past_the_data_stays_at_its_guess(backend, starts, bounds, tmp_path):
    result = transcribe.solve(bent(tmp_path, {"guess": 0.25, **bounds}), backend=backend, starts=starts)
    assert result.status == "solved" and result.parameters["late"] == 0.25
    assert result.fit["untouched"] == result.fit["undetermined"] == ["late"]
    assert {minimum["parameters"]["late"] for minimum in result.fit["minima"]} == {0.25}
    assert result.fit["degrees_of_freedom"] == 10
    assert result.standard_errors["b"] == pytest.approx(LINE.stderr, rel=1e-4)


@pytest.mark.parametrize("backend", BACKENDS)
def test_so_does_one_that_acts_only_on_what_is_not_observed(backend, tmp_path):
    states = {"x": {"initial": "a", "rate": "b"}, "z": {"initial": 1, "rate": "-late*z"}}
    result = transcribe.solve(bent(tmp_path, states=states), backend=backend, forecast=4)
    assert result.parameters["late"] == 0.25 and result.final_state["z"] == pytest.approx(np.exp(-3))
    assert result.fit["forecast"]["y"]["rests_on"] == result.fit["forecast"]["y"]["cautions"] == []


def test_so_do_a_day_past_the_data_and_what_follows_it(tmp_path):
    day = {"day": {"guess": 30, "min": 13, "max": 60}}
    result = transcribe.solve(bent(tmp_path, rate="b if t < day else late", more=day), forecast=6)
    assert (result.parameters["late"], result.parameters["day"]) == (0.25, 30)
    assert result.fit["forecast"]["y"]["rests_on"] == ["day"]  # its bounds let it fall inside the forecast


def test_one_with_no_effect_at_the_guess_is_still_fitted(tmp_path):
    more = {"c": {"guess": 0, "min": 0, "max": 1}}
    result = transcribe.solve(bent(tmp_path, rate="c*late", more=more))
    assert result.parameters["c"] * result.parameters["late"] == pytest.approx(LINE.slope, rel=1e-4)
    assert result.fit["untouched"] == ["b"]


@pytest.mark.parametrize(
    ("constraint", "expected", "untouched"),
    [
        ("late <= b", 0.25, ["late"]),
        ("late >= b", LINE.slope, ["late"]),
        ("late == 2*b", 2 * LINE.slope, []),
    ],
)
def test_a_relation_moves_it_no_further_than_it_must(constraint, expected, untouched, tmp_path):
    result = transcribe.solve(bent(tmp_path, constraints={"tie": constraint}), forecast=4)
    assert result.parameters["late"] == pytest.approx(expected, rel=1e-5)
    ahead = result.fit["forecast"]["y"]
    assert result.fit["untouched"] == ahead["rests_on"] == untouched
    assert ahead["mean"][-1] == pytest.approx(AT_14 + 2 * expected, rel=1e-5)


def test_so_does_a_limit_on_the_trajectory(tmp_path):
    problem = bent(
        tmp_path, {"guess": 1.5, "min": 0, "max": 2}, time={"end": 20}, constraints={"cap": "x <= 33"}
    )
    result = transcribe.solve(problem)
    assert result.parameters["late"] == pytest.approx((33 - AT_14) / 6, rel=1e-4)


def test_a_prior_sets_it_and_widens_the_band(tmp_path):
    late = {"guess": 0.25, "min": 0, "prior": {"median": 30, "sd": 0.7}}
    fit = bent(tmp_path).to_dict()["fit"] | {"likelihood": "normal", "sd": 0.4}
    result = transcribe.solve(bent(tmp_path, late, fit=fit), forecast=4)
    ahead = result.fit["forecast"]["y"]
    assert result.parameters["late"] == pytest.approx(30, rel=1e-3) and not result.fit["undetermined"]
    assert ahead["rests_on"] == ["late"] and "from a prior" in ahead["cautions"][0]
    expected = AT_14 + 2 * np.array(stats.lognorm.interval(0.95, 0.7, scale=30))
    assert [ahead["mean_lower"][-1], ahead["mean_upper"][-1]] == pytest.approx(expected, rel=0.04)


def test_a_forecast_says_first_what_it_rests_on(tmp_path):
    bent(tmp_path).save(tmp_path / "fit.toml")
    out = run("solve", tmp_path / "fit.toml", "--forecast", 4, "--out", tmp_path / "out").out
    for text in (out, (tmp_path / "out" / "report.html").read_text("utf-8")):
        assert text.index("no data touch: late at its guess of 0.25") < text.index("95 % band of the mean")
        assert "With late as assumed, the band held" in text
    assert "no data touch" in out.split("Warning: ")[1]
    assert run("replay", tmp_path / "out").status == 0


def test_a_forecast_that_ends_before_it_acts_does_not_rest_on_it(tmp_path):
    assert transcribe.solve(bent(tmp_path), forecast=2).fit["forecast"]["y"]["cautions"] == []


@pytest.mark.slow
def test_knots_past_the_belgian_admissions():
    waves = " + ".join(f"c{k}*cos({2 * k}*pi*t/7) + s{k}*sin({2 * k}*pi*t/7)" for k in (1, 2, 3))
    knots = {f"b{k}": {"guess": 0.25, "min": 0.02, "max": 2, "scale": "log"} for k in range(17)}
    problem = transcribe.Problem(
        time={"origin": "2020-03-14"},
        parameters={
            "I0": {"guess": 20000, "min": 100, "max": 1e6, "scale": "log"},
            "k": {"guess": 30, "min": 1, "max": 5000, "scale": "log"},
            **knots,
            **{f"{kind}{k}": {"guess": 0} for kind in "cs" for k in (1, 2, 3)},
        },
        inputs={"beta": {"times": list(range(0, 225, 14)), "values": list(knots), "between": "linear"}},
        states={
            "S": {"initial": "11.5e6 - 2.5*I0", "rate": "-beta*S*I/11.5e6"},
            "E": {"initial": "1.5*I0", "rate": "beta*S*I/11.5e6 - E/3"},
            "I": {"initial": "I0", "rate": "E/3 - I/4"},
            "P": {"initial": "0.01*I0", "rate": "0.005*I - 0.2*P"},
            "C": {"initial": 0, "rate": "0.2*P"},
        },
        fit={
            "data": str(public_file("COVID19BE_HOSP.csv")),
            "time": "DATE",
            "sum": True,
            "likelihood": "negative-binomial",
            "dispersion": "k",
            "observe": {"NEW_IN": f"exp({waves})*increment(C)"},
        },
    )
    result = transcribe.solve(problem, until="2020-10-05", forecast=14, starts=4)
    ahead = result.fit["forecast"]["NEW_IN"]
    assert result.parameters["b16"] == 0.25 and ahead["rests_on"] == ["b16"]
    assert "b16" in result.warnings[0] and "b15 (on its upper bound)" in result.warnings[1]
    ends = np.array([ahead[key] for key in ("lower", "mean_lower", "mean", "mean_upper", "upper")])
    assert ends.min() > 0 and np.all(np.diff(ends, axis=0) >= 0)
