"""A parameter's values from a CSV file."""

import pytest

import transcribe
from transcribe import InputError

MATRIX = [[8, 5, 1.5], [2.25, 7, 0], [1, 3, 4]]
AGES = '["young", "adult", "old"]'


def values(folder, text, key="C[age, age]", members=AGES, encoding="utf-8"):
    (folder / "c.csv").write_bytes(text.encode(encoding))
    (folder / "mine.toml").write_text(
        f'time.end = 1\nsets.age = {members}\nparameters."{key}".file = "c.csv"\n'
        "states.x = { initial = 1, rate = 0 }"
    )
    return transcribe.load(folder / "mine.toml").to_dict()["parameters"][key]


@pytest.mark.parametrize(
    "text",
    [
        "8,5,1.5\n2.25,7,0\n1,3,4",
        "young,adult,old\r\n8,5,1.5\r\n2.25,7,0\r\n1,3,4\r\n\r\n,,\r\n",
        ",old,young,adult\nadult,0,2.25,7\nYoung,1.5,8,5\nold,4,1,3\n",
        '"","V1","V2","V3"\n"1",8,5,1.5\n"2",2.25,7,0\n"3",1,3,4\n',
        ",0,1,2\n0,8,5,1.5\n1,2.25,7,0\n2,1,3,4\n",
        "sep=;\nage;young;adult;old\nyoung;8;5;1,5\nadult;2,25;7;0\nold;1;3;4\n",
        "Contacts a day\n\nyoung\tadult\told\n8\t5\t1.5\n2.25\t7\t0\n1\t3\t4\nSynthetic\n",
        "# synthetic\n  8     5  1.5e0\n  2.25  7  0\n  1     3  4\n",
        "old,adult,young,age,note\n4,3,1,old,x\n1.5,5,8,young,y\n0,7,2.25,adult,z\n",
        "young adult old\nyoung 8 5 1.5\nadult 2.25 7 0\nold 1 3 4\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_matrix_as_programs_write_it(text, encoding, tmp_path, caplog):
    assert values(tmp_path, text, encoding=encoding) == MATRIX
    assert not caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "old,young\n3,4\n2,9",
        ",old,young\n0,3,4\n1,2,9",
        "old,3,4\nyoung,2,9",
        '"","V1","V2"\n"old",3,4\n"young",2,9',
        "# old young\n3 4\n2 9",
        "old,young\n1/day,1/day\n3,4\n2,9",
    ],
)
def test_a_square_table_has_one_order_both_ways(text, tmp_path, caplog):
    assert values(tmp_path, text, members='["young", "old"]') == [[9, 2], [4, 3]]
    assert "read in the order of the" in caplog.text


@pytest.mark.parametrize(
    ("members", "text"),
    [
        ('["north_east", "south_west"]', "region,n\nSouth West,5\nNorth East,2"),
        ('["north_east", "south_west"]', "SouthWest,North-East\n5,2"),
        ('["north_east", "south_west"]', ",region,n\n0,south.west,5\n1,north.east,2"),
        ('["north_east", "south_west"]', "n,region,note\n5,South West,a\n2,North East,b"),
        ('["ile_de_france", "rhone"]', "Rhône,5\nÎle-de-France,2"),
        ('["0-64", "65+"]', "X65.,X0.64\n5,2"),
        ('["1-14", "11-4"]', "11_4,5\n1_14,2"),
        ('["a", "A"]', "A,5\na,2"),
        (2, '"",age,n\n1,2,5\n2,1,2'),
    ],
)
def test_labels_match_as_a_reader_matches_them(members, text, tmp_path, caplog):
    assert values(tmp_path, text, "n[age]", members) == [2, 5]
    assert not caplog.text


@pytest.mark.parametrize("text", ["SW,5\nNE,2", ",n\n1,5\n0,2"])
def test_labels_that_are_no_members_are_named(text, tmp_path, caplog):
    assert values(tmp_path, text, "n[age]", '["north_east", "south_west"]') == [5, 2]
    assert "no members, so they are read in the set's order: 'north_east, south_west'" in caplog.text


def test_a_gap_in_the_first_row_of_a_list_is_no_header(tmp_path):
    with pytest.raises(InputError, match="line 2: has a gap"):
        values(tmp_path, "age,n\nold,NA\nyoung,4\nadult,5", "n[age]")


def test_a_transposed_table_is_refused(tmp_path):
    with pytest.raises(InputError, match="Transpose the table"):
        values(tmp_path, ",a,b\nx,1,2\ny,3,4", "C[age, town]", '["a", "b"]\nsets.town = ["x", "y"]')


def test_numbered_members_may_label_the_rows_and_columns(tmp_path):
    text = "age,3,1,2\n2,0,2.25,7\n1,1.5,8,5\n3,4,1,3\n"
    assert values(tmp_path, text, members=3) == MATRIX
    assert values(tmp_path, "1,2,3\n4,5,6\n7,8,9", members=3)[0] == [1, 2, 3]


@pytest.mark.parametrize(
    "text",
    ["4\n5\n6", "n\n4\n5\n6", "4,5,6", "old,young,adult\n6,4,5", "age,n\nold,6\nyoung,4\nadult,5", "n,4,5,6"],
)
def test_a_list_runs_down_or_across(text, tmp_path):
    assert values(tmp_path, text, "n[age]") == [4, 5, 6]


@pytest.mark.parametrize("text", ["b,a\n5,4", "b,5\na,4", "4,5", "4\n5"])
def test_a_list_of_two_is_not_mistaken_for_a_label_and_a_value(text, tmp_path):
    assert values(tmp_path, text, "n[age]", '["a", "b"]') == [4, 5]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,2,3\n4,5\n7,8,9", "line 2: has 2 values. Give 3"),
        ("1,2,3,0\n4,5,6,0\n7,8,9,0", "line 1: has 4 values"),
        ("1,2,3\n4,5,6", "too few rows"),
        ("young,adult,old\n1,2,3\n4,5,6", "too few rows"),
        (",0,1,2\n0,1,2,3\n1,4,5,6", "too few rows"),
        ("", "too few rows"),
        ("1,2,3\n4,5,6\n7,8,9\n12,15,18", "too many rows"),
        (",young,adult,old\nyoung,1,2,3\nadult,4,5,6\nold,7,8,9\ntotal,12,15,18", "too many rows"),
        ("#DIV/0!,2,3\n4,5,6\n7,8,9", "line 1: '#DIV/0!' is not a number"),
        ("1,2,3\n4,,6\n7,8,9", "line 2: has a gap"),
        ("1,2,3\n4,five,6\n7,8,9", "line 2: 'five' is not a number"),
        ("young,adult,aged\n1,2,3\n4,5,6\n7,8,9", "but not 'old'"),
        ("old,young\n1,2,3\n4,5,6\n7,8,9", "but not 'adult'"),
        ("1;2;3\n4;1,234;6\n7;8;9", "Write it as in 1234"),
    ],
)
def test_a_wrong_table_is_refused_with_its_place(text, words, tmp_path):
    with pytest.raises(InputError, match=r"mine.toml: parameters.C\[age, age\]: c.csv: ") as caught:
        values(tmp_path, text)
    assert words in str(caught.value)


def test_the_statement_keeps_the_values_and_needs_the_file_no_more(tmp_path):
    values(tmp_path, "8,5,1.5\n2.25,7,0\n1,3,4")
    transcribe.load(tmp_path / "mine.toml").save(tmp_path / "saved.toml")
    (tmp_path / "c.csv").unlink()
    assert transcribe.load(tmp_path / "saved.toml").parameters["C[adult,young]"] == 2.25
    with pytest.raises(InputError, match=r"c\.csv: cannot be read"):
        transcribe.load(tmp_path / "mine.toml")
