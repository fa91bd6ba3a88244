"""Which column, or columns, give the time of a row."""

import re
from collections.abc import Collection
from itertools import pairwise

from transcribe.data.calendars import Calendar, coded_calendar, split_calendar
from transcribe.data.dates import is_date
from transcribe.data.periods import NUMERIC, YEARS, part_named, part_of, period_named, period_of
from transcribe.data.selection import Selection, filtered
from transcribe.data.table import Table, folded, holds_value
from transcribe.errors import FieldError, quoted

_TIME = re.compile(r"(t|times?|temps|dates?|days?|jours?|weeks?|semaines?|months?|years?|hours?)( ?[(\[].*)?")
_SPLITS = (("year", "month", "day"), ("year", "week"), ("year", "month"))
_RANGES = {"year": YEARS, "month": range(1, 13), "week": range(54), "day": range(1, 32)}
_REMEDY = "Name the column of times with --time."


def time_of(
    table: Table, taken: Collection[int], selection: Selection, warnings: list[str]
) -> tuple[int, Calendar | None]:
    """The column of times. A calendar comes with it unless its cells are dates or numbers as they stand."""
    if selection.time is None:
        found = _found(table, taken, selection)
    elif "," in selection.time and not table.has(selection.time):
        found = _listed(table, selection.time)
    else:
        found = _named(table, table.column(selection.time, _REMEDY), taken, selection, warnings)
    if isinstance(found, int):
        return found, coded_calendar(table, found, selection, warnings)
    return [*found.values()][-1], split_calendar(table, found, selection, warnings)


def _sample(table: Table, column: int) -> list[str]:
    return [row.cells[column] for row in table.rows[:: len(table.rows) // 50 + 1]]


def _splits(table: Table, taken: Collection[int]) -> list[dict[str, int]]:
    """Sets of columns that make a date together, the finest first."""
    parts: dict[str, list[int]] = {}
    for column, header in enumerate(table.header):
        if column not in taken and (part := part_named(header)):
            numbers = {part_of(cell) for cell in {row.cells[column] for row in table.rows}} - {None}
            # A stray value is reported with its line. Many show a running count, or something else.
            strays = sum(number not in _RANGES[part] for number in numbers)
            if strays < len(numbers) and strays <= max(1, len(numbers) / 10):
                parts.setdefault(part, []).append(column)
    single = {part: columns[0] for part, columns in parts.items() if len(columns) == 1}
    splits = [{part: single[part] for part in split} for split in _SPLITS if single.keys() >= {*split}]
    both = {"week", "month"} <= single.keys()
    if both and all((part_of(row.cells[single["week"]]) or 0) <= 6 for row in table.rows):
        return [split for split in splits if "day" in split]  # these may be weeks of the month
    return splits


def _found(table: Table, taken: Collection[int], selection: Selection) -> int | dict[str, int]:
    dated, numbered, coded = [], [], []
    for column, header in enumerate(table.header):
        cells = [] if column in taken else _sample(table, column)
        dates = [is_date(cell) for cell in cells if holds_value([cell])]
        periods = [period for cell in cells if (period := period_of(cell))]
        if not (period_named(header) or selection.weeks):
            periods = [period for period in periods if period.form not in NUMERIC]
            periods = [] if all(period.may_be_season for period in periods) else periods
        if sum(dates) > max(len(dates) / 2, len(periods)):
            dated.append(column)
        elif _TIME.fullmatch(folded(header)) and dates and len(periods) <= len(dates) / 2:
            numbered.append(column)
        elif len(periods) > sum(any(map(str.isdigit, cell)) for cell in cells) / 2:
            coded.append(column)
    splits = [split for split in _splits(table, taken) if not _runs_on(table, split)]
    weekly = [column for column in coded if period_named(table.header[column]) == "week"]
    if splits or coded:  # a year or a week is then only a part of the time
        wider = ("year", "month") if weekly or splits else ("year",)
        parts = {column for split in splits for column in split.values()}
        numbered = [k for k in numbered if k not in parts and part_named(table.header[k]) not in wider]
    numbered = [k for k in numbered if not any(_repeats(table, k, column) for column in weekly)]
    found = dated + numbered
    if not found and splits and (not weekly or [*splits[0]][-1] != "month"):
        return splits[0]
    found = found or weekly or coded
    found = found or [k for k, name in enumerate(table.header) if k not in taken and _counts(name, table, k)]
    if len(found) == 1 and not (splits and _is_weekday(table, found[0])):
        return found[0]
    found = sorted({*found, *(column for split in splits for column in split.values())})
    names = ", ".join(quoted(table.header[k]) for k in (found or range(len(table.header)))[:20])
    cause = "several columns may hold the times" if found else "no column is plainly one of dates or times"
    raise FieldError("time", f"{cause}. Name one of {names} with --time, or several as in --time year,week.")


def _runs_on(table: Table, split: dict[str, int]) -> bool:
    """Whether week 14 of one year follows week 13 of the year before: it counts from some other start."""
    year, last = split["year"], [*split.values()][-1]
    pairs = {(part_of(a), part_of(b)) for a, b in {(row.cells[year], row.cells[last]) for row in table.rows}}
    known = sorted((a, b) for a, b in pairs if a is not None and b is not None)
    steps = [(later[0] - earlier[0], later[1] - earlier[1]) for earlier, later in pairwise(known)]
    return len(split) == 2 and (1, 1) in steps and all(step > 0 for _, step in steps)


def _repeats(table: Table, column: int, coded: int) -> bool:
    """Whether the column only repeats the numbers of coded weeks, which are of several years."""
    periods = {(period_of(a), part_of(b)) for a, b in {(r.cells[coded], r.cells[column]) for r in table.rows}}
    known = [(period, number) for period, number in periods if period]
    return len({period.year for period, _ in known}) > 1 and all(p.number == number for p, number in known)


def _is_weekday(table: Table, column: int) -> bool:
    cells = _sample(table, column)
    return part_named(table.header[column]) == "day" and all((part_of(cell) or 8) <= 7 for cell in cells)


def _counts(header: str, table: Table, column: int) -> bool:
    return part_named(header) not in (None, "year") and holds_value(_sample(table, column))


def _listed(table: Table, names: str) -> dict[str, int]:
    """By their headers, or failing that in the order year, week or year, month, day."""
    columns = [table.column(name.strip(), _REMEDY) for name in names.split(",")]
    parts = [part_named(table.header[column]) for column in columns]
    for split in (split for split in _SPLITS if len(split) == len(columns) == len({*columns})):
        if {*parts} == {*split}:
            return {part: columns[parts.index(part)] for part in split}
        if all(part in (None, wanted) for part, wanted in zip(parts, split, strict=True)):
            return dict(zip(split, columns, strict=True))
    raise FieldError("--time", f"{quoted(names)} is no date. Name year,week or year,month or year,month,day.")


def _named(
    table: Table, column: int, taken: Collection[int], selection: Selection, warnings: list[str]
) -> int | dict[str, int]:
    """A week, month or day stays a plain number for as long as it puts the rows in their true order."""
    if part_named(table.header[column]) in (None, "year"):
        return column
    split = next((split for split in _splits(table, taken) if [*split.values()][-1] == column), None)
    if split is None or (selection.weeks and "week" in split):
        return split or column
    rows = filtered(table, table.rows, selection.where, [])
    read = [[*map(part_of, cells)] for cells in {tuple(row.cells[k] for k in split.values()) for row in rows}]
    dates = sorted({tuple(part or 0 for part in date) for date in read if None not in date})
    names, part = ",".join(table.header[k] for k in split.values()), [*split][-1]
    spelled = not any(holds_value([row.cells[column]]) for row in rows)
    if not spelled and all(earlier[-1] < later[-1] for earlier, later in pairwise(dates)):
        if part != "day" and len({date[0] for date in dates}) == 1:
            reading = f"is read as plain numbers, so t counts {part}s"
            warnings.append(f"{table.field(column)} {reading}. For dates, give --time {names}.")
        return column
    reading = f"so they are dated as by --time {names}, and t counts days"
    warnings.append(f"{table.field(column)} alone does not order the rows, {reading}.")
    return split
