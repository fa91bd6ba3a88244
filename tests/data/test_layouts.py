"""Weeks, split dates, wide tables and archives. Every table here is synthetic, but for the public files."""

import datetime
import gzip
import io
import math
import zipfile

import numpy as np
import openpyxl
import pytest
from command_line import run
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from public_data import public_file

from transcribe.data import Selection, read_observations
from transcribe.data.dates import date_of
from transcribe.data.workbook import MAX_UNPACKED_BYTES
from transcribe.errors import InputError
from transcribe.statement.files import load

WEEKS = [(2020, 52), (2020, 53), (2021, 1), (2021, 2)]
SUNDAYS = ["2020-12-27", "2021-01-03", "2021-01-10", "2021-01-17"]
DAILY = b"date,n\n2020-03-13,1\n2020-03-14,2\n"
WIDE = 'State,Country,Lat,{}\n,Italy,43.5,1,2,4\n,"Korea, South",36,5,,7\nA,China,1,1,1,1\nB,China,2,2,3,4\n'


@pytest.fixture
def read(tmp_path):
    def reading(content, columns=("n",), **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_observations(path, Selection(columns, **options))

    return reading


def growth(path, *words):
    return run("growth", path, *words, "--json").json


def dates(data):
    assert data.dated
    return [date_of(day).isoformat() for day in data.times]


def table(header, form, periods=WEEKS):
    return f"{header};n\n" + "".join(f"{form.format(*each)};{2**k}\n" for k, each in enumerate(periods))


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Datum", "{}-W{:02}"),
        ("x", "{}w{}"),
        ("x", "W{1} {0}"),
        ("x", "KW {1}/{0}"),
        ("semaine", "{}-S{:02}"),
        ("date", "{}-{:02}"),
        ("yearweek", "{}{:02}"),
        ("week", "{}.{:02}"),
        ("Woche", "{},{:02}"),
        ("YEAR;WEEK", "{};{}"),
        ("Meldewoche;Meldejahr", "{1};{0}"),
        ("Année;Semaine", "{};S{:02}"),
        ("iso_year;week no.", "{}.0;{}.0"),
        ("year;year_week", "{0};{0}-{1:02}"),
        ("week;year_week", "{1};{0}-{1:02}"),
        ("ano;SE", "{};{}"),
        ("x", "{}-W{:02}-7"),
    ],
)
def test_weeks_are_dated_by_their_last_day(read, header, form):
    data = read("Weekly report\n" + table(header, form) + "Source: synthetic\n")
    assert (dates(data), data.values["n"].tolist()) == (SUNDAYS, [1, 2, 4, 8])


@pytest.mark.parametrize(
    ("header", "weeks", "options", "last", "assumed"),
    [
        ("year;week", [(2014, 53), (2015, 1)], {}, "2015-01-10", False),
        ("year;week", [(2015, 53), (2016, 1)], {}, "2016-01-10", False),
        ("year;week", [(2015, 52), (2016, 1)], {}, "2016-01-09", True),
        ("year;week", [(2015, 1), (2015, 2)], {}, "2015-01-11", True),
        ("year;week", [(2015, 1), (2015, 2)], {"weeks": "mmwr"}, "2015-01-17", False),
        ("MMWR Year;MMWR Week", [(2015, 1), (2015, 2)], {}, "2015-01-17", False),
        ("a;b", [(2015, 1), (2015, 2)], {"time": "a,b", "weeks": "iso"}, "2015-01-11", False),
    ],
)
def test_iso_against_mmwr(read, header, weeks, options, last, assumed):
    data = read(table(header, "{};{}", weeks), **options)
    assert (dates(data)[-1], np.diff(data.times).tolist()) == (last, [7])
    assert ("--weeks" in "".join(data.warnings)) == assumed


@settings(max_examples=60, suppress_health_check=list(HealthCheck))
@given(
    st.dates(datetime.date(1900, 1, 1), datetime.date(2090, 1, 1)),
    st.integers(3, 120),
    st.sampled_from(
        [("week", "{}-W{:02}"), ("week", "{}{:02}"), ("week", "{}.{:02}"), ("year;week", "{};{}")]
    ),
)
def test_any_run_of_weeks_is_seven_days_apart(read, first, count, layout):
    days = [first + datetime.timedelta(7 * k + 6 - first.weekday()) for k in range(count)]
    assert dates(read(table(*layout, [day.isocalendar()[:2] for day in days]))) == list(map(str, days))


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("year;month", "{};{}"),
        ("date", "{}-{:02}"),
        ("month", "{}{:02}"),
        ("x", "{}M{:02}"),
        ("x", "{1}/{0}"),
    ],
)
def test_months(read, header, form):
    data = read(table(header, form, [(2019, 12), (2020, 1), (2020, 2)]))
    assert (dates(data), data.warnings) == (["2019-12-31", "2020-01-31", "2020-02-29"], ())


def test_a_month_that_may_be_a_week_is_said(read):
    content = "date,n\n2020-10,1\n2020-11,2\n"
    assert "read as a month" in read(content).warnings[0]
    assert dates(read(content, weeks="iso")) == ["2020-03-08", "2020-03-15"]


def test_a_date_in_three_columns(read):
    assert dates(read("Tag;Monat;Jahr;n\n29;Feb;2020;1\n1;März;2020;2\n")) == ["2020-02-29", "2020-03-01"]


def test_a_total_below_year_and_week(read):
    data = read("area,year,week,n\na,2020,52,1\na,2020,53,2\nTotal,4040,105,3\n")
    assert dates(data) == SUNDAYS[:2] and "left out" in data.warnings[-1]


def test_a_zero_that_a_spreadsheet_dropped(read):
    assert np.diff(read("week,n\n2022.49,1\n2022.5,2\n2022.51,3\n").times).tolist() == [7, 7]


@pytest.mark.parametrize(
    ("content", "options", "times"),
    [
        ("time,n\n2011,1\n2020.5,2\n", {}, [2011, 2020.5]),
        ("time,n\n2020.11,1\n2020.12,2\n", {}, [2020.11, 2020.12]),
        ("year,week,n\n2020,11,1\n2020,12,2\n", {"time": "week"}, [11, 12]),
        ("Jahr,week,n\n2020,12,1\n2020,13,2\n2021,14,3\n", {}, [12, 13, 14]),
        ("year,season,n\n2018,2018-19,1\n2019,2019-20,2\n", {}, [2018, 2019]),
        ("t,Jahr,Woche,n\n0,2020,11,1\n1,2020,12,2\n", {}, [0, 1]),
        ("week,n\n3,1\n2,1\n1,1\n", {}, [1, 2, 3]),
        ("week,n\n202011,1\n202012,2\n", {"numbered": True}, [202011, 202012]),
    ],
)
def test_plain_numbers_stay_plain(read, content, options, times):
    data = read(content, **options)
    assert (data.dated, data.times.tolist()) == (False, times)


@pytest.mark.parametrize(
    "header", ["1/22/20,1/23/20,1/24/20", "X1.22.20,X1.23.20,X1.24.20", "20200122,20200123,20200124"]
)
def test_one_column_a_date(read, header):
    content = "Confirmed cases\n" + WIDE.format(header) + "Source: synthetic\n"
    data = read(content, where={"country": ["Italy"]})
    assert (dates(data), data.values["n"].tolist()) == (["2020-01-22", "2020-01-23", "2020-01-24"], [1, 2, 4])
    assert read(content, where={"Country": ["China"]}, sum=True).values["n"].tolist() == [3, 4, 5]
    both = read(content, where={"Country": ["Korea", "South", "Italy"]}, sum=True)
    assert both.values["n"].tolist() == [6, 2, 11]


def test_one_column_a_week(read):
    assert dates(read("area,2020-W52,2020-W53,2021-W01\nnorth,1,2,3\n")) == SUNDAYS[:3]


def test_archives(read):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in (["date", "n"], [datetime.date(2020, 3, 13), 1], [datetime.date(2020, 3, 14), 2]):
        book.active.append(row)
    book.save(saved)
    for content, member in [
        (gzip.compress(DAILY), None),
        (zipped({"README.txt": "Notes", "__MACOSX/._a.csv": "x", "d/a.csv": DAILY}), None),
        (zipped({"a.csv": "t,n\n1,9\n", "d/B.csv": DAILY}), "b.csv"),
        (zipped({"a.xlsx": saved.getvalue()}), None),
        (zipped({"a.csv.gz": gzip.compress(DAILY)}), None),
    ]:
        assert read(content, member=member).values["n"].tolist() == [1, 2]


def test_bombs(read):
    for pack in (gzip.compress, lambda content: zipped({"a.csv": content})):
        with pytest.raises(InputError, match="over the limit of 50 MB"):
            read(pack(bytes(MAX_UNPACKED_BYTES + 1)))


REFUSED = [
    ("week,n\n51,1\n52,2\n1,3\n2,4\n", {}, "line 4.*New Year"),
    ("week,n\n2,4\n1,3\n52,2\n51,1\n", {}, "New Year"),
    ("month,n\n11,1\n12,2\n1,3\n", {}, "New Year"),
    (table("year;week", "2018;{}", [(50,), (51,), (52,), (1,), (2,)]), {}, "line 5.*season"),
    ("week,n\n2021-W52,1\n2021-W53,2\n", {}, "line 3.*2021 has no week 53"),
    ("year,week,n\n2014,53,1\n", {"weeks": "iso"}, "--weeks mmwr"),
    ("year,month,day,n\n2021,2,30,1\n", {}, "no day of the calendar"),
    ("year,week,n\n2020,1,1\n,2,2\n2020,3,3\n", {}, "line 3"),
    (WIDE.format("1/2/20,1/3/20,1/4/20"), {}, "--dates"),
    (WIDE.format("1/22/20,1/23/20,1/24/20"), {}, "--where Country=Italy"),
    (WIDE.format("1/22/20,1/2E/20,1/24/20"), {}, "among dates"),
    (WIDE.format("1/22/20,1/23/20,1/24/20").replace('"', ""), {}, "line 3.*quotes"),
    (WIDE.format("1/22/20,1/23/20,1/24/20"), {"columns": ["a", "b"]}, "one series"),
    (gzip.compress(DAILY)[:-6], {}, "cut short"),
    (zipped({"a.csv": DAILY})[:-30], {}, "cut short"),
    (zipped({"a.csv": DAILY, "b.csv": DAILY}), {}, "'a.csv', 'b.csv'.*--member"),
    (zipped({"cases.csv": DAILY}), {"member": "case.csv"}, "Did you mean 'cases.csv'"),
    (DAILY, {"member": "a.csv"}, "Leave it out"),
    ("t,area,n\n1,Thüringen,1\n".encode("cp850"), {"where": {"area": ["Thüringen"]}}, "not UTF-8"),
]


@pytest.mark.parametrize(("content", "options", "cause"), REFUSED, ids=[case[2] for case in REFUSED])
def test_refusals(read, content, options, cause):
    with pytest.raises(InputError, match=f"table.csv.*{cause}"):
        read(content, **options)


def test_nested_levels(read):
    parts = [("all of it", "a", 10), ("north", "b", 7), ("south", "b", 3), ("p", "c", 6), ("q", "c", 4)]
    content = "t,name,kind,n\n" + "".join(f"{t},{a},{b},{n * t}\n" for t in range(1, 5) for a, b, n in parts)
    assert "nested levels" in read(content, sum=True).warnings[0]
    assert read(content, sum=True, where={"kind": ["b"]}).warnings == ()


def test_commas_and_blanks_in_where(tmp_path):
    rates = {"A": 2, "B": 2, '"A, B"': 3, '"Bristol, City of"': 5, "": 7}
    rows = "".join(f"{t},{area},{rate**t}\n" for area, rate in rates.items() for t in range(3))
    (tmp_path / "t.csv").write_text("t,area,n\n" + rows)
    for code, rate in {"Bristol, City of": 5, '"A, B"': 3, "A,B": 2, '""': 7}.items():
        found = growth(tmp_path / "t.csv", "--column", "n", "--sum", "--where", f"area={code}")
        assert found["rate"] == pytest.approx(math.log(rate))


def test_weeks_limit_a_daily_file(tmp_path):
    (tmp_path / "t.csv").write_text(
        "date,n\n" + "".join(f"2020-03-{day:02},{2**day}\n" for day in range(1, 31))
    )
    window = ("--column", "n", "--from", "2020-W11", "--until", "2020-W12")
    for more, first in {(): "2020-03-09", ("--weeks", "mmwr"): "2020-03-08"}.items():
        found = growth(tmp_path / "t.csv", *window, *more)
        assert (found["origin"], found["points"]) == (first, 14)


def test_a_problem_file_in_a_legacy_code_page(tmp_path, caplog):
    text = 'description = "Épidémie"\n[time]\nend = 1\n[states]\nx = { initial = 1, rate = "-x" }\n'
    for encoding, warned in {"utf-8": False, "utf-16": False, "cp850": True}.items():
        (tmp_path / "p.toml").write_bytes(text.encode(encoding))
        load(tmp_path / "p.toml")
        assert ("save the file as UTF-8" in caplog.text) == warned


@pytest.mark.parametrize(
    ("file", "words", "rate"),
    [
        ("ILINet_season.csv", "ILITOTAL", 0.00563045),
        (
            "rki_laender.csv",
            "Todesfaelle --where Region_Name=Bayern --from 2020-W42 --until 2021-W02",
            0.0390781,
        ),
        (
            "jhu_confirmed_global.csv",
            "cases --where Country/Region=Italy --from 2020-02-24 --until 2020-03-08",
            0.262081,
        ),
    ],
)
def test_public_rates(file, words, rate):
    assert growth(public_file(file), "--column", *words.split())["rate"] == pytest.approx(rate, rel=2e-6)


def test_a_public_archive_of_28_seasons():
    data = read_observations(public_file("fluview.zip"), Selection(["ILITOTAL"], member="ILINet.csv"))
    assert (dates(data)[0], set(np.diff(data.times)), data.warnings) == ("1997-10-04", {7}, ())
