"""Dates for rows that give a week or a month, or spread their date over several columns."""

import datetime
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

from transcribe.data.dates import day_number
from transcribe.data.periods import NUMERIC, YEARS, Period, part_of, period_named, period_of
from transcribe.data.selection import Selection
from transcribe.data.table import Row, Table
from transcribe.data.weeks import days_of, no_such, week_system
from transcribe.errors import FieldError, quoted

Cells = tuple[str, ...]
_NAME_WEEKS = "give --weeks iso or --weeks mmwr."


@dataclass(frozen=True)
class Calendar:
    columns: tuple[int, ...]
    days: Mapping[Cells, int]  # by the cells of those columns
    unit: str | None  # "month", "iso" or "mmwr"; None for days

    def day(self, row: Row) -> int | None:
        return self.days.get(tuple(row.cells[column] for column in self.columns))


def _lines(table: Table, columns: tuple[int, ...]) -> dict[Cells, int]:
    """Of all rows, since those that a filter leaves out still show how weeks are numbered."""
    lines: dict[Cells, int] = {}
    for row in table.rows:
        if not row.is_comment:
            lines.setdefault(tuple(row.cells[column] for column in columns), row.line)
    return lines


def split_calendar(
    table: Table, parts: Mapping[str, int], selection: Selection, warnings: list[str]
) -> Calendar:
    """`parts` has the column of the year, then that of the week, of the month, or of month and day."""
    columns = tuple(parts.values())
    lines, numbers = _lines(table, columns), {}
    for cells in lines:
        read = [number for cell in cells if (number := part_of(cell)) is not None]
        if len(read) == len(cells) and read[0] in YEARS:
            numbers[cells] = read
    if not numbers:
        cause = f"holds no {' and '.join(parts)} in any row. Write years with four digits, or see --time."
        raise FieldError(table.field(columns[-1]), cause)
    if "day" not in parts:
        periods = {cells: Period([*parts][-1], *read) for cells, read in numbers.items()}
        return _dated(table, columns, periods, lines, [*parts][-1], selection, warnings)
    days = {}
    for cells, (year, month, day) in numbers.items():
        try:
            days[cells] = day_number(datetime.date(year, month, day))
        except ValueError:
            cause = f"year {year}, month {month}, day {day} is no day of the calendar. Correct it, or --time."
            raise FieldError(f"line {lines[cells]}", cause) from None
    return Calendar(columns, days, None)


def coded_calendar(table: Table, column: int, selection: Selection, warnings: list[str]) -> Calendar | None:
    """None unless the column holds weeks or months with their years."""
    lines, field = _lines(table, (column,)), table.field(column)
    periods = {cells: period for cells in lines if (period := period_of(cells[0]))}
    numeric = [cells for cells in lines if cells[0][:1].isdigit()]
    if not periods or len(periods) <= len(numeric) / 2:
        return None
    named = "week" if selection.weeks else period_named(table.header[column])
    forms = {period.form for period in periods.values()}
    if not forms.isdisjoint(NUMERIC) and forms <= {*NUMERIC}:
        periods = _with_zeros(periods, field) if named and forms == {"decimal"} else periods
        if not (periods.keys() >= {*numeric} and _are_codes(periods, named, selection, field, warnings)):
            return None
    elif not named and all(period.may_be_season for period in periods.values()):
        return None
    if forms >= {"week", "month"}:
        raise FieldError(field, "holds both weeks and months. Keep one kind in a file.")
    kind = next(iter(forms & {"week", "month"}), named)
    if kind is None:
        kind = "week" if any(period.number > 12 for period in periods.values()) else "month"
        if kind == "month" and len({period.year for period in periods.values()}) == 1:
            reading = f"{quoted(next(iter(periods))[0])} is read as a month"
            warnings.append(f"{field}: {reading}. If it is a week, {_NAME_WEEKS}")
    return _dated(table, (column,), periods, lines, kind, selection, warnings)


def _with_zeros(periods: dict[Cells, Period], field: str) -> dict[Cells, Period]:
    """A spreadsheet saves 2022.50 as 2022.5, which others write for week 5."""
    tens = {c: p._replace(number=10 * p.number) if len(c[0]) == 6 else p for c, p in periods.items()}
    if any(cells[0][5] == "0" for cells in periods):
        return tens
    if any(len(cells[0]) == 7 and cells[0].endswith("0") for cells in periods):
        return periods
    if tens == periods or any(period.number > 53 for period in tens.values()):
        for year, number in (period[1:] for period in periods.values()):
            if number == 9 and any(p.year == year and p.number == 11 for p in periods.values()):
                cause = f"writes both 1 and 10 as {year}.1. Write them as in {year}-W01 and {year}-W10."
                raise FieldError(field, cause)
        return periods
    return min(tens, periods, key=lambda read: sum(_steps(read)))


def _steps(periods: Mapping[Cells, Period]) -> list[int]:
    """Between neighbours, counted as weeks."""
    return [b - a for a, b in pairwise(sorted({52 * p.year + p.number for p in periods.values()}))]


def _are_codes(
    periods: Mapping[Cells, Period], named: str | None, selection: Selection, field: str, warnings: list[str]
) -> bool:
    """202011 and 2020.11 are plain numbers, unless the header or the user says otherwise."""
    (cell,), period = next(iter(periods.items()))
    possible = period.form == "number" or all(1 <= each.number <= 53 for each in periods.values())
    if not selection.weeks and (len(periods) < 2 or not possible):
        return False
    years = {period.year for period in periods.values()}
    consecutive = Counter(_steps(periods) or [1]).most_common(1)[0][0] == 1
    if selection.weeks or (named and (consecutive or period.form == "number")):
        return len(years) > 1 or not selection.numbered
    if named or (consecutive and len(years) > 1):
        reading = f"{quoted(cell)} is read as a plain number"
        warnings.append(f"{field}: {reading}. If it is week {period.number} of {period.year}, {_NAME_WEEKS}")
    return False


def _dated(
    table: Table,
    columns: tuple[int, ...],
    periods: Mapping[Cells, Period],
    lines: Mapping[Cells, int],
    kind: str,
    selection: Selection,
    warnings: list[str],
) -> Calendar:
    """Each period by its last day: by then its count is complete, and an increment ends at its row."""
    unit = kind
    if kind == "week":
        marked = all(re.fullmatch(r"\d{4}-?[wW]\d\d", "/".join(cells)) for cells in periods)
        header = " ".join(table.header[column] for column in columns)
        weeks = {(period.year, period.number) for period in periods.values()}
        unit = week_system(weeks, selection.weeks, header, marked, warnings)
    days = {}
    for cells, (_, year, number) in periods.items():
        if (span := days_of(year, number, unit)) is None:
            cause = f"{quoted(' '.join(cells))} {no_such(year, number, unit)}"
            raise FieldError(table.field(columns[-1], lines[cells]), cause)
        days[cells] = span[1]
    return Calendar(columns, days, unit)
