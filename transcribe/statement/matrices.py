"""An indexed parameter's values from a CSV file. They go into the statement, so a record needs no file."""

import csv
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from transcribe.data.numerals import is_number, read_numbers
from transcribe.data.table import Row
from transcribe.errors import FieldError, InputError, quoted, warn
from transcribe.statement.labels import bare, names_any, only_count, order, places
from transcribe.statement.members import Sets, sets_named
from transcribe.text import read_text

MAX_MATRIX_BYTES = 10_000_000
_COMMENT = re.compile(r'[" ]*(sep=|#(?!N/A|[A-Z/0]+[!?]))')  # #DIV/0! is a spreadsheet's failed cell
_ONE_UNNAMED = [""]  # the other side of a list of values


def with_matrices(tables: dict[str, Any], folder: Path) -> dict[str, Any]:
    for key, entry in tables.get("parameters", {}).items():
        if isinstance(entry, Mapping) and "file" in entry and (names := sets_named(key)):
            sets, field = Sets(tables.get("sets", {})), f"parameters.{key}"
            for name in names:
                sets.require(name, field)
            if len(entry) > 1 or len(names) > 2:
                raise FieldError(field, "takes a file only by itself, over one or two sets. Use lists.")
            path = folder / Path(str(entry["file"])).expanduser()
            doubts: list[str] = []
            try:
                tables["parameters"][key] = _values(path, doubts, *(sets.members[name] for name in names))
            except InputError as error:
                where = f"{entry['file']}: " * isinstance(error, FieldError)
                raise FieldError(field, f"{where}{error}") from None
            for doubt in doubts:
                warn(f"{field}: {entry['file']}: {doubt}")
    return tables


def _values(path: Path, doubts: list[str], down: list[str], across: list[str] | None = None) -> list[Any]:
    rows, separator = _rows(read_text(path, MAX_MATRIX_BYTES), across or down)
    if across:
        return _matrix(rows, separator, down, across, doubts).tolist()
    # A list of values may run along one row. Down a column, a row has at most a label and a number.
    in_a_row = rows and len(down) > 1 and sum(map(is_number, rows[-1].cells)) == len(down)
    columns = enumerate(zip(*(row.cells for row in rows[-len(down) :]), strict=False))
    labelled = any(_name_all([*cells], down) for k, cells in columns if not (k and is_number(cells[0])))
    labelled |= len(rows) > len(down) and not rows[-len(down) - 1].cells[0]  # the corner above an index
    shape = (_ONE_UNNAMED, down) if in_a_row and not labelled else (down, _ONE_UNNAMED)
    return _matrix(rows, separator, *shape, doubts).ravel().tolist()


def _rows(text: str, members: list[str]) -> tuple[list[Row], str]:
    """Without blank rows, comments, and notes under the table. NumPy writes a header as a comment."""
    every = [(n, line.strip(" ")) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')]
    lines = [(number, line) for number, line in every if not _COMMENT.match(line)]
    separator = next((mark for mark in "\t;|," if 2 * sum(mark in x for _, x in lines) > len(lines)), " ")
    for number, line in every[: every.index(lines[0]) if lines else 0][-1:]:
        if _name_all(re.split(r"\s*[\t;|,]\s*" if separator != " " else r"\s+", line.lstrip("# ")), members):
            lines.insert(0, (number, line.lstrip("# ")))
    rows = []
    for number, line in lines:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=separator != "\t"))
        except csv.Error as error:
            raise FieldError(f"line {number}", f"cannot be read ({error}). Save the file as CSV.") from None
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        rows += [Row(number, cells)] if cells else []
    while len(rows) > 1 and len(rows[-1].cells) == 1 < len(rows[-2].cells) and not _has_numbers(rows[-1]):
        rows.pop()
    return rows, separator


def _matrix(
    rows: list[Row], separator: str, down: list[str], across: list[str], doubts: list[str]
) -> np.ndarray:
    """The last rows hold the numbers. A header and a column of labels may put them in another order."""
    header, body = _header_and_body(rows, down, across)
    header, body = _without_other_columns(header, body, down, across)
    labelled = _has_labels(header, body, down, len(across))
    values = _numbers([Row(line, cells[labelled:]) for line, cells in body], len(across), separator)
    labels = [row.cells[0] for row in body] * labelled
    is_title = len(header) < len(across) and not names_any(header, across)
    titles = [] if is_title else header[-len(across) :]
    sides = {"rows": (labels, down), "columns": (titles, across)}
    return values[np.ix_(*_orders(sides, doubts))]


def _orders(sides: dict[str, tuple[list[str], list[str]]], doubts: list[str]) -> list[list[int]]:
    """`sides` has the labels and the members of the rows, and of the columns."""
    found = {side: order(*pair, f"the {side}") if len(pair[1]) > 1 else [0] for side, pair in sides.items()}
    orders = []
    for (side, (given, members)), other in zip(sides.items(), reversed(sides), strict=True):
        beside, unknown = sides[other], bool(given) and not only_count(given)
        if not found[side] and unknown and _name_all(given, beside[1]):
            remedy = "Transpose the table, or swap the sets in the parameter's key."
            raise FieldError(f"the {side}", f"name the members of the other set. {remedy}")
        # A square table lists its members in one order, both ways.
        follows = places(beside[0], members) if sorted(members) == sorted(beside[1]) else None
        orders.append(taken := found[side] or follows or [*range(len(members))])
        if not found[side] and (unknown or taken != sorted(taken)):
            labelled = f"are labelled {quoted(', '.join(given))}, which are no members"
            cause = labelled if unknown else "have no names"
            read = quoted(", ".join(member for _, member in sorted(zip(taken, members, strict=True))))
            whose = f"the order of the {other}" if follows else "the set's order"
            doubts.append(f"the {side} {cause}, so they are read in {whose}: {read}. Label them by member.")
    return orders


def _has_numbers(row: Row) -> bool:
    return any(map(is_number, row.cells))


def _name_all(labels: list[str], members: list[str]) -> bool:
    return len(labels) == len(members) and places(labels, members) is not None


def _may_be_header(row: Row, across: list[str]) -> bool:
    """Numbers can head columns too, as the members' names or after an empty corner."""
    corner, last = row.cells[0], row.cells[-1]
    return not is_number(last) or not corner or _name_all(row.cells[-len(across) :], across)


def _starts_with_header(rows: list[Row]) -> bool:
    """Beyond doubt: its first row has no number, or is an empty corner above labels."""
    corner = rows[0].cells[0] == "" != rows[-1].cells[0]
    return corner or not _has_numbers(rows[0])


def _header_and_body(rows: list[Row], down: list[str], across: list[str]) -> tuple[list[str], list[Row]]:
    count = len(down)
    above, body = rows[:-count], rows[-count:]
    labelled = _name_all([row.cells[0] for row in body], down) and down is not _ONE_UNNAMED
    too_few = len(body) < count or (_starts_with_header(body) and not labelled)
    # A row of numbers above the body is never dropped, be it under a header or beneath a note.
    too_many = above and not _may_be_header(above[-1], across)
    too_many = too_many or any(all(map(is_number, row.cells[-len(across) :])) for row in above[:-1])
    if too_few or too_many:
        cause = f"has too {'few' if too_few else 'many'} rows of numbers."
        raise FieldError("the table", f"{cause} Give {count}, with no totals, or correct the set.")
    named = [row for row in above if _name_all(row.cells[-len(across) :], across)]  # units may lie between
    return (named or above)[-1].cells if above else [], body


def _without_other_columns(
    header: list[str], body: list[Row], down: list[str], across: list[str]
) -> tuple[list[str], list[Row]]:
    """Where some column names every row, and the columns of values are plain to see, the rest are notes."""
    if any(len(row.cells) != len(header) for row in body):
        return header, body
    wanted = {*map(bare, across)} - {""}
    named = [k for k, title in enumerate(header) if bare(title) in wanted]
    # A column with no title is an index, which may pass for numbered members, so it comes last.
    others = sorted({*range(len(header))} - {*named}, key=lambda k: (not header[k], k))
    labels = [k for k in others if _name_all([row.cells[k] for row in body], down)]
    if across is _ONE_UNNAMED:
        titled = [k for k in others if header[k] and k not in labels[:1]]
        named = [k for k in titled if any(is_number(row.cells[k]) for row in body)]
    if len(named) != len(across) or not labels:
        return header, body
    kept = [labels[0], *named]
    return [header[k] for k in kept], [Row(line, [cells[k] for k in kept]) for line, cells in body]


def _has_labels(header: list[str], body: list[Row], down: list[str], width: int) -> bool:
    firsts = [row.cells[0] for row in body]
    if not any(map(is_number, firsts)):
        return True
    if any(len(row.cells) != width + 1 for row in body):
        return False
    empty_corner = header[:1] == [""]
    return empty_corner or _name_all(firsts, down) or not all(map(is_number, firsts))


def _numbers(body: list[Row], width: int, separator: str) -> np.ndarray:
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
