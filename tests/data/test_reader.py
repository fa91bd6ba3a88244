"""Every table here is synthetic."""

import contextlib
import datetime
import hashlib
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from transcribe.data import Selection, read_columns, read_observations
from transcribe.data.reader import MAX_FILE_BYTES
from transcribe.data.workbook import MAX_UNPACKED_BYTES
from transcribe.errors import InputError

MARCH_13 = (datetime.date(2020, 3, 13) - datetime.date(1970, 1, 1)).days
CLEAN = "date,n\n2020-03-13,1.5\n2020-03-14,1200\n"
GROUPS = "dep;day;n\n09;1;1\n2A;1;20\n34;1;300\n09;2;2\n2A;2;40\n34;2;600\n"
SEEDED = settings(
    derandomize=True, database=None, deadline=None, max_examples=300, suppress_health_check=list(HealthCheck)
)


@pytest.fixture
def read(tmp_path):
    def run(content, columns=("n",), **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_observations(path, Selection(columns, **options))

    return run


@pytest.fixture
def workbook(tmp_path):
    def build(**sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            page = book.create_sheet(name)
            for row in rows:
                page.append(row)
        book.save(tmp_path / "book.xlsx")
        return (tmp_path / "book.xlsx").read_bytes()

    return build


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be")),
        "Décès, Hérault\n\njour;N\n13/03/2020;1,5\n14/03/2020;1 200\nSource : a, b\n".encode("latin-1"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " | "),
        CLEAN.replace("\n", ",\n"),
        "# made up\n#  date   n\n 2020-03-13   1.5\n# a remark\n2020-03-14\t1.2e3\n",
        'sep=;\n"Date";" n "\n"14.03.2020";"1.200,0"\n;\n"13.03.2020";"1,5"\n',
        'n, by day,\nYear,2020,\ndate,n,note\n(day),(beds),\n3/13/2020,1.5,"a,\nb"\n3/14/2020,"1,200",\n',
        ",date,n\n0,2020-03-13T18:00:00,1.5\n,date,n\n1,2020-03-14T17:00:00+01:00,1200\n",
        "when,n\n20200313,1.5\n20200314,1200\n",
        'date,n\n13 mars 2020,1.5\n"Sat, March 14th, 2020",1200\n',
    ],
)
def test_one_table_in_many_forms(read, content):
    data = read(content)
    assert data.dated
    assert data.times.tolist() == [MARCH_13, MARCH_13 + 1]
    assert data.values["n"].tolist() == [1.5, 1200]
    assert (data.rows.sum(), data.warnings) == (2, ())


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("", {}, "header"),
        ("1,2\n3,4\n", {}, "header"),
        ("#,\n,1\n", {}, "header"),
        ("t,n\n", {}, "no row below"),
        ("t,m\n1,2\n", {}, "'n'.*--column"),
        ("t,n,n\n1,2,3\n", {}, "2 times in the header"),
        ("t,n\n1,\n", {}, "has no value"),
        ("m,n\n1,2\n", {}, "--time"),
        ("onset,report,n\n2020-03-01,2020-03-02,2\n", {}, "several columns.*--time"),
        ("t,n\n1,<5\n", {}, "line 2, column 'n': '<5' is not a number"),
        ("t,n\n1,1e999\n", {}, "not a number"),
        ('t,n\n1,"1,234"\n', {}, "--decimal"),
        ("t;n\n1;1.234\n", {}, "--decimal"),
        ("t,n,lat\n1,998,45.46\n2,1.204,45.46\n", {}, "--decimal"),
        ("t;n\n1;1.5\n2;2,5\n", {}, "one decimal mark"),
        ("t;n\n1;1.5\n", {"decimal": "comma"}, "decimal comma"),
        ("t,n\n1,2\n2,3,5\n", {}, "line 3: has 3 cells"),
        ("t m n\n1 2 3\n2 3\n", {}, "line 3: has 2 cells"),
        ('t,n,note\n1,2,"a\n2,3,b\n3,4,c"\n', {}, "quotation"),
        ("t,n,m\n1,2,3\nt,m,n\n2,3,4\n", {}, "another table"),
        ("1,2\nt,n\n3,4\n", {}, "above the header"),
        ("t,n\n1,2\n,3\n3,4\n", {}, "line 3.*a blank"),
        ("t,n\n#DIV/0!,3\n3,4\n", {}, "line 2"),
        ("date,n\n03/04/2020,1\n04/04/2020,2\n", {}, "ambiguous.*--dates"),
        ("date,n\n18/03/20,1\n19/03/20,2\n", {}, "ambiguous"),
        ("date,n\n13/04/2020,1\n04/14/2020,2\n", {}, "one order"),
        ("date,n\n13/04/2020,1\n", {"dates": "month-first"}, "no month-first date"),
        ("date,n\n2020-12-03,1\n13/03/2020,2\n", {}, "swapped"),
        ("date,n\n2020-02-28,1\n2020-02-30,2\n", {}, "line 3.*calendar"),
        ("date,n\n43903,1\n", {}, "2020-03-18"),
        ("date,n\n13.03,1\n", {}, "2020-03-18"),
        (GROUPS, {}, "3 rows, which differ in 'dep'.*--where dep=09.*--sum"),
        (GROUPS, {"where": {"dep": ["09", "2B"]}}, "no row has '2B'"),
        (GROUPS, {"where": {"dep": ["09"], "n": ["20"]}}, "no row has dep=09 and n=20"),
        (GROUPS + "9;3;5\n", {"where": {"dep": ["9"]}}, "'09' and '9'"),
        (CLEAN, {"sheet": "a"}, "--sheet"),
        (b"PK\3\4 cut short", {}, "xlsx"),
        (b"\xd0\xcf\x11\xe0", {}, "xls"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, content, options, cause):
    with pytest.raises(InputError, match=f"table.csv: .*{cause}"):
        read(content, **options)


@pytest.mark.parametrize(
    ("content", "options", "values"),
    [
        ("t;n\n1;1,234\n", {"decimal": "point"}, [1234]),
        ("t;n\n1;1,234\n", {"decimal": "comma"}, [1.234]),
        ("t;n\n0,5;1,234\n", {}, [1.234]),
        ("t,n\n1,1.234\n", {}, [1.234]),
        ("t;n\n1;1.234\n2;1.234.567\n", {}, [1234, 1234567]),
        ("date,n\n03/04/2020,1\n04/03/2020,2\n", {"dates": "day-first"}, [2, 1]),
        ("date,n\n03/04/2020,1\n04/03/2020,2\n", {"dates": "month-first"}, [1, 2]),
        ("g,date,n\na,03/04/2020,1\na,04/03/2020,2\nb,13/03/2020,<5\n", {"where": {"g": ["a"]}}, [2, 1]),
        (GROUPS, {"where": {"DEP": ["9"]}}, [1, 2]),
        (GROUPS, {"where": {"dep": ["09", "2a"]}, "sum": True}, [21, 42]),
        ("g,date,n\na,2020-03-13 17:00,1\nb,2020-03-13 18:00,2\n", {"sum": True}, [3]),
    ],
)
def test_options_and_context_settle_a_reading(read, content, options, values):
    data = read(content, **options)
    assert (data.values["n"].tolist(), data.warnings) == (values, ())


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (GROUPS + "09;3;1\n34;3;1\n", "t = 3, without '2A'"),
        (GROUPS.replace(";40", ";"), "blank for some of the summed groups"),
        (GROUPS + "34;2;600\n", "adds both"),
        (GROUPS + "Total;1;321\nTotal;2;642\n", "'Total' looks like the total"),
        (
            "g,t,n\n" + "".join(f"0,{t},{3 * t}\n1,{t},{t}\n2,{t},{2 * t}\n" for t in (1, 2, 3)),
            "'0' looks like",
        ),
        (CLEAN + "Total,1201.5\n", "no time"),
        (CLEAN + "2020-03-15,-\n", "If it means zero"),
        (CLEAN + "2020-03-15,-999\n", "marks a gap"),
        ("t,n,m\n1,2,3\n2,3\n", "read as blank"),
        ("t,n,m\n1,2,3\n2,3,5,\n", "more separators"),
        ("week,n\n202012,1\n", "plain times"),
        ("date,n\n2020-03-12T23:00:00Z,1\n", "local midnight"),
    ],
)
def test_warnings(read, content, warning):
    assert warning in " ".join(read(content, sum=True).warnings)


def test_gaps_and_counts(read):
    content = "t,n,m\n3,,6\n\n1,1,2\n2,,\nA footnote\n"
    data = read(content, ["N", "m"])
    np.testing.assert_equal(dict(data.values), {"N": [1, np.nan, np.nan], "m": [2, np.nan, 6]})
    assert (data.dated, data.rows_read, data.rows.sum()) == (False, 4, 2)
    assert data.sha256 == hashlib.sha256(content.encode()).hexdigest()


def test_several_stamps_a_day_are_fractions_in_one_zone(read):
    data = read("date,n\n2020-03-13T06:00+01:00,1\n2020-03-13 7:00 PM +02:00,2\n")
    assert (data.times - MARCH_13).tolist() == [0.25, 0.75]


def test_a_file_is_parsed_once_until_it_changes(read):
    assert read(CLEAN) is read(CLEAN)
    assert read(CLEAN.replace("1.5", "2.5")).values["n"][0] == 2.5


def test_workbook(read, workbook):
    table = [["Title"], [], ["dep", "Date", "n"], [9, datetime.date(2020, 3, 13), 1.234]]
    data = read(workbook(notes=[["Read me"]], a=table), where={"dep": ["09"]}, decimal="comma")
    assert (data.times.tolist(), data.values["n"].tolist()) == ([MARCH_13], [1.234])
    two = workbook(a=table, b=[["t", "n"], [1, 7]])
    assert read(two, sheet="B").values["n"].tolist() == [7]
    with pytest.raises(InputError, match="--sheet"):
        read(two)
    with pytest.raises(InputError, match="no stored result"):
        read(workbook(a=[["t", "n"], [1, 1], [2, "=B2+1"]]))


def test_size_limits(tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", bytes(MAX_UNPACKED_BYTES + 1))
    (tmp_path / "cells.csv").write_text("," * 6_000_000)
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="over the limit"):
            read_observations(path, Selection(["n"]))


def test_text_needs_no_heavy_import(tmp_path):
    (tmp_path / "a.csv").write_text(CLEAN)
    code = "import sys, transcribe.data as d; d.read_observations('a.csv', d.Selection(['n']))"
    code += "; assert not {'pandas', 'openpyxl'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


def test_columns_keep_their_order_and_repeats(tmp_path):
    path = tmp_path / "u.csv"
    path.write_text("Control\nt;u\n0;0,5\n2;0,5\n2;1\n1;0\n", encoding="utf-16")
    np.testing.assert_equal(read_columns(path), {"t": [0, 2, 2, 1], "u": [0.5, 0.5, 1, 0]})
    path.write_text("t,u\n0,1\n12.345,0\n180,0\n")
    assert read_columns(path)["t"].tolist() == [0, 12.345, 180]
    for row in ("1,", ",1", "1,x", "x,1", "1"):
        path.write_text(f"t,u\n0,1\n{row}\n")
        with pytest.raises(InputError, match="line 3"):
            read_columns(path)


@SEEDED
@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=8),
    st.sampled_from(["t,n", "t;n", "t\tn", "t n"]),
    st.booleans(),
)
def test_numbers_come_back_exactly_or_are_called_ambiguous(read, values, header, comma):
    mark = "," if comma and "," not in header else "."
    rows = [f"{k}{header[1]}{repr(value).replace('.', mark)}" for k, value in enumerate(values)]
    try:
        assert read("\n".join([header, *rows])).values["n"].tolist() == values
    except InputError as error:
        assert "--decimal" in str(error)


CELLS = st.sampled_from(
    [
        *(
            "",
            "t",
            "n",
            "g",
            "1",
            "2",
            "09",
            "-0",
            "1,5",
            "1.234",
            "1e308",
            "-1e308",
            "NA",
            "Total",
            "#",
            '"',
        ),
        *("2020-03-13", "2020-03-13 24:00", "9999-12-31T23:00-12", "0001-01-01 1:00Z", "3/4/20", "20200313"),
    ]
) | st.text(max_size=3)


@SEEDED
@given(
    st.sampled_from(["", "t,n,g", "t,n", "n,date"]),
    st.lists(st.lists(CELLS, min_size=1, max_size=3), max_size=6),
    st.sampled_from(",;\t "),
    st.sampled_from([{}, {"sum": True}, {"time": "t", "sum": True}, {"where": {"g": ["1"]}}]),
)
def test_any_table_is_read_or_refused(read, tmp_path, header, rows, separator, options):
    with contextlib.suppress(InputError):
        data = read("\n".join(map(separator.join, [header.split(","), *rows])), **options)
        assert np.all(data.times[1:] > data.times[:-1])
        assert not np.isinf(data.values["n"]).any()
    with contextlib.suppress(InputError):
        read_columns(tmp_path / "table.csv")


@SEEDED
@given(st.booleans(), st.integers(0, 5000), st.binary(max_size=20))
def test_damaged_files_are_read_or_refused(read, workbook, packed, at, noise):
    content = workbook(a=[["t", "n"], [1, 2]]) if packed else CLEAN.encode()
    at %= len(content)
    with contextlib.suppress(InputError):
        read(content[:at] + noise + content[at + len(noise) :])
