"""Synthetic counts at a constant rate of 100 a day, over periods of every kind."""

import calendar
import datetime
import gzip
import zipfile

import numpy as np
import pytest

import transcribe
from transcribe.data.spacing import unrounded
from transcribe.statement.observations import with_observations

ORIGIN = {"origin": "2020-12-31"}
MONTHS = [(month, calendar.monthrange(2021, month)[1]) for month in range(1, 13)]
MONTHLY = "date,n\n" + "".join(f"2021-{month:02}-{days},{100 * days}\n" for month, days in MONTHS)
DAYS = [datetime.date(2021, 1, day) for day in range(4, 27)]
WEEKDAYS = "date,n\n" + "".join(f"{d},{100 if d.weekday() else 300}\n" for d in DAYS if d.weekday() < 5)


@pytest.fixture
def stated(tmp_path):
    def make(content, observe="increment(C)", time=ORIGIN, rate="r", parameters=(), **fit):
        (tmp_path / "n.csv").write_text(content)
        return transcribe.Problem(
            time=time,
            parameters={"r": {"guess": 50, "min": 0}, **dict(parameters)},
            states={"C": {"initial": 0, "rate": rate}},
            fit={"data": tmp_path / "n.csv", "noise": "poisson", "observe": {"n": observe}, **fit},
        )

    return make


def lengths(problem):
    model, summary = with_observations(problem)
    return (model.series[0].times - model.series[0].before).tolist(), " ".join(summary.warnings)


def test_months_and_their_forecast(stated):
    result = transcribe.solve(stated(MONTHLY), forecast=90)
    ahead = result.fit["forecast"]["n"]
    assert result.parameters["r"] == pytest.approx(100)
    assert ahead["dates"] == ["2022-01-31", "2022-02-28", "2022-03-31"]
    assert ahead["mean"] == pytest.approx([3100, 2800, 3100])


def test_quarters_and_months_by_name(stated):
    assert lengths(stated("date,n\n2021-03-31,1\n2021-06-30,1\n2021-09-30,1\n")) == ([90, 91, 92], "")
    assert lengths(stated("month,n\nJan 2021,1\nFeb 2021,1\nMar 2021,1\n")) == ([31, 28, 31], "")
    found, said = lengths(stated("date,n\n2021-02-01,1\n2021-03-01,1\n2021-04-01,1\n"))
    assert found == [31, 28, 31] and "month that it opens" in said


def test_decimal_years(stated):
    content = "time,n\n" + "".join(f"{1944 + 7 * k / 365.25:.2f},700\n" for k in range(1, 60))
    result = transcribe.solve(stated(content, time={"start": 1944}, rate="365.25*r"))
    assert (result.parameters["r"], result.warnings) == (pytest.approx(100), ())


def test_any_rounded_step_is_found():
    random = np.random.default_rng(0)
    for step, first in zip(random.uniform(0.016, 0.4, 200), random.uniform(0, 50, 200), strict=True):
        exact = first + step * np.arange(80)
        if found := unrounded(exact.round(2), 0):
            assert found[0] == pytest.approx(exact, abs=0.005)
        else:
            assert np.ptp(np.diff(exact.round(2))) < 1e-9


def test_a_missing_row_is_no_rounding(stated):
    found, said = lengths(stated("t,n\n0.1,1\n0.2,1\n0.3,1\n0.5,1\n0.6,1\n", time={}))
    assert found == pytest.approx([0.1] * 5) and "uneven" in said


def test_uneven_rows_get_both_readings(stated):
    found, said = lengths(stated(WEEKDAYS))
    assert set(found) == {1} and "increment(X, 1)" in said and "increment(X, previous)" in said
    assert lengths(stated(WEEKDAYS, "increment(C, 1)"))[1] == ""


def test_since_the_previous_row(stated):
    result = transcribe.solve(stated(WEEKDAYS, "increment(C, previous)"), until="2021-W02", forecast=6)
    assert result.parameters["r"] == pytest.approx(100)
    ahead = result.fit["forecast"]["n"]
    assert ahead["dates"] == ["2021-01-18", "2021-01-19", "2021-01-20", "2021-01-21"]
    assert ahead["mean"] == pytest.approx([300, 100, 100, 100])


def test_a_parameter_called_previous(stated):
    assert set(lengths(stated(WEEKDAYS, "increment(C, previous)", parameters={"previous": 2}))[0]) == {2}


def test_weeks_in_an_archive(stated, tmp_path):
    weeks = [(2014, 51), (2014, 52), (2014, 53), (2015, 1), (2015, 2), (2015, 3)]
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", "y,w,n\n" + "".join(f"{year},{week},700\n" for year, week in weeks))
        archive.writestr("b.csv", "")
    options = {"member": "a.csv", "weeks": "mmwr", "time": ["y", "w"], "since": "2014-W52", "until": 201502}
    result = transcribe.solve(stated("", time={"origin": "2014-12-01"}), data=tmp_path / "a.zip", **options)
    assert (result.parameters["r"], result.data["rows_used"]) == (pytest.approx(100), 4)


def test_the_rows_of_a_wide_table_as_members(tmp_path):
    content = b"area,1/22/20,1/23/20,1/24/20\nnorth,10,20,30\nsouth,5,10,15\n"
    (tmp_path / "wide.csv.gz").write_bytes(gzip.compress(content))
    problem = transcribe.Problem(
        time={"origin": "2020-01-21"},
        sets={"area": ["north", "south"]},
        parameters={"r[area]": {"guess": 1}},
        states={"C[a in area]": {"initial": 0, "rate": "r[a]"}},
        fit={"data": tmp_path / "wide.csv.gz", "by": {"area": "area"}, "observe": {"n[a in area]": "C[a]"}},
    )
    found = transcribe.solve(problem).parameters
    assert (found["r[north]"], found["r[south]"]) == pytest.approx((10, 5))
