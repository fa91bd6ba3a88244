"""From the bytes of a file to a header and its rows: the separator, the sheet and the titles above."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from transcribe.data.archives import unpacked
from transcribe.data.dates import is_date
from transcribe.data.numerals import is_gap, is_number
from transcribe.data.periods import spells_period
from transcribe.data.workbook import MAX_CELLS, read_sheets
from transcribe.errors import FieldError, quoted, suggest
from transcribe.text import decode

HEADER_WITHIN = 200  # rows
_SEPARATORS = "\t;|, "  # of two that fit equally well, the first is less likely to be there by chance
_NO_COMMENT = re.compile(r"#(\d+|N/A|[A-Z/0]+[!?]|#{3,})")  # a label such as #3, or a spreadsheet's error


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def is_comment(self) -> bool:
        return self.cells[0].startswith("#") and not _NO_COMMENT.fullmatch(self.cells[0])


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[Row]  # all that are below the header and not blank, padded to its width
    separator: str  # empty in a workbook
    widths: dict[int, int]  # the number of cells on each line that has too few or too many
    source: "Table | None" = None  # the table with one column a date that this one was made from

    def has(self, name: str) -> bool:
        return _key(name) in map(_key, self.header)

    def field(self, column: int, line: int | None = None) -> str:
        name = quoted(self.header[column]) if self.header[column] else column + 1
        return f"column {name}" if line is None else f"line {line}, column {name}"

    def column(self, name: str, remedy: str) -> int:
        found = [k for k, header in enumerate(self.header) if header == name]
        found = found or [k for k, header in enumerate(self.header) if _key(header) == _key(name)]
        if not found:
            known = [header[:60] for header in self.header if header]
            raise FieldError(f"column {quoted(name)}", f"is not in the file. {remedy} {suggest(name, known)}")
        if len(found) > 1:
            raise FieldError(f"column {quoted(name)}", f"stands {len(found)} times in the header. Keep one.")
        return found[0]


def folded(text: str) -> str:
    """Text without the differences that a reader does not see, and without letter case."""
    visible = (c for c in unicodedata.normalize("NFKC", text) if unicodedata.category(c) != "Cf")
    return " ".join("".join(visible).replace("’", "'").casefold().split())


def _key(header: str) -> str:
    return folded(header.replace("_", " ")).lstrip("# ")


def holds_value(cells: Iterable[str]) -> bool:
    return any(is_number(cell) or is_date(cell) for cell in cells)


def header_times(cells: Sequence[str]) -> dict[int, str]:
    """The dates, weeks and months among headers, by column. R puts an X in front of each."""
    bare = enumerate(re.sub(r"^[Xx_](?=\d)", "", cell) for cell in cells)
    return {k: cell for k, cell in bare if is_date(cell) or spells_period(cell)}


def _heads_dates(row: Row, below: Sequence[Row]) -> bool:
    """Whether the row is a header with one column a date: it has dates where those below have numbers."""
    cells = row.cells[:100]
    times = header_times(cells)
    if len(times) < 2 or any(is_number(cell) for k, cell in enumerate(cells) if k not in times):
        return False
    for other in below:
        if under := [cell for k, cell in enumerate(other.cells[:100]) if k in times and not is_gap(cell)]:
            return sum(is_number(cell) and not is_date(cell) for cell in under) > len(under) / 2
    return False


def read_table(
    content: bytes, source: object, names: Sequence[str], sheet: str | None, member: str | None = None
) -> Table:
    """`names` are headers that the table should have. They tell its header from a title."""
    content = unpacked(content, member)
    if content.startswith(b"PK\3\4"):
        return _from_workbook(content, names, sheet)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise FieldError("workbook", "is an old xls file, or has a password. Save it as plain xlsx or CSV.")
    if sheet is not None:
        raise FieldError("--sheet", "is for xlsx files, and this one is text. Leave it out.")
    text = decode(content, source)
    if max(map(text.count, "\t;|,")) + text.count("\n") > MAX_CELLS:
        raise _too_many_cells()
    head = text[:300_000]
    heads = {s: list(islice(_split(head, s, lenient=True), HEADER_WITHIN + 20)) for s in _SEPARATORS}
    found = {separator: _header(rows, names) for separator, rows in heads.items()}
    separator = max(found, key=lambda separator: found[separator][0])
    return _table(_split(text, separator), found[separator][1], separator)


def _from_workbook(content: bytes, names: Sequence[str], sheet: str | None) -> Table:
    sheets = {}
    for name, rows in read_sheets(content, sheet).items():
        sheets[name] = [Row(line, cells) for line, cells in enumerate(rows, 1) if any(cells)]
    found = {name: _header(rows[: HEADER_WITHIN + 20], names) for name, rows in sheets.items()}
    best = max((rank[:2] for rank, _ in found.values()), default=())
    fitting = [name for name, (rank, _) in found.items() if rank and rank[:2] == best]
    if len(fitting) > 1:
        listed = ", ".join(map(quoted, fitting))
        raise FieldError("workbook", f"has tables in {listed}. Choose one with --sheet.")
    return _table(sheets[fitting[0]], found[fitting[0]][1], "") if fitting else _table([], None, "")


def _split(text: str, separator: str, lenient: bool = False) -> Iterator[Row]:
    """The rows that are not blank. `lenient` stops at a fault, which may be the wrong separator's."""
    lines: Iterable[str] = io.StringIO(text)
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            if any(cells):
                if separator == " " and cells[0] == "#" and not holds_value(cells):
                    cells[:2] = ["".join(cells[:2])]  # numpy and gnuplot write the header as a comment
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error:
        if not lenient:
            raise FieldError(f"line {line}", "has an endless cell. Close its quotation mark.") from None


def _header(rows: list[Row], names: Sequence[str]) -> tuple[tuple[int, ...], Row | None]:
    """The row that is most like a header, and a rank by which to compare other readings of the file."""
    keys = set(map(_key, names))
    valued = [len(row.cells) > 1 and holds_value(row.cells[:100]) for row in rows]
    wide = next((k for k, row in enumerate(rows) if _heads_dates(row, rows[k + 1 : k + 21])), len(rows))
    valued = [holds and k != wide for k, holds in enumerate(valued)]
    filled = [sum(map(bool, row.cells)) for row in rows]
    titles = [frozenset(map(_key, row.cells)) for row in rows]
    # A row of units is no header, nor is a row that repeats an earlier one.
    eligible = [
        len(row.cells) > 1
        and not all(cell[0] in "([" for cell in row.cells if cell)
        and titles[k] not in titles[:k]
        for k, row in enumerate(rows)
    ]
    best: tuple[tuple[int, ...], Row | None] = ((), None)
    for k, row in enumerate(rows[:HEADER_WITHIN]):
        if not eligible[k] or (valued[k] and k and valued[k - 1] and filled[k] <= filled[k - 1]):
            continue
        if valued[k] and k > wide:  # the name of a series may be a row's label too
            continue
        below = []
        for j in range(k + 1, min(k + 21, len(rows))):
            if valued[j]:
                below.append(j)
            elif eligible[j] and filled[j] >= filled[k] and not rows[j].cells[0].startswith("#"):
                break  # the rows after it are its own
        named = len(keys & titles[k])
        if named or (below and not valued[k]):
            fits = sum(len(rows[j].cells) == len(row.cells) and filled[j] <= filled[k] + 1 for j in below)
            rank = (named, bool(below), round(4 * fits / max(len(below), 1)), len(below) > 1, k + 1 in below)
            if rank > best[0]:
                best = (rank, row)
    return best


def _table(rows: Iterable[Row], header: Row | None, separator: str) -> Table:
    if header is None or not any(map(_key, header.cells)):
        raise FieldError(
            "header",
            "none was found. The file needs a row of column names, then a row for each time, with cells"
            " split by commas, semicolons, tabs or spaces. Dates in a header go as in 2020-03-18 or"
            " 2020-W12.",
        )
    names = [header.cells[0].lstrip("# "), *header.cells[1:]]
    while len(names) > 2 and not names[-1]:
        names.pop()
    width, body, widths = len(names), [], {}
    for row in rows:
        if row.line < header.line:
            values = sum(holds_value([cell]) for cell in row.cells[:100])
            if values > 1 and len(row.cells) == len(header.cells) and not row.cells[0].startswith("#"):
                cause = f"looks like data, above the header on line {header.line}."
                raise FieldError(f"line {row.line}", f"{cause} Keep one table, header first.")
        elif row.line > header.line:
            if len(row.cells) != width:
                if separator and (len(row.cells) < width or any(row.cells[width:])):
                    widths[row.line] = len(row.cells)
                row.cells.extend([""] * (width - len(row.cells)))
            body.append(row)
            if len(body) * width > MAX_CELLS:
                raise _too_many_cells()
            if separator and "\n" in "".join(row.cells):
                _require_closed_quotes(row, separator, width)
    return Table(names, body, separator, widths)


def _require_closed_quotes(row: Row, separator: str, width: int) -> None:
    """A stray quotation mark makes one cell of the rows that follow it."""
    for line in (line for cell in row.cells for line in cell.split("\n")[1:]):
        cells = [cell.strip() for cell in line.split(separator)]
        if len(cells) >= width and holds_value(cells):
            raise FieldError(f"line {row.line}", "opens a quotation that runs over other rows. Close it.")


def _too_many_cells() -> FieldError:
    return FieldError("table", f"is over the limit of {MAX_CELLS} cells. Remove rows or columns.")
