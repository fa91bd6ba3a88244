"""Forecasts, and how often intervals and bands hold the truth."""

import csv
import datetime

import numpy as np
import pytest
from command_line import run
from scipy import stats

import transcribe


def written(folder, times, seen, header="t,y"):
    path = folder / "synthetic.csv"
    path.write_text(header + "\n" + "".join(f"{t},{y}\n" for t, y in zip(times, seen, strict=True)))
    return str(path)


def line(data, **tables):
    return transcribe.Problem(
        parameters={"a": {"guess": 1}, "b": {"guess": 1}},
        states={"x": {"initial": "a", "rate": "b"}},
        fit={"data": data, "observe": {"y": "x"}},
        **tables,
    )


@pytest.mark.parametrize("likelihood", [None, "normal"])
def test_a_straight_line_has_the_textbook_prediction_interval(likelihood, tmp_path):
    times = np.arange(1.0, 17)
    seen = 20 + 0.5 * times + np.random.default_rng(0).normal(0, 0.4, 16)
    seen[-1] += 10
    result = transcribe.solve(
        line(written(tmp_path, times, seen)), until=12, forecast=6, likelihood=likelihood, starts=1
    )
    ahead, t, fit = result.fit["forecast"]["y"], np.arange(13, 19), stats.linregress(times[:12], seen[:12])
    sd = np.sqrt(np.sum((seen[:12] - fit.intercept - fit.slope * times[:12]) ** 2) / 10)
    leverage, mean = 1 / 12 + (t - 6.5) ** 2 / np.sum((times[:12] - 6.5) ** 2), fit.intercept + fit.slope * t
    assert ahead["t"] == list(t) and ahead["mean"] == pytest.approx(mean, rel=1e-5)
    for keys, share in ((("mean_lower", "mean_upper"), leverage), (("lower", "upper"), 1 + leverage)):
        expected = stats.t.interval(0.95, 10, mean, sd * np.sqrt(share))
        reach = np.array([ahead[key] for key in keys]) - mean
        assert reach == pytest.approx(np.array(expected) - mean, rel=0.08)  # a thousand draws' error, twice
    held = (np.array(ahead["lower"][:4]) <= seen[12:]) & (seen[12:] <= ahead["upper"][:4])
    assert ahead["seen"] == [*seen[12:], None, None] and ahead["compared"] == 4
    assert ahead["held"] == held.mean() < 1


def test_with_no_free_parameter_only_the_noise_is_drawn(tmp_path):
    fit = {"data": written(tmp_path, [1, 2, 3], [38, 45, 41]), "observe": {"y": "increment(C)"}}
    stated = transcribe.Problem(states={"C": {"initial": 0, "rate": 40}}, fit=fit)
    ahead = transcribe.solve(stated, forecast=1, likelihood="poisson").fit["forecast"]["y"]
    assert [*ahead["mean_lower"], *ahead["mean_upper"]] == pytest.approx([40, 40])
    assert (*ahead["lower"], *ahead["upper"]) == stats.poisson.interval(0.95, 40)


def test_counts_at_a_steady_rate_have_the_textbook_band(tmp_path):
    """With a flat prior on the rate, a new count is negative binomial."""
    counts = np.random.default_rng(2).poisson(400, 3)
    fit = {
        "data": written(tmp_path, [1, 2, 3], counts),
        "observe": {"y": "increment(C)"},
        "likelihood": "poisson",
    }
    stated = transcribe.Problem(
        parameters={"r": {"guess": 100, "min": 0}}, states={"C": {"initial": 0, "rate": "r"}}, fit=fit
    )
    result, expected = transcribe.solve(stated, forecast=1), stats.nbinom.interval(0.95, counts.sum(), 3 / 4)
    ahead = result.fit["forecast"]["y"]
    assert [*ahead["lower"], *ahead["upper"]] == pytest.approx(expected, abs=2)
    assert result.curves["y"]["data_band"][:, -1] == pytest.approx(expected, abs=2)


@pytest.mark.parametrize("likelihood", ["poisson", "negative-binomial", "log-normal"])
@pytest.mark.parametrize("seen", [[2, 1, 4, 3, 9], [9, 3, 4, 1, 1]])
def test_a_wide_band_of_new_data_holds_that_of_the_mean_and_only_possible_values(likelihood, seen, tmp_path):
    stated = transcribe.Problem(
        parameters={"a": {"guess": 1, "min": 0}, "r": {"guess": 0.1}},
        states={"x": {"initial": "a", "rate": "r*x"}},
        fit={"data": written(tmp_path, range(1, 6), seen), "observe": {"y": "x"}, "likelihood": likelihood},
    )
    ahead = transcribe.solve(stated, forecast=15).fit["forecast"]["y"]
    ends = np.array([ahead[key] for key in ("lower", "mean_lower", "mean", "mean_upper", "upper")])
    assert np.all(np.diff(ends, axis=0) >= 0) and ends[3, -1] > 100 * ends[1, -1] > 0
    if likelihood == "log-normal":
        assert ends.min() > 0
    else:
        assert np.array_equal(ends[[0, -1]], np.abs(np.round(ends[[0, -1]])))
        assert np.all(ends[0] >= ends[1] / 10 - 3)  # doubt about the mean does not pull it down to zero


def test_the_command_gives_a_table_a_file_and_dates(tmp_path):
    days = [datetime.date(2021, 1, 4) + datetime.timedelta(weeks=k) for k in range(12)]
    counts = np.random.default_rng(1).poisson(50 + 7 * np.arange(12))
    line(written(tmp_path, days, counts, "date,y"), time={"origin": days[0]}).save(tmp_path / "fit.toml")
    words = ["solve", tmp_path / "fit.toml", "--likelihood", "poisson", "--until", "2021-03-01"]
    outcome = run(*words, "--forecast", 28, "--out", tmp_path / "out")
    assert "2021-03-29" in outcome.out and "of the 3 later values" in outcome.out
    rows = list(csv.DictReader((tmp_path / "out" / "forecast.csv").open()))
    assert [row["date"] for row in rows] == ["2021-03-08", "2021-03-15", "2021-03-22", "2021-03-29"]
    assert [row["seen"] for row in rows] == [*(f"{count:.1f}" for count in counts[9:]), ""]
    assert (tmp_path / "out" / "minima.png").is_file()
    assert run("replay", tmp_path / "out").status == 0
    run(*words, "--out", tmp_path / "out", "--force")
    assert not (tmp_path / "out" / "forecast.csv").exists()


@pytest.mark.parametrize(
    ("problem", "span", "message"),
    [
        ("vaccination", 5, "is for a fit"),
        ("calibration", 0.1, "step of 1"),
        ("calibration", 1e7, "10000 steps"),
        ("calibration", -1, "past the limits"),
    ],
)
def test_bad_input(problem, span, message):
    with pytest.raises(transcribe.InputError, match=f"forecast: .*{message}"):
        transcribe.solve(problem, forecast=span)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("likelihood", "size", "spread"),
    [
        ("poisson", 5000, None),
        ("poisson", 120, None),
        ("negative-binomial", 5000, 8),
        ("negative-binomial", 200, 3),
        ("normal", 5000, 15),
        ("log-normal", 5000, 0.3),
    ],
)
def test_intervals_and_bands_cover_between_90_and_99_times_in_100(likelihood, size, spread, tmp_path):
    """Daily new cases of a logistic outbreak, fitted for 40 days and forecast for 6."""
    days, truth, random = np.arange(47.0), {"a": size / 150, "r": 0.17, "K": size}, np.random.default_rng(11)
    mean, hits = np.diff(size / (1 + 149 * np.exp(-0.17 * days))), []
    draw = {
        "poisson": lambda: random.poisson(mean),
        "negative-binomial": lambda: random.negative_binomial(spread, spread / (spread + mean)),
        "normal": lambda: random.normal(mean, spread),
        "log-normal": lambda: mean * np.exp(random.normal(0, spread, len(mean))),
    }[likelihood]
    for _ in range(200):
        stated = transcribe.Problem(
            parameters={name: {"guess": 1.5 * value, "min": 0} for name, value in truth.items()},
            states={"C": {"initial": "a", "rate": "r*C*(1 - C/K)"}},
            fit={
                "data": written(tmp_path, days[1:], draw()),
                "observe": {"y": "increment(C)"},
                "likelihood": likelihood,
                "until": 40,
            },
        )
        fit = transcribe.solve(stated, forecast=6, starts=2).fit
        ahead, known = fit["forecast"]["y"], truth | dict.fromkeys(fit["free"][3:], spread)
        inside = [
            fit["intervals"][name][0] <= value <= fit["intervals"][name][1] for name, value in known.items()
        ]
        hits.append(
            [
                *inside,
                np.mean((ahead["mean_lower"] <= mean[40:]) & (mean[40:] <= ahead["mean_upper"])),
                ahead["held"],
            ]
        )
    print(likelihood, size, np.mean(hits, axis=0).round(3))
    assert np.mean(hits, axis=0) == pytest.approx(0.945, abs=0.0451)
