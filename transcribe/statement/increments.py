"""The period that each row of an observed increment covers."""

import numpy as np

from transcribe.data.dates import time_text
from transcribe.data.spacing import Months, unrounded, usual_step
from transcribe.errors import FieldError
from transcribe.statement.parser import PREVIOUS


def periods(
    name: str,
    period: float | None,
    times: np.ndarray,
    rows: np.ndarray,
    blank: np.ndarray,
    zero: float | None,
    start: float,
    warnings: list[str],
) -> tuple[np.ndarray, np.ndarray]:
    """Where the increments of `rows` begin and end. `times` are the whole file's, and t = 0 is day `zero`.

    One whose beginning is not known begins at minus infinity.
    """
    if period is not None and period != PREVIOUS:
        return times[rows] - period, times[rows]
    distinct, index = np.unique(times, return_inverse=True)
    if len(distinct) < 2:
        raise FieldError(f"fit.observe.{name}", "has one row, so no time step. Write increment(X, period).")
    at, months = index[rows], None if zero is None else Months.of(distinct + zero)
    even = None if months else unrounded(distinct, start)
    ends = even[0] if even else distinct
    previous = np.append(-np.inf, ends[:-1])

    def when(k: int) -> str:
        return time_text(distinct[k] + (zero or 0), zero is not None)

    if period == PREVIOUS:
        if len(after := at[(at > 0) & ~np.isin(at - 1, index[~blank])]):
            warnings.append(
                f"'{name}' at {when(after[0])} is taken as the rise since the blank row before it. If it"
                " includes what the blank rows lack, remove them."
            )
        return previous[at], ends[at]
    gaps = np.diff(distinct)
    if months and zero is not None:
        begins, usual = months.moved(distinct + zero, -1) - zero, f"{months.step} month(s)"
        step, explicit = float(np.median(gaps)), "add the missing rows with blank cells"
        if months.day == 1:
            warnings.append(
                f"'{name}' at {when(1)} is taken as the rise up to that day, from"
                f" {time_text(begins[1] + zero, True)}. If a date stands for the month that it opens, write"
                " the month as in 2021-02, or its last day."
            )
    elif zero is None and len(gaps) > 2 and np.ptp(gaps) and np.isin(gaps, (28, 29, 30, 31)).all():
        return previous[at], ends[at]  # months, counted in days from a date that is not stated
    else:
        step = even[1] if even else usual_step(distinct)
        begins, usual, explicit = ends - step, f"{step:g}", f"write increment(X, {step:g})"
    if len(odd := at[(at > 0) & (np.abs(begins - previous)[at] > 1e-5 * step)]):
        warnings.append(
            f"'{name}' has uneven spacing: the row at {when(odd[0])} comes {gaps[odd[0] - 1]:g} after the one"
            f" before, and the usual step is {usual} ({len(odd)} of {len(at)} rows differ). Each row is taken"
            f" as the rise over one usual step; to confirm that, {explicit}. If it is the rise since the"
            " previous row, write increment(X, previous)."
        )
    # Periods that meet but for rounding share one time, so that no mesh gets a sliver between them.
    meet = even is not None and np.abs(begins - previous) <= 1e-5 * step
    return np.where(meet, previous, begins)[at], ends[at]
