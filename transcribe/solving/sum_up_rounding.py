"""Sum-up rounding: from a relaxed control to a bang-bang one with the same running sum."""

import numpy as np

from transcribe.statement.model import Control
from transcribe.statement.signal import Signal
from transcribe.statement.times import stretches

_NEAR_BOUND = 5e-3  # of the range: a coarse solve's barrier keeps a control about this far inside
_SAMPLES = 8  # of a polynomial piece, whose degree is seldom higher
_THINNEST = 1e-3  # of a period: an arc of no length would merge with its neighbours, and could not grow


def _shares(signal: Signal, control: Control) -> tuple[np.ndarray, np.ndarray]:
    """Fine edges, and between them the control as a share of its range."""
    steps = np.linspace(0, 1, 1 if signal.coefficients.shape[1] == 1 else _SAMPLES, endpoint=False)
    edges = np.append(signal.edges[:-1, None] + np.diff(signal.edges)[:, None] * steps, signal.edges[-1])
    return edges, (signal((edges[:-1] + edges[1:]) / 2) - control.lower) / (control.upper - control.lower)


def inner_arcs(signal: Signal, control: Control) -> list[tuple[float, float]]:
    """The stretches of time on which the control is at neither bound."""
    edges, shares = _shares(signal, control)
    return stretches(edges, (shares > _NEAR_BOUND) & (shares < 1 - _NEAR_BOUND))


def rounded(signal: Signal, control: Control, period: float, max_switches: int | None) -> Signal:
    """Sum-up rounding with exact times: one switch a `period` on each inner arc, placed to keep the sum."""
    edges, shares = _shares(signal, control)
    total = np.append(0, np.cumsum(shares * np.diff(edges)))
    nearest = Signal.steps(edges, np.round(shares))
    changes = dict(zip(edges[:-1], np.round(shares), strict=True))
    for first, last in inner_arcs(signal, control):
        changes = {time: level for time, level in changes.items() if not first <= time < last}
        level, following = float(nearest(first, first - 1)), float(nearest(last))
        count = int(np.ceil((last - first) / period))
        if first > edges[0] and last < edges[-1] and (count % 2 == 1) == (level == following):
            count += 1  # so that the arc ends on the level that follows it
        elif first == edges[0]:
            level = following if count % 2 == 0 else 1 - following
        bounds = np.linspace(first, last, count + 1)
        sums = np.diff(np.interp(bounds, edges, total))
        for start, width, on in zip(bounds, np.diff(bounds), sums, strict=False):
            length = np.clip(on if level else width - on, _THINNEST * width, (1 - _THINNEST) * width)
            changes[start] = level
            changes[start + length] = level = 1 - level
    times, levels = np.array(sorted(changes.items())).T
    kept = np.append(True, np.diff(levels) != 0)
    times, levels = np.append(times[kept], edges[-1]), levels[kept]
    while max_switches is not None and len(levels) - 1 > max_switches:
        times, levels = _without_shortest(times, levels)
    return Signal.steps(times, np.where(levels > 0, control.upper, control.lower))


def _without_shortest(times: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    arc = int(np.argmin(np.diff(times)))
    if arc == 0:
        return np.delete(times, 1), levels[1:]
    if arc == len(levels) - 1:
        return np.delete(times, arc), levels[:-1]
    return np.delete(times, [arc, arc + 1]), np.delete(levels, [arc, arc + 1])
