"""Counts that start again, as weeks do at New Year. Only the order of the rows shows it."""

from collections.abc import Hashable

import numpy as np

from transcribe.data.dates import date_of
from transcribe.data.groups import group_columns, labels
from transcribe.data.periods import part_named, period_named
from transcribe.data.table import Row, Table
from transcribe.errors import FieldError

# The numbers at which a count may start again.
_LAST = {"week": (52, 53), "month": (12,), "day": (28, 29, 30, 31, 365, 366)}


def _in_file_order(times: np.ndarray, rows: list[Row], spare: list[int]) -> list[dict[float, int]]:
    """For each group, its times and the line of each."""
    series: dict[Hashable, dict[float, int]] = {}
    groups = group_columns(rows, times.tolist(), spare)
    for row, time, label in zip(rows, times.tolist(), labels(rows, groups), strict=True):
        series.setdefault(label, {}).setdefault(time, row.line)
    return list(series.values())


def require_own_years(days: np.ndarray, rows: list[Row], spare: list[int]) -> None:
    """A season's year, kept past New Year, would put January before the December that it follows."""
    for lines in _in_file_order(days, rows, spare):
        order = list(lines)
        steps = np.diff(order)
        if len(steps) < 3 or not 0 < abs(usual := np.median(steps)) <= 31:
            continue
        back = np.flatnonzero((np.sign(usual) * steps < -330) & (np.abs(steps) < 372))
        if len(back) and np.mean(np.abs(steps - usual) <= 3) > 0.6:
            earlier, later = order[back[0]], order[back[0] + 1]
            dates = f"is dated {date_of(later)}, straight after {date_of(earlier)}"
            remedy = "Give each row its own year, not its season's."
            cause = f"{dates}, so the year does not change at New Year."
            raise FieldError(f"line {lines[later]}", f"{cause} {remedy}")


def require_one_cycle(
    times: np.ndarray, table: Table, rows: list[Row], column: int, spare: list[int], warnings: list[str]
) -> None:
    """Weeks 51, 52, 1, 2 are in order, and sorting them by number would put the last first."""
    part = part_named(table.header[column]) or period_named(table.header[column])
    if part not in _LAST or np.any(times % 1) or times.min() < 1 or times.max() > _LAST[part][-1]:
        return
    remedy = f"Add a column for the {'month and the ' * (part == 'day')}year, or number the {part}s on."
    for lines in _in_file_order(times, rows, spare):
        steps = np.diff(order := list(lines))
        for against in (np.flatnonzero(steps < 0), np.flatnonzero(steps > 0)) if len(order) > 2 else ():
            if len(against) == 1 and _wraps(pair := order[against[0] :][:2], part):
                cause = f"{part} {pair[1]:g} follows {part} {pair[0]:g}, so the count starts again"
                cause += " at New Year" * (part != "day")
                raise FieldError(table.field(column, lines[pair[1]]), f"{cause}. {remedy}")
    distinct = np.unique(times)
    if part != "day" and distinct[0] == 1 and distinct[-1] in _LAST[part]:
        gaps = np.diff(distinct)
        if gaps.max() > distinct[-1] / 4 and np.median(gaps) == 1:
            warnings.append(
                f"{table.field(column)} has no row between {distinct[gaps.argmax()]:g} and"
                f" {distinct[gaps.argmax() + 1]:g}, and is sorted by number. That is wrong if it passes New"
                f" Year. {remedy}"
            )


def _wraps(pair: list[float], part: str) -> bool:
    """Whether the lower comes soon after the higher, were the count to start again."""
    low, high = sorted(pair)
    return any(high <= last and low + last - high <= max(last / 6, 3) for last in _LAST[part])
