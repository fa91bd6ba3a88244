"""An indexed parameter's values from a CSV file. They go into the statement, so a record needs no file."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from transcribe.data.numerals import is_number, read_numbers
from transcribe.data.table import folded
from transcribe.errors import FieldError, InputError, quoted
from transcribe.statement.schema import INDEXED
from transcribe.statement.sets import members_of
from transcribe.text import read_text

MAX_MATRIX_BYTES = 10_000_000

Rows = list[tuple[int, list[str]]]  # each with its line


def with_matrices(tables: dict[str, Any], folder: Path) -> dict[str, Any]:
    for key, entry in tables.get("parameters", {}).items():
        if isinstance(entry, Mapping) and "file" in entry and (indexed := INDEXED.fullmatch(key)):
            sets, field = members_of(tables), f"parameters.{key}"
            names = [(part.split() or [""])[-1] for part in indexed[2].split(",")]
            if len(entry) > 1 or len(names) > 2 or not sets.keys() >= {*names}:
                raise FieldError(
                    field, "takes a file only by itself, and over one or two of [sets]. Correct that."
                )
            try:
                tables["parameters"][key] = _matrix(
                    folder / Path(str(entry["file"])).expanduser(), {k: sets[n] for k, n in enumerate(names)}
                )
            except InputError as error:
                where = f"{entry['file']}: " * isinstance(error, FieldError)
                raise FieldError(field, f"{where}{error}") from None
    return tables


def _rows(text: str) -> tuple[Rows, str]:
    lines = [
        (k, line)
        for k, line in enumerate(text.splitlines(), 1)
        if line.strip(" \t,;") and not line.lstrip('"').startswith(("#", "sep="))
    ]
    separator = next((mark for mark in "\t;|," if lines and mark in lines[-1][1]), " ")
    try:
        rows = [
            (k, next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=separator != "\t")))
            for k, line in lines
        ]
    except csv.Error as error:
        raise FieldError("table", f"cannot be read ({error}). Save it as CSV.") from None
    for _, cells in rows:
        cells[:] = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
    return rows, separator


def _order(labels: list[str], members: list[str], what: str) -> list[int]:
    """Labels that are the members may come in any order. Others say nothing, so the set's order holds."""
    given, wanted = [folded(label) for label in labels], [folded(member) for member in members]
    if sorted(given) == sorted(wanted):
        return [given.index(member) for member in wanted]
    if {*given} & {*wanted} and not all(map(is_number, labels)):
        lacking = next(member for member, name in zip(members, wanted, strict=True) if name not in given)
        raise FieldError(what, f"name some members, but not {quoted(lacking)}. Name each one once.")
    return list(range(len(members)))


def _matrix(path: Path, members: dict[int, list[str]]) -> list[Any]:
    rows, separator = _rows(read_text(path, MAX_MATRIX_BYTES))
    down, across = members[0], members.get(1, [""])
    if (
        len(members) == 1 and len(rows) < len(down) and rows and len(rows[-1][1]) >= len(down)
    ):  # one row of values
        down, across = across, down
    titles, rows = rows[: max(len(rows) - len(down), 0)], rows[-len(down) :]
    numeric = [cells for _, cells in titles if cells and all(map(is_number, cells))]
    named = numeric and len(numeric) == 1 and sorted(map(folded, numeric[0])) == sorted(map(folded, across))
    surplus = (
        titles
        and len(titles[-1][1]) == len(rows[0][1])
        and (titles[-1][1][-1:] != [] and is_number(titles[-1][1][-1]))
        and titles[-1][1][-len(across) :] != across
        and bool(titles[-1][1][0])
    )
    if (
        len(rows) < len(down)
        or ((numeric or surplus) and not named)
        or (not all(is_number(cells[-1]) for _, cells in rows[:1]) and len(rows) > 1 and not titles)
    ):
        raise FieldError(
            "table",
            f"does not have {len(down)} rows of numbers, one for each member. Correct it, or the set.",
        )
    labelled = len(rows[0][1]) == len(across) + 1 and (
        not is_number(rows[0][1][0])
        or sorted(folded(cells[0]) for _, cells in rows) == sorted(map(folded, down))
        or (bool(titles) and not titles[-1][1][0])
    )
    for line, cells in rows:
        if len(cells) != len(across) + labelled:
            raise FieldError(
                f"line {line}",
                f"has {len(cells) - labelled} values where {len(across)} are needed. Give one for each "
                "member.",
            )
    cells, lines = (
        [cell for _, row in rows for cell in row[labelled:]],
        [line for line, _ in rows for _ in across],
    )
    values = read_numbers(cells, lines, "the matrix", None, [cells], separator in ", ").reshape(len(down), -1)
    for line in np.array(lines)[np.isnan(values.ravel())]:
        raise FieldError(f"line {line}", "has a blank. Give a number, such as 0.")
    if labelled:
        values = values[_order([row[0] for _, row in rows], down, "the rows")]
    if titles and len(titles[-1][1]) >= len(across) > 1:
        values = values[:, _order(titles[-1][1][-len(across) :], across, "the columns")]
    return (values if len(members) == 2 else values.ravel()).tolist()
