import dataclasses
import json
import math
from datetime import date

import numpy as np
import pytest
from public_data import public_file
from scipy.stats import linregress

from transcribe.data import Selection
from transcribe.errors import InputError
from transcribe.fitting.growth import early_growth


@pytest.fixture
def fit(tmp_path):
    def run(values, **window):
        path = tmp_path / "synthetic.csv"
        path.write_text("date,n\n" + "".join(f"2020-03-{10 + k},{v}\n" for k, v in enumerate(values)))
        return early_growth(path, Selection(["n"]), **window)

    return run


def test_daily_doubling(fit):
    growth = fit([5, 8, 16, "", 64, 70], since=date(2020, 3, 11), until=date(2020, 3, 14))
    assert (growth.rate, growth.doubling_time, growth.level) == pytest.approx((math.log(2), 1, 8))
    assert growth.first_case_time == pytest.approx(-3)
    assert (growth.origin, growth.first_case_date, growth.points) == ("2020-03-11", "2020-03-08", 3)
    json.dumps(dataclasses.asdict(growth), allow_nan=False)


def test_standard_error_agrees_with_scipy(fit):
    values = [3, 7, 8, 15, 31, 40]
    growth, line = fit(values, origin=date(2020, 3, 1)), linregress(np.arange(9, 15), np.log(values))
    expected = (line.slope, line.stderr, line.intercept)
    assert (growth.rate, growth.rate_error, growth.intercept) == pytest.approx(expected)


@pytest.mark.parametrize("values", [[9, 5, 2], [7, 7, 7]])
def test_no_growth_has_no_first_case(fit, values):
    growth = fit(values)
    assert growth.doubling_time is growth.first_case_date is None
    assert "does not grow" in growth.warnings[0]


def test_zeros_are_left_out_with_a_warning(fit):
    assert "no logarithm" in fit([0, 1, 2, 4]).warnings[0]


@pytest.mark.parametrize(
    ("window", "cause"),
    [({"since": date(2021, 1, 1)}, "2020-03-10 to 2020-03-12"), ({"until": 3}, "--until")],
)
def test_bad_window(fit, window, cause):
    with pytest.raises(InputError, match=cause):
        fit([1, 2, 4], **window)


def test_plain_times(tmp_path):
    (tmp_path / "n.txt").write_text("t n\n2 4\n3 8\n4 16\n")
    growth = early_growth(tmp_path / "n.txt", Selection(["n"]), origin=0)
    assert (growth.level, growth.first_case_date) == (pytest.approx(1), None)


def test_occitanie_icu():
    path = public_file("occitanie_2020.csv")
    growth = early_growth(path, Selection(["icu"]), date(2020, 3, 18), date(2020, 3, 27))
    assert (round(growth.rate, 4), round(growth.level, 2)) == (0.1715, 42.91)


def test_occitanie_cases():
    path, days = public_file("occitanie_ars_cases_2020.csv"), [date(2020, 3, day) for day in (13, 30, 7)]
    growth = early_growth(path, Selection(["cumulative_cases"]), *days)
    assert (round(growth.rate, 4), round(growth.intercept, 4)) == (0.1496, 4.3009)
