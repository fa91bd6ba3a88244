"""Which rows are observations rather than notes or totals."""

import re
from collections.abc import Collection

from transcribe.data.calendars import Calendar
from transcribe.data.dates import is_date
from transcribe.data.numerals import is_gap, is_number
from transcribe.data.table import Row, Table, folded, holds_value
from transcribe.errors import FieldError, quoted

TOTAL = re.compile(r"(grand |sub-?)?(total[ei]?s?|totaal|sum|somme|summe|gesamt|all|tous|ensemble)\b")


def timed_rows(
    table: Table, time: int, calendar: Calendar | None = None
) -> tuple[list[Row], list[Row], bool]:
    """The rows that have a time, the others, and whether the times are dates."""
    cells = list(dict.fromkeys(row.cells[time] for row in table.rows))
    dates = set(filter(is_date, cells))
    # Large numbers may pass for 20200318 by chance, but not all of them.
    numbers = set(filter(is_number, cells))
    dated = bool(dates - numbers) or bool(numbers and numbers <= dates)
    times = dates if dated else numbers
    timed: list[Row] = []
    others: list[Row] = []
    for row in table.rows:
        if not row.is_comment:
            known = calendar.day(row) is not None if calendar else row.cells[time] in times
            (timed if known else others).append(row)
    if not timed:
        example = next((f", such as {quoted(cell)}" for cell in cells if cell), "")
        cause = f"holds no time that can be read{example}. Write numbers, or dates as 2020-03-18; see --time."
        raise FieldError(table.field(time), cause)
    return timed, others, dated or calendar is not None


def require_regular(table: Table, timed: list[Row], others: list[Row], warnings: list[str]) -> None:
    """Refuse rows whose cells may stand under the wrong header."""
    width = len(table.header)
    inside = [row for row in others if timed[0].line < row.line < timed[-1].line]
    for row in inside:
        full = all(cell or not name for cell, name in zip(row.cells, table.header, strict=False))
        repeated = list(map(folded, row.cells[:width])) == list(map(folded, table.header))
        words = not holds_value(row.cells) and not all(map(is_gap, row.cells))
        if full and words and not repeated and row.line not in table.widths:
            cause = "looks like the header of another table. Keep one in a file."
            raise FieldError(f"line {row.line}", cause)
    short = []
    for row in [*timed, *(row for row in inside if sum(holds_value([cell]) for cell in row.cells) > 1)]:
        count = table.widths.get(row.line, width)
        cause = f"has {count} cells, and the header has {width}."
        if count > width:
            remedy = f"Put quotes round any cell that holds {table.separator!r}, or complete the header."
            raise FieldError(f"line {row.line}", f"{cause} {remedy}")
        if count < width and table.separator == " ":
            raise FieldError(f"line {row.line}", f"{cause} Write NA in a gap, and no space in a header.")
        if count < width:
            short.append(f"line {row.line} {cause}")
    longest = max(timed, key=lambda row: len(row.cells))
    if table.separator and any(len(row.cells) < len(longest.cells) for row in timed):
        warnings.append(f"line {longest.line} has more separators than other rows. Check its cells.")
    if short:
        reading = f"The last cells of such rows ({len(short)}) are read as blank."
        warnings.append(f"{short[0]} {reading} Check them.")


def require_notes(
    table: Table, others: list[Row], last: int, time: int, columns: Collection[int], warnings: list[str]
) -> None:
    """A row with a value and no time is a total, a footer below line `last`, or else a fault."""
    left = []
    for row in others:
        if any(is_number(row.cells[column]) for column in columns):
            cell = row.cells[time]
            total = any(TOTAL.match(folded(text)) for text in (cell, row.cells[0]))
            if not total and (row.line < last or cell[:1].isdigit()):
                cause = f"{quoted(cell) if cell else 'a blank'} is not a time like the others."
                raise FieldError(table.field(time, row.line), f"{cause} Give the row its time, or remove it.")
            left.append(row.line)
    if left:
        warnings.append(f"rows with a value and no time are left out ({len(left)}, from line {left[0]}).")
