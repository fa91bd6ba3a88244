"""Peaks and threshold crossings of a trajectory, located between its rows."""

from collections.abc import Callable, Sequence

import numpy as np

from transcribe.ode.integration import zoom
from transcribe.ode.peaks import Peak, peak_at, waves
from transcribe.ode.run import Run
from transcribe.ode.stepping.system import corners
from transcribe.statement.expression import Expr, compute

_CLOSER = 16  # rows about each landmark, in each zoom


def _last_above(values: np.ndarray, level: float) -> int | None:
    above = np.flatnonzero(values >= level)
    return int(above[-1]) if above.size else None


def sharpened(run: Run, quantities: Sequence[Expr], levels: Sequence[tuple[Expr, float]] = ()) -> Run:
    """An adaptive run again, with more rows round each peak and each last fall through a level."""

    def rows(run: Run) -> list[int]:
        falls = [_last_above(run.heights([quantity])[0], level) or 0 for quantity, level in levels]
        return [*falls, *(row for values in run.heights(quantities) for row in waves(values))]

    return zoom(run, rows, _CLOSER)


def locator(run: Run) -> Callable[[np.ndarray, int], Peak]:
    """From a quantity's heights and a row, to its peak there. No parabola is drawn across a corner."""
    times, sharp = run.times, run.index(corners(run.model, run.policy))
    # The height at a jump may be that of its other side.
    jumps = [*run.timeline.by_row(times)]
    rows = {*sharp.tolist(), *(row + side for row in jumps for side in (-1, 1))}
    return lambda values, row: peak_at(times, values, row, row not in rows)


def peaks(run: Run, quantities: Sequence[Expr]) -> list[list[Peak]]:
    """Each quantity's peaks in order of time, on either side of a jump."""
    located = locator(run)
    return [[located(values, row) for row in waves(values)] for values in run.heights(quantities)]


def settles_under(run: Run, quantity: Expr, level: float) -> float | None:
    """The time from which `quantity` stays under `level`; None if it ends at or above it."""
    values = compute([quantity], run.at(*run.sides))[0]
    row = _last_above(values, level)
    if row is None:
        return float(run.times[0])
    if row == len(values) - 1:
        return None
    return float(np.interp(level, values[[row + 1, row]], run.sides[0][[row + 1, row]]))
