import dataclasses
import json
import tomllib
from pathlib import Path

import pytest
from public_data import public_file

from transcribe.errors import InputError
from transcribe.statement.expression import compute
from transcribe.statement.observations import MAX_TIMES, with_observations
from transcribe.statement.problem import Problem

SYNTHETIC = "date,n\n2020-03-01,0\n2020-03-02,4\n2020-03-03,\n2020-03-04,9\n2020-03-05,8\n2020-03-07,20\n"
ORIGIN = {"origin": "2020-03-01"}


@pytest.fixture
def join(tmp_path):
    def run(observe="I", time=ORIGIN, content=SYNTHETIC, **fit):
        (tmp_path / "n.csv").write_text(content)
        problem = Problem(
            time=time,
            parameters={"k": {"guess": 1, "min": 0}},
            states={
                "I": {"initial": 1, "rate": "-k*I", "min": 0},
                "D": {"initial": 0, "rate": "k*I", "min": 0},
            },
            fit={"data": tmp_path / "n.csv", "observe": {"y": observe}, "columns": {"y": "n"}, **fit},
        )
        model, summary = with_observations(problem)
        return model, model.series[0], summary

    return run


def test_levels(join):
    model, series, summary = join(noise="poisson", synthetic=True)
    assert series.times.tolist() == series.before.tolist() == [0, 1, 3, 4, 6]
    assert series.deviations**2 == pytest.approx([1, 4, 9, 8, 20])
    assert (model.end.guess, model.end.free) == (6, False)
    record = json.loads(json.dumps(dataclasses.asdict(summary)))
    expected = {"file": "n.csv", "synthetic": True, "rows_used": 5, "rows_dropped": 1, "origin": "2020-03-01"}
    assert record.items() >= expected.items()
    assert summary.warnings == summary.cumulative == ()


def test_gaussian_variance(join):
    assert set(join()[1].deviations) == {1}
    assert set(join(variance=9)[1].deviations) == {3}


@pytest.mark.parametrize(
    ("options", "times", "end"),
    [
        ({"from": "2020-03-02", "until": "2020-03-05"}, [1, 3, 4], 4),
        ({"from": 3, "until": 4}, [3, 4], 4),
        ({"time": {"origin": "2020-03-03", "end": 3}}, [1, 2], 3),
        ({"time": {"start": 10}, "until": "2020-03-02"}, [10, 11], 11),
    ],
)
def test_window(join, options, times, end):
    model, series, summary = join(**options)
    assert (series.times.tolist(), model.end.guess, summary.rows_dropped) == (times, end, 6 - len(times))


def test_no_origin_is_said(join):
    summary = join(time={"start": 1})[2]
    assert summary.origin == "2020-02-29"
    assert "2020-03-01, is t = 1" in summary.warnings[0]


@pytest.mark.parametrize(
    ("observe", "before", "times"),
    [("increment(D)", [0, 2, 3, 5], [1, 3, 4, 6]), ("increment(D, 4)", [0, 2], [4, 6])],
)
def test_an_increment_ends_at_its_row(join, observe, before, times):
    _, series, summary = join(observe)
    assert (series.before.tolist(), series.times.tolist(), summary.rows_used) == (before, times, len(times))


def test_the_step_is_the_file_s_even_where_values_are_rarer(join):
    content = "t,n\n" + "".join(f"{t},{'' if t % 2 else 5}\n" for t in range(1, 7))
    assert join("increment(D)", content=content)[1].before.tolist() == [1, 3, 5]


def test_a_cumulative_column_by_its_differences(join):
    _, series, summary = join("2*D", increments=["y"], noise="poisson")
    assert (series.before.tolist(), series.times.tolist()) == ([0, 1, 3, 4], [1, 3, 4, 6])
    assert series.seen.tolist() == [4, 5, -1, 12] and series.deviations**2 == pytest.approx([4, 5, 1, 12])
    assert compute([series.expression], {"D": 5, "D@before": 2}) == [6]
    assert (summary.cumulative, summary.rows_used, summary.observations) == ((), 5, 4)
    assert "2020-03-05 (by 1)" in summary.warnings[0]
    assert "negative counts" in summary.warnings[1]


@pytest.mark.parametrize(("observe", "total"), [("k*D/2", True), ("D + I", False), ("1/(1 + D)", False)])
def test_the_model_shows_what_is_cumulative(join, observe, total):
    summary = join(observe)[2]
    assert bool(summary.cumulative) == bool(summary.warnings) == total


def test_the_data_show_what_is_cumulative(join):
    content = "t,n\n" + "".join(f"{t},{10 * t - 11 * (t == 20)}\n" for t in range(40))
    assert "falls at t = 20 (by 1)" in join("1 - I", content=content)[2].warnings[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"from": "2021-01-01"}, "no observation left.*2020-03-01 to 2020-03-07"),
        ({"until": 0}, "start only"),
        ({"data": None}, "fit.data: is missing"),
        ({"observe": "increment(D)", "increments": "y"}, "increment already"),
        ({"observe": "increment(D)", "content": "t,n\n1,1\n"}, "no time step"),
        ({"time": {}, "content": "t,n\n1,1\n", "until": "2020-03-01"}, "origin"),
        ({"content": "t,n\n" + "".join(f"{t},1\n" for t in range(MAX_TIMES + 1))}, "over the limit"),
    ],
)
def test_refusals(join, options, cause):
    with pytest.raises(InputError, match=cause):
        join(**options)


@pytest.mark.parametrize(
    ("case", "observations", "end"),
    [("calibration", 444, 238), ("boarding-school", 14, 14), ("pinene", 40, 36420)],
)
def test_cases(case, observations, end):
    tables = tomllib.loads((Path(__file__).parents[1] / "cases" / f"{case}.toml").read_text())
    tables["fit"]["data"] = public_file(tables["fit"]["data"])
    model, summary = with_observations(Problem(**tables))
    assert (summary.observations, model.end.guess) == (observations, end)
