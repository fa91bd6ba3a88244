"""How the rows of a table are spaced: evenly, by calendar months, or evenly but for rounding."""

import datetime
from dataclasses import dataclass

import numpy as np

from transcribe.data.dates import date_of, day_number

_FIRST_DAY, _LAST_DAY = day_number(datetime.date(1000, 1, 1)), day_number(datetime.date(9000, 1, 1))
_IN_YEARS = np.array([1 / 365.25, 7 / 365.25, 1 / 52, 14 / 365.25, 1 / 26, 28 / 365.25, 1 / 12, 1 / 4])


def usual_step(times: np.ndarray) -> float:
    """The commonest gap between two or more times, and of equally common ones the shortest."""
    gaps = np.sort(np.diff(np.unique(times)))
    kinds = np.cumsum(np.diff(gaps, prepend=gaps[0]) > 1e-6 * gaps)  # equal but for rounding is one kind
    return float(gaps[kinds == np.bincount(kinds).argmax()].mean())


@dataclass(frozen=True)
class Months:
    """Rows that are `step` months apart, on one day of the month. Day 31 is the last of any month."""

    step: int
    day: int

    @staticmethod
    def of(days: np.ndarray) -> "Months | None":
        days = np.unique(days)
        if len(days) < 2 or np.any(days % 1) or np.diff(days).min() < 28:
            return None
        if not _FIRST_DAY < days[0] < days[-1] < _LAST_DAY:
            return None
        dates = [date_of(day) for day in days.tolist()]
        counts = np.array([12 * date.year + date.month for date in dates], dtype=float)
        for day in (31, max(date.day for date in dates)) if len(days) > 2 else (31,):
            if np.array_equal(Months(0, day).moved(days, 0), days):
                return Months(round(usual_step(counts)), day)
        return None

    def moved(self, days: np.ndarray | float, steps: np.ndarray | int) -> np.ndarray:
        """The days that lie this many steps later."""
        months = np.asarray(days).astype(int).astype("datetime64[D]").astype("datetime64[M]")
        month = np.timedelta64(1, "M")
        months = months + self.step * np.asarray(steps) * month
        first, following = ((months + k * month).astype("datetime64[D]").astype(float) for k in (0, 1))
        return np.minimum(first + self.day, following) - 1


def unrounded(times: np.ndarray, anchor: float) -> tuple[np.ndarray, float] | None:
    """The even times, and their step, of which these distinct ones are roundings to a few decimals.

    Where the rounding leaves room, the even times pass through `anchor`.
    """
    units = (10.0**-digits for digits in range(7))
    unit = next((unit for unit in units if np.abs(times / unit - np.round(times / unit)).max() < 1e-4), 1)
    gaps = np.round(np.diff(times) / unit)
    if unit == 1 or len(times) < 4:  # whole numbers are exact
        return None
    usual = np.median(gaps)
    # 0.1, 0.2, 0.3, 0.5 lacks a row. Only where a gap is several units does it show how many are missing.
    counts = np.round(gaps / gaps[np.abs(gaps - usual) <= 1].mean()) if usual > 2 and usual in gaps else None
    counts = np.ones(len(gaps)) if counts is None else counts
    # A few coarse times fit some even step by chance.
    if usual < (2 if len(times) >= 8 else 10) or counts.min() < 1 or np.ptp(gaps / counts) == 0:
        return None
    index = np.append(0, np.cumsum(counts))
    slope = float(np.polyfit(index, times - times[0], 1)[0])
    known = sorted(_IN_YEARS, key=lambda step: abs(step - slope)) if 1000 < times[0] < 3000 else []
    for step in (*known[:2], _narrowest(times, index, slope, 3 * unit / index[-1])):
        offsets = times - step * index
        low, high = offsets.max() - 0.501 * unit, offsets.min() + 0.501 * unit
        if low <= high:
            middle = (low + high) / 2
            through = anchor + step * round((middle - anchor) / step)
            return (through if low <= through <= high else middle) + step * index, float(step)
    return None


def _narrowest(times: np.ndarray, index: np.ndarray, step: float, reach: float) -> float:
    """The step near this one whose worst error is least, which least squares does not quite give."""
    for _ in range(4):
        step = min(step + reach * np.linspace(-1, 1, 21), key=lambda step: np.ptp(times - step * index))
        reach /= 10
    return step
