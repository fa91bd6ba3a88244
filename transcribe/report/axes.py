"""A panel's vertical axis. The answer sets it, and what would flatten the answer is cut off and named."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import NullFormatter

from transcribe.report.tables import amount

_DECADES = 1e3  # between a curve's top and its low values, from which its axis is logarithmic
_DEEPEST = 1e-8  # of the top: under this there is only the integrator's rounding
_MARGIN = 0.06
_STRETCH = {"limit": 4.0, "no control": 1.6}  # how many times taller each may make the answer's axis
_BASELINE = 8.0  # the same for a level of no control, without which small moves would look large

Curve = tuple[np.ndarray, np.ndarray]


def spans_decades(curves: Sequence[Curve]) -> bool:
    """Whether a linear axis would hide a tenth of the horizon. A curve that only starts at 0 does not."""
    even = np.array([np.interp(np.linspace(t[0], t[-1], 201), t, y) for t, y in curves])
    top = even.max()
    if not top > 0 or even.min() < -_DEEPEST * top or np.mean(even <= 0) > 0.25:
        return False
    low = np.quantile(even.max(axis=0), 0.1)
    waits = even[:, 0].max() <= 0 and low < 100 * _DEEPEST * top  # at 0, but for the solver's rounding
    return bool(low * _DECADES < top and not waits)


def fit_axis(
    panel: Any, curves: Sequence[Curve], others: dict[str, list[np.ndarray]], may_be_log: bool = True
) -> None:
    """`others` has the values of the limits and of no control."""
    values = np.concatenate([np.empty(0), *(y[np.isfinite(y)] for _, y in curves)])
    if not values.size:
        return
    log = may_be_log and spans_decades(curves)
    floor = _DEEPEST * values.max()
    if log:
        # What rises from 0 passes through every decade in its first instants.
        lows = [y[t > t[0] + 0.01 * np.ptp(t)].min() if y[0] <= 0 else y.min() for t, y in curves if y.any()]
        floor = max(floor, min(lows))

    def height(y: np.ndarray) -> np.ndarray:
        return np.log10(np.maximum(y, floor)) if log else y

    low, high = height(values).min(), height(values).max()
    size = max(abs(low), abs(high))
    reach = max((np.abs(y).max() for y in others.get("limit", [])), default=0.0)
    flat = not log and (high - low < 1e-4 * size or size < 1e-7 * reach or size < 1e-12)
    own, notes, ends = high - low, [], [low, high]
    for label in _STRETCH:
        for y in [y[np.isfinite(y)] for y in others.get(label, []) if np.isfinite(y).any()]:
            stretch = _BASELINE if label != "limit" and np.ptp(y) == 0 else _STRETCH[label]
            for side, value, outwards in ((0, y.min(), -1), (1, y.max(), 1)):
                beyond = outwards * (height(value) - ends[side])
                if beyond > 0 and (flat or ends[1] - ends[0] + beyond <= stretch * own):
                    ends[side] = height(value)
                elif beyond > _MARGIN * own:
                    notes.append((label, side, value))
    low, high = ends
    margin = _MARGIN * (high - low)
    if flat and high - low <= 1e-4 * size + 1e-12:  # only rounding varies
        margin = 0.1 * (size + 1e-6)
    if log:
        panel.set_yscale("log", nonpositive="clip")
        panel.yaxis.set_minor_formatter(NullFormatter())
    limits = np.array([low - margin, high + margin])
    panel.set_ylim(10**limits if log else limits)
    _name_the_cut(panel, notes)


def _name_the_cut(panel: Any, notes: list[tuple[str, int, float]]) -> None:
    told = []
    for label in _STRETCH:
        lows, highs = ([value for *kind, value in notes if kind == [label, side]] for side in (0, 1))
        ends = [amount(value, 3) for value in sorted(lows)[:1] + sorted(highs)[-1:]]
        verb = "reaches" if label != "limit" else "at"
        told += [f"{label} {verb} {' and '.join(ends)}"] * bool(ends)
    if told:  # under the title, where it hides no curve
        look = {"fontsize": 8, "color": "#555555", "ha": "right", "va": "bottom"}
        panel.text(1, 1.005, "; ".join(told), transform=panel.transAxes, **look)
