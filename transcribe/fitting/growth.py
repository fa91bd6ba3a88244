"""Early growth: a straight line through the logarithm of one series."""

import datetime
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from transcribe.data import Observations, Selection, read_observations
from transcribe.data.dates import date_of, day_number, time_text
from transcribe.data.weeks import days_meant
from transcribe.errors import InputError

Moment = datetime.date | float | str  # text is a week or a month


@dataclass(frozen=True)
class Growth:
    """log(value) = intercept + rate × t, with t counted from `origin`."""

    column: str
    origin: str | float  # an ISO date, or a time of the file
    rate: float
    rate_error: float  # standard error, were the residuals independent
    intercept: float
    level: float | None  # exp(intercept), unless that overflows
    doubling_time: float | None  # None unless the series grows, as for the next two
    first_case_time: float | None  # the t at which the line passes 1
    first_case_date: str | None
    points: int
    times: tuple[float, ...]
    values: tuple[float, ...]
    warnings: tuple[str, ...]


def early_growth(
    path: str | Path,
    selection: Selection,
    since: Moment | None = None,
    until: Moment | None = None,
    origin: Moment | None = None,
) -> Growth:
    """Fit the one selected column from `since` to `until`, inclusive. `origin` is the window's start."""
    if len(selection.columns) != 1:
        raise InputError(f"{path}: growth is fitted to one column. Give --column once.")
    column, data = selection.columns[0], read_observations(path, selection)
    first = _time(since, data, selection.weeks, f"{path}: --from", last=False)
    last = _time(until, data, selection.weeks, f"{path}: --until", last=True)
    zero = _time(origin, data, selection.weeks, f"{path}: --origin", last=False)
    days, values = np.floor(data.times) if data.dated else data.times, data.values[column]
    inside = (days >= (-np.inf if first is None else first)) & (days <= (np.inf if last is None else last))
    used, warnings = inside & (values > 0), list(data.warnings)
    if used.sum() < 3:
        cause = f"'{column}' has {used.sum()} values above 0 in the window, and a line with an error needs 3"
        span = f"{time_text(data.times[0], data.dated)} to {time_text(data.times[-1], data.dated)}"
        raise InputError(f"{path}: {cause}. The file runs from {span}: check --from and --until.")
    if empty := np.count_nonzero(inside & (values <= 0)):
        cause = f"Values of 0 or less ({empty}) have no logarithm and are left out, which biases the rate"
        warnings.append(f"{cause}. Choose a window without them.")
    if zero is None:
        zero = float(days[inside][0]) if first is None else first
    times = data.times[used] - zero
    rate, error, intercept = _line(times, np.log(values[used]))
    if not math.isfinite(rate + error + intercept):
        raise InputError(f"{path}: the times are too large or too close for a line. Change their unit.")
    grows = rate > 0
    if not grows:
        warnings.append("The series does not grow in this window: it has no doubling time or first case.")
    elif rate < 2 * error:
        warnings.append("The rate is within two standard errors of 0. Choose a window of steady growth.")
    onset = -intercept / rate if grows else None
    return Growth(
        column=column,
        origin=date_of(zero).isoformat() if data.dated else zero,
        rate=rate,
        rate_error=error,
        intercept=intercept,
        level=math.exp(intercept) if intercept < 709 else None,
        doubling_time=math.log(2) / rate if grows else None,
        first_case_time=onset,
        first_case_date=_nearest_date(zero + onset) if data.dated and onset is not None else None,
        points=len(times),
        times=tuple(times.tolist()),
        values=tuple(values[used].tolist()),
        warnings=tuple(warnings),
    )


def _time(
    moment: Moment | None, data: Observations, weeks: str | None, field: str, last: bool
) -> float | None:
    """A week or a month stands for its first day, or with `last` for its last."""
    if moment is None:
        return None
    dated = data.dated
    if isinstance(moment, datetime.date):
        if dated:
            return float(day_number(moment))
    elif dated:
        if days := days_meant(moment, data.unit, weeks, (data.times[0], data.times[-1]), field):
            return float(days[last])
    elif not isinstance(moment, str) and math.isfinite(moment):
        return float(moment)
    kind = "dates" if dated else "numbers"
    example = "a date such as 2020-03-18, or a week such as 2020-W12" if dated else "a finite number"
    raise InputError(f"{field} is {moment}, and the file's times are {kind}. Give {example}.")


def _line(x: np.ndarray, y: np.ndarray) -> tuple[float, float, float]:
    """Slope, its standard error, and intercept, by least squares."""
    with np.errstate(all="ignore"):
        centred, rise = x - x.mean(), y - y[0]  # from y[0], so that a constant has a slope of exactly 0
        spread = centred @ centred
        slope = centred @ rise / spread
        residuals = rise - rise.mean() - slope * centred
        error = np.sqrt(residuals @ residuals / (len(x) - 2) / spread)
        return float(slope), float(error), float(y.mean() - slope * x.mean())


def _nearest_date(day: float) -> str | None:
    """None where a slow rate puts the day outside the calendar."""
    known = day_number(datetime.date.min) <= day <= day_number(datetime.date.max)
    return date_of(round(day)).isoformat() if known else None
