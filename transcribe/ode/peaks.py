"""The peaks of a sampled curve: at which rows they are, and where between those."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

_MOST_PEAKS = 20
_PROMINENCE = 1e-3  # of the largest value: a smaller ripple is not a wave
_FLAT = 1e-10  # of a peak: it is not sought more closely
_LEVEL = 1e-5  # of a peak: values this near to it are one plateau


@dataclass(frozen=True)
class Peak:
    time: float
    value: float


def waves(values: np.ndarray) -> np.ndarray:
    """The rows of the local maxima that stand out, and of the largest value even at an end."""
    margin, top = _PROMINENCE * np.abs(values).max(), int(np.argmax(values))
    rows, best, rising = {top}, 0, False
    for row, value in enumerate(levels := values.tolist()):
        if (value > levels[best]) == rising:
            best = row
        elif abs(value - levels[best]) > margin:
            rows |= {best} if rising and levels[best] < levels[top] else set()
            best, rising = row, not rising
    return _tallest(values, np.array([*rows]))


def contenders(values: np.ndarray) -> np.ndarray:
    """The rows beside which the curve may rise above all its rows."""
    padded, top = np.pad(values, 1, mode="reflect"), values.max()
    # A peak is higher than its top row by less than that row is higher than the lower of its neighbours.
    reach = 2 * values - np.minimum(padded[:-2], padded[2:])
    tops = (values >= np.maximum(padded[:-2], padded[2:])) & (reach > top + _FLAT * abs(top))
    return _tallest(values, np.flatnonzero(tops))


def _tallest(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.sort(rows[np.argsort(-values[rows])[:_MOST_PEAKS]])


def vertices(times: np.ndarray, values: np.ndarray, rows: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The time and height of the parabola through each inner row and its neighbours, if neither is higher."""
    rows = np.asarray(rows)
    offsets, drops = (each[np.array([rows - 1, rows + 1])] - each[rows] for each in (times, values))
    slopes = drops / offsets
    bend = (slopes[1] - slopes[0]) / (offsets[1] - offsets[0])
    slope, capped = slopes[0] - bend * offsets[0], (bend < 0) & (drops.max(axis=0) <= 0)
    shift = -slope / (2 * np.where(capped, bend, -np.inf))
    return times[rows] + shift, values[rows] + slope * shift / 2


def peak_at(times: np.ndarray, values: np.ndarray, row: int, smooth: bool) -> Peak:
    """Between the rows where the curve is `smooth`, and otherwise at the row."""
    return Peak(*map(float, vertices(times, values, row) if smooth else (times[row], values[row])))


def highest(times: np.ndarray, values: np.ndarray) -> Peak:
    """From a curve's rows alone: between them where it is smooth, and where a plateau begins."""
    row = int(np.argmax(values))
    top, first = float(values[row]), int(np.argmax(values >= values[row] - _LEVEL * abs(values[row])))
    if first < row - 3 and row < len(times) - 1:
        return Peak(float(times[first]), top)
    if smooth := 0 < row < len(times) - 1:
        early, late = np.diff(times[row - 1 : row + 2])
        # Rows that are far from even stand at a jump, and a steep side at a corner.
        smooth = 0.02 < early / late < 50 and np.ptp(values[row - 1 : row + 2]) < 0.01 * abs(top)
    return peak_at(times, values, row, smooth)
