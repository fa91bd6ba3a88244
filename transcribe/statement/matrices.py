"""An indexed parameter's values from a CSV file. They go into the statement, so a record needs no file."""

import csv
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from transcribe.data.numerals import is_number, read_numbers
from transcribe.data.table import folded
from transcribe.errors import FieldError, InputError, quoted
from transcribe.statement.members import Sets, sets_named
from transcribe.text import read_text

MAX_MATRIX_BYTES = 10_000_000
_COMMENT = re.compile(r'[" ]*(sep=|#(?!N/A|[A-Z/0]+[!?]))')  # #DIV/0! is a spreadsheet's failed cell
_ONE_UNNAMED = [""]  # the other side of a list of values


class _Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def has_numbers(self) -> bool:
        return any(map(is_number, self.cells))


def with_matrices(tables: dict[str, Any], folder: Path) -> dict[str, Any]:
    for key, entry in tables.get("parameters", {}).items():
        if isinstance(entry, Mapping) and "file" in entry and (names := sets_named(key)):
            sets, field = Sets(tables.get("sets", {})), f"parameters.{key}"
            for name in names:
                sets.require(name, field)
            if len(entry) > 1 or len(names) > 2:
                raise FieldError(field, "takes a file only by itself, over one or two sets. Use lists.")
            path = folder / Path(str(entry["file"])).expanduser()
            try:
                tables["parameters"][key] = _values(path, *(sets.members[name] for name in names))
            except InputError as error:
                where = f"{entry['file']}: " * isinstance(error, FieldError)
                raise FieldError(field, f"{where}{error}") from None
    return tables


def _values(path: Path, down: list[str], across: list[str] | None = None) -> list[Any]:
    rows, separator = _rows(read_text(path, MAX_MATRIX_BYTES))
    if across:
        return _matrix(rows, separator, down, across).tolist()
    # A list of values may run along one row. Down a column, a row has at most a label and a number.
    in_a_row = rows and len(down) > 1 and sum(map(is_number, rows[-1].cells)) == len(down)
    in_a_row = in_a_row and not (len(down) == 2 and _name_all([row.cells[0] for row in rows[-2:]], down))
    shape = (_ONE_UNNAMED, down) if in_a_row else (down, _ONE_UNNAMED)
    return _matrix(rows, separator, *shape).ravel().tolist()


def _rows(text: str) -> tuple[list[_Row], str]:
    """Without blank rows, comments, and notes under the table."""
    lines = [
        (number, line.strip(" "))
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(' \t,;|"') and not _COMMENT.match(line)
    ]
    separator = next((mark for mark in "\t;|," if 2 * sum(mark in x for _, x in lines) > len(lines)), " ")
    rows = []
    for number, line in lines:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=separator != "\t"))
        except csv.Error as error:
            raise FieldError(f"line {number}", f"cannot be read ({error}). Save the file as CSV.") from None
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        rows += [_Row(number, cells)] if cells else []
    while len(rows) > 1 and len(rows[-1].cells) == 1 < len(rows[-2].cells) and not rows[-1].has_numbers:
        rows.pop()
    return rows, separator


def _matrix(rows: list[_Row], separator: str, down: list[str], across: list[str]) -> np.ndarray:
    """The last rows hold the numbers. A header and a column of labels may put them in another order."""
    header, body = _header_and_body(rows, len(down), across)
    header, body = _without_other_columns(header, body, down, across)
    labelled = _has_labels(header, body, down, len(across))
    values = _numbers([_Row(line, cells[labelled:]) for line, cells in body], len(across), separator)
    if labelled and down is not _ONE_UNNAMED:
        values = values[_order([row.cells[0] for row in body], down, "the rows")]
    if len(header) >= len(across) > 1:
        values = values[:, _order(header[-len(across) :], across, "the columns")]
    return values


def _name_all(labels: list[str], members: list[str]) -> bool:
    return sorted(map(folded, labels)) == sorted(map(folded, members))


def _may_be_header(row: _Row, across: list[str]) -> bool:
    """Numbers can head columns too, as the members' names or after an empty corner."""
    corner, last = row.cells[0], row.cells[-1]
    return not is_number(last) or not corner or _name_all(row.cells[-len(across) :], across)


def _starts_with_header(rows: list[_Row]) -> bool:
    """Beyond doubt: its first row has no number, or is an empty corner above labels."""
    corner = rows[0].cells[0] == "" != rows[-1].cells[0]
    return corner or not rows[0].has_numbers


def _header_and_body(rows: list[_Row], count: int, across: list[str]) -> tuple[list[str], list[_Row]]:
    above, body = rows[:-count], rows[-count:]
    too_few = len(body) < count or _starts_with_header(body)
    # A row of numbers above the body is never dropped, be it under a header or beneath a note.
    too_many = above and not _may_be_header(above[-1], across)
    too_many = too_many or any(all(map(is_number, row.cells[-len(across) :])) for row in above[:-1])
    if too_few or too_many:
        cause = f"has too {'few' if too_few else 'many'} rows of numbers."
        raise FieldError("the table", f"{cause} Give {count}, with no totals, or correct the set.")
    return above[-1].cells if above else [], body


def _without_other_columns(
    header: list[str], body: list[_Row], down: list[str], across: list[str]
) -> tuple[list[str], list[_Row]]:
    """Where the header names every column and some column every row, the rest are notes."""
    if any(len(row.cells) != len(header) for row in body):
        return header, body
    wanted = {*map(folded, across)}
    named = [k for k, title in enumerate(header) if folded(title) in wanted]
    others = sorted({*range(len(header))} - {*named})
    labels = [k for k in others if _name_all([row.cells[k] for row in body], down)]
    if len(named) != len(across) or not labels:
        return header, body
    kept = [labels[0], *named]
    return [header[k] for k in kept], [_Row(line, [cells[k] for k in kept]) for line, cells in body]


def _has_labels(header: list[str], body: list[_Row], down: list[str], width: int) -> bool:
    firsts = [row.cells[0] for row in body]
    if not any(map(is_number, firsts)):
        return True
    if any(len(row.cells) != width + 1 for row in body):
        return False
    empty_corner = header[:1] == [""]
    return empty_corner or _name_all(firsts, down) or not all(map(is_number, firsts))


def _numbers(body: list[_Row], width: int, separator: str) -> np.ndarray:
    for line, cells in body:
        if len(cells) != width:
            raise FieldError(f"line {line}", f"has {len(cells)} values. Give {width}, one for each member.")
    cells = [cell for row in body for cell in row.cells]
    lines = [row.line for row in body for _ in row.cells]
    try:
        values = read_numbers(cells, lines, "a value", None, [cells], separator in ", ")
    except FieldError as error:  # the remedies that suit observations do not all apply
        cause = error.cause.replace(", or leave the cell blank", "")
        cause = cause.replace("Give --decimal point or --decimal comma", "Write it as in 1234 or 1.2340")
        raise FieldError(error.field.partition(",")[0], cause) from None
    for line in np.array(lines)[np.isnan(values)]:
        raise FieldError(f"line {line}", "has a gap. Give a number, such as 0.")
    return values.reshape(len(body), width)


def _order(labels: list[str], members: list[str], what: str) -> list[int]:
    """Labels that are the members may come in any order. Others say nothing, so the set's order holds."""
    given, wanted = [folded(label) for label in labels], [folded(member) for member in members]
    if sorted(labels) == sorted(members):  # members may differ in case alone
        given, wanted = labels, members
    if sorted(given) == sorted(wanted):
        return [given.index(member) for member in wanted]
    if {*given} & {*wanted} and not all(map(is_number, labels)):
        lacking = [member for member, name in zip(members, wanted, strict=True) if name not in given]
        cause = f"name some members, but not {quoted((lacking or members)[0])}."
        raise FieldError(what, f"{cause} Name each one once.")
    return list(range(len(members)))
