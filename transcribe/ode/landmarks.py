"""Peaks and threshold crossings of a trajectory, located between its rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from transcribe.ode.integration import integrate
from transcribe.ode.run import Run
from transcribe.ode.stepping.system import corners
from transcribe.statement.expression import Expr, compute

_PROMINENCE = 1e-3  # of the largest value: a smaller ripple is not a wave
_MOST_PEAKS = 20
_ZOOMS = 3
_LEVEL = 1e-5  # of a peak: values this near to it are one plateau


@dataclass(frozen=True)
class Peak:
    time: float
    value: float


def _maxima(values: np.ndarray) -> list[int]:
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
        rows = {row for values in run.heights(quantities) for row in _maxima(values)}
        rows |= {_last_above(run.heights([quantity])[0], level) or 0 for quantity, level in levels}
        closer = [np.linspace(run.times[max(row - 1, 0)], run.times[min(row + 1, last)], 16) for row in rows]
        run = integrate(run.model, run.policy, np.concatenate([run.times, *closer]))
    return run


def _vertex(times: np.ndarray, values: np.ndarray, row: int) -> Peak:
    """Of the parabola through an inner row and its neighbours, if neither is higher."""
    offsets, drops = times[[row - 1, row + 1]] - times[row], values[[row - 1, row + 1]] - values[row]
    slopes = drops / offsets
    bend = (slopes[1] - slopes[0]) / (offsets[1] - offsets[0])
    slope = slopes[0] - bend * offsets[0]
    shift = -slope / (2 * bend) if bend < 0 and drops.max() <= 0 else 0.0
    return Peak(float(times[row] + shift), float(values[row] + slope * shift / 2))


def locator(run: Run) -> Callable[[np.ndarray, int], Peak]:
    """From a quantity's heights and a row, to its peak there. No parabola is drawn across a corner."""
    times, sharp = run.times, run.index(corners(run.model, run.policy))
    # The height at a jump may be that of its other side.
    jumps = [*run.timeline.by_row(times)]
    rows = {*sharp.tolist(), *(row + side for row in jumps for side in (-1, 1))}
    return lambda values, row: (
        Peak(float(times[row]), float(values[row])) if row in rows else _vertex(times, values, row)
    )


def peaks(run: Run, quantities: Sequence[Expr]) -> list[list[Peak]]:
    """Each quantity's peaks in order of time, on either side of a jump."""
    located = locator(run)
    return [[located(values, row) for row in _maxima(values)] for values in run.heights(quantities)]


def highest(times: np.ndarray, values: np.ndarray) -> Peak:
    """From a curve's rows alone: between them where it is smooth, and where a plateau begins."""
    row = int(np.argmax(values))
    top, first = float(values[row]), int(np.argmax(values >= values[row] - _LEVEL * abs(values[row])))
    if first < row - 3 and row < len(times) - 1:
        return Peak(float(times[first]), top)
    if 0 < row < len(times) - 1:
        early, late = np.diff(times[row - 1 : row + 2])
        # Rows that are far from even stand at a jump, and a steep side at a corner.
        if 0.02 < early / late < 50 and np.ptp(values[row - 1 : row + 2]) < 0.01 * abs(top):
            return _vertex(times, values, row)
    return Peak(float(times[row]), top)


def settles_under(run: Run, quantity: Expr, level: float) -> float | None:
    """The time from which `quantity` stays under `level`; None if it ends at or above it."""
    values = compute([quantity], run.at(*run.sides))[0]
    row = _last_above(values, level)
    if row is None:
        return float(run.times[0])
    if row == len(values) - 1:
        return None
    return float(np.interp(level, values[[row + 1, row]], run.sides[0][[row + 1, row]]))
