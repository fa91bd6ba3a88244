"""The times that a solver may move: switches of bang-bang controls, and a free final time."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from transcribe.statement.clock import Clock
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy
from transcribe.statement.signal import Signal
from transcribe.statement.times import merged_times

_REACH = 0.45  # of the way to the next anchor: two anchors never meet, so no arc has length zero
_AT_REACH = 1e-3  # of a time's room: a barrier leaves it about this far inside
_ROUNDING = 1e-14
_ON_BREAK = 1e-9  # of the horizon: a switch this near to a fixed time is that time
_SLIVER = 1e-6  # of the horizon, or of the last gap: an arc too short to cost anything


@dataclass(frozen=True, eq=False)
class Anchors:
    """The ends of the phases. A grid stretches evenly between them; one whose bounds meet is fixed."""

    times: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    # A delayed control jumps one lag after a switch: the index of that time, the switch's, and the lag.
    ties: tuple[tuple[int, int, float], ...] = ()

    @property
    def movable(self) -> bool:
        return bool(np.any(self.lower < self.upper))

    def phase(self, times: np.ndarray) -> np.ndarray:
        return np.clip(np.searchsorted(self.times, times, side="right") - 1, 0, len(self.times) - 2)

    def held_back(self, moved: np.ndarray) -> bool:
        """Whether an inner time went as far as it was allowed."""
        slack = np.minimum(moved - self.lower, self.upper - moved)
        return bool(np.any((slack < _AT_REACH * (self.upper - self.lower) - _ROUNDING * abs(moved[-1]))[:-1]))


def anchors_of(model: Model, policy: Policy, pinned: tuple[str, ...] = (), free: ArrayLike = ()) -> Anchors:
    """`free` are further times that may move."""
    breaks = model.breaks(policy.end)
    switches = np.concatenate([np.ravel(free), *(policy.controls[name].jumps() for name in pinned)])
    span = policy.end - model.start
    apart = np.abs(switches[:, None] - breaks).min(axis=1, initial=np.inf) > _ON_BREAK * span
    times = merged_times(model.start, policy.end, breaks, switches[apart])
    lags = model.forms.lags(policy.controls)
    ties: list[tuple[float, float, float]] = []
    for switch, lag in itertools.product(times[~np.isin(times, breaks)], sorted(lags)):
        image = float(Clock(model, policy).shifted(switch, lag))
        if image < policy.end and np.abs(times - image).min() > _SLIVER * span:
            times, ties = np.sort(np.append(times, image)), [*ties, (image, switch, lag)]
    tied = tuple((int(times.searchsorted(a)), int(times.searchsorted(b)), lag) for a, b, lag in ties)
    movable, gaps = ~np.isin(times, breaks), _REACH * np.diff(times)
    lower, upper = times - movable * np.append(0, gaps), times + movable * np.append(gaps, 0)
    if model.end.free:
        lower[-1] = min(times[-1], max(model.end.lower, upper[-2] + _SLIVER * gaps[-1]))
        upper[-1] = max(times[-1], model.end.upper)
    return Anchors(times, lower, upper, tied)


def without_slivers(policy: Policy, pinned: tuple[str, ...]) -> Policy:
    """The policy with the arcs that have shrunk to nothing taken out of its pinned controls."""
    controls = dict(policy.controls)
    for name in pinned:
        signal = controls[name]
        edges = np.concatenate([signal.edges[:1], signal.jumps(), signal.edges[-1:]])
        kept = np.diff(edges) > _SLIVER * (edges[-1] - edges[0])
        levels, starts = signal((edges[:-1] + edges[1:]) / 2)[kept], edges[:-1][kept]
        changes = np.append(True, np.diff(levels) != 0)
        controls[name] = Signal.steps([edges[0], *starts[changes][1:], edges[-1]], levels[changes])
    return replace(policy, controls=controls)
