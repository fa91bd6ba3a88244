"""What the time of a row means: a date, an instant or a plain number."""

import re

import numpy as np

from transcribe.data.dates import read_dates
from transcribe.data.groups import group_columns, labels
from transcribe.data.selection import Selection
from transcribe.data.table import Row, Table, folded
from transcribe.errors import FieldError

_DATE = re.compile("date|datum|fecha|^data$|^jour$")


def dated_times(
    table: Table,
    timed: list[Row],
    rows: list[Row],
    column: int,
    spare: list[int],
    selection: Selection,
    warnings: list[str],
) -> np.ndarray:
    """The day of each of `rows`. With one row a day, the clock tells only when it was published."""
    lines: dict[str, int] = {}
    for row in timed:  # rows that the filter leaves out still show the order of day and month
        lines.setdefault(row.cells[column], row.line)
    known = read_dates(lines, table.field(column), selection.dates)
    stamps = [known[row.cells[column]] for row in rows]
    days = [stamp.day for stamp in stamps]
    daily = len(set(stamps)) == len(set(days))
    if selection.sum and not daily:  # groups may report at different hours
        groups = group_columns(rows, stamps, spare)
        distinct = len(set(stamps)) == len(rows)
        daily = distinct or len(set(zip(days, labels(rows, groups), strict=True))) == len(rows)
    if daily:
        if all(stamp.zone == 0 and 21 / 24 <= stamp.clock <= 23 / 24 for stamp in stamps):
            doubt = "If they mean local midnight, they are a day early."
            warnings.append(f"dates are read as written, in UTC. {doubt}")
        return np.array(days, dtype=float)
    warnings.append("some days have several timestamps, so each time is read with its fraction of a day.")
    # One zone throughout, so that a change to summer time neither stretches nor folds the hours.
    zone = min(stamps, key=lambda stamp: stamp[:2]).zone or 0
    shifts = [0 if stamp.zone is None else zone - stamp.zone for stamp in stamps]
    return np.array(days) + np.round((np.array([stamp.clock for stamp in stamps]) + shifts) * 864e5) / 864e5


def require_plain(times: np.ndarray, table: Table, column: int, warnings: list[str]) -> None:
    """43908 (a spreadsheet's day), 202012 (a week) and 18.03 are dates that pass for numbers."""
    large, whole = times.min() > 20_000, np.all(times % 1 == 0)
    remedy = "If these are dates, write them as 2020-03-18; if weeks, give --weeks"
    if (large or not whole) and _DATE.search(folded(table.header[column])):
        cause = f"holds numbers such as {times[0]:.10g}. {remedy}; if they are times, name the column t."
        raise FieldError(table.field(column), cause)
    if large and whole:
        warnings.append(f"{table.field(column)} is read as plain times, from {times.min():.10g}. {remedy}.")
