"""Peaks and threshold crossings of a trajectory, located between its rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from transcribe.ode.integration import integrate
from transcribe.ode.run import Run
from transcribe.ode.stepping.system import corners
from transcribe.statement.expression import Expr, compute

_PROMINENCE = 1e-3  # of the largest value: a smaller ripple is not a wave
_MOST_PEAKS = 20
_ZOOMS = 3


@dataclass(frozen=True)
class Peak:
    time: float
    value: float


def _along(run: Run, quantities: Sequence[Expr]) -> np.ndarray:
    return compute(quantities, run.at(run.times))


def _summits(values: np.ndarray) -> list[int]:
    """The rows of the local maxima that stand out, and of the largest value even at an end."""
    margin, top = _PROMINENCE * np.abs(values).max(), int(np.argmax(values))
    rows, best, rising = {top}, 0, False
    for row, value in enumerate(levels := values.tolist()):
        if (value > levels[best]) == rising:
            best = row
        elif abs(value - levels[best]) > margin:
            rows |= {best} if rising and levels[best] < levels[top] else set()
            best, rising = row, not rising
    return sorted(sorted(rows, key=lambda row: -values[row])[:_MOST_PEAKS])


def _last_above(values: np.ndarray, level: float) -> int | None:
    above = np.flatnonzero(values >= level)
    return int(above[-1]) if above.size else None


def sharpened(run: Run, quantities: Sequence[Expr], levels: Sequence[tuple[Expr, float]] = ()) -> Run:
    """An adaptive run again, with more rows round each peak and each last fall through a level."""
    for _ in range(_ZOOMS):
        last = len(run.times) - 1
        rows = {row for values in _along(run, quantities) for row in _summits(values)}
        rows |= {_last_above(_along(run, [quantity])[0], level) or 0 for quantity, level in levels}
        closer = [np.linspace(run.times[max(row - 1, 0)], run.times[min(row + 1, last)], 16) for row in rows]
        run = integrate(run.model, run.policy, np.concatenate([run.times, *closer]))
    return run


def peaks(run: Run, quantities: Sequence[Expr]) -> list[list[Peak]]:
    """Each quantity's peaks in order of time: the vertex of a parabola through the three nearest rows."""
    sharp = {*run.index(corners(run.model, run.policy)).tolist()}

    def located(values: np.ndarray, row: int) -> Peak:
        time, value = float(run.times[row]), float(values[row])
        if row in sharp:
            return Peak(time, value)
        offsets = run.times[[row - 1, row + 1]] - time
        slopes = (values[[row - 1, row + 1]] - value) / offsets
        bend = (slopes[1] - slopes[0]) / (offsets[1] - offsets[0])
        slope = slopes[0] - bend * offsets[0]
        shift = -slope / (2 * bend) if bend < 0 else 0.0
        return Peak(float(time + shift), float(value + slope * shift / 2))

    return [[located(values, row) for row in _summits(values)] for values in _along(run, quantities)]


def settles_under(run: Run, quantity: Expr, level: float) -> float | None:
    """The time from which `quantity` stays under `level`; None if it ends at or above it."""
    (values,) = _along(run, [quantity])
    row = _last_above(values, level)
    if row is None:
        return float(run.times[0])
    if row == len(values) - 1:
        return None
    return float(np.interp(level, values[[row + 1, row]], run.times[[row + 1, row]]))
