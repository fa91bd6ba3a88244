"""A control's spikes, which stand in for impulses.

A small change of the control can move a spike by no more than its own width. So a spike in the wrong place
looks optimal, and must be moved whole.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from transcribe.ode.policy import Policy
from transcribe.statement.expression import names_in
from transcribe.statement.model import Control, Model
from transcribe.statement.signal import Signal

_TALL = 10  # times the control's mean magnitude
_WEIGHTY = 0.02  # of the control's area, in one piece
_NARROW = 2e-3  # of the horizon: the cells beside a wider spike's edges show what moving it would gain
_SHIFTS = 0.5 / 4.0 ** np.arange(8)  # of the room to one side. One gains two thirds of what the best would
_TALLER = 1.2  # a rival's peak, against the spike
_MOST_SPIKES = 4  # of a control: each costs some integrations, and a train of them errs alike
_SAMPLES = np.array([0.05, 0.5, 0.95])  # of a piece, for its height


@dataclass(frozen=True)
class Spike:
    control: Control
    begins: float
    ends: float
    height: float  # signed

    def unbounded(self, model: Model) -> bool:
        """Whether nothing in the statement opposes its growing taller."""
        control = self.control
        limited = np.isfinite(control.upper if self.height > 0 else control.lower)
        limited |= control.name in names_in([constraint.excess for constraint in model.path])
        return not limited and model.affine[model.controls.index(control)]

    def outgrown(self, rival: Policy) -> bool:
        heights = _heights(rival.controls[self.control.name]) / self.height
        return bool(heights.max() > _TALLER)


def spikes(model: Model, policy: Policy) -> list[Spike]:
    found = []
    for control in (control for control in model.controls if control.hold is None):
        signal = policy.controls[control.name]
        heights = _heights(signal)
        areas = np.abs(heights) * np.diff(signal.edges)
        tall = np.abs(heights) > _TALL * areas.sum() / np.ptp(signal.edges)
        ends = np.flatnonzero(np.diff(tall, prepend=False, append=False)).reshape(-1, 2)
        runs = [(a, b) for a, b in ends if areas[a:b].max() > _WEIGHTY * areas.sum()]
        for a, b in sorted(runs, key=lambda run: -areas[slice(*run)].sum())[:_MOST_SPIKES]:
            found.append(Spike(control, signal.edges[a], signal.edges[b], max(heights[a:b], key=abs)))
    return found


def shifted(model: Model, policy: Policy, spike: Spike) -> list[Iterator[Policy]]:
    """The spike moved earlier, and later, each by ever less. The time around it gives way."""
    if spike.ends - spike.begins > _NARROW * (policy.end - model.start):
        return []
    dates = model.breaks(policy.end)
    before, after = dates[dates < spike.begins], dates[dates > spike.ends]
    if not (len(before) and len(after)):
        return []
    knots = np.array([before[-1], spike.begins, spike.ends, after[0]])

    def moved(by: float) -> Policy:
        def warped(signal: Signal) -> Signal:
            return replace(signal, edges=signal.edges + np.interp(signal.edges, knots, [0, by, by, 0]))

        free = (control.name for control in model.controls if control.hold is None)
        return replace(policy, controls={**policy.controls, **{u: warped(policy.controls[u]) for u in free}})

    return [map(moved, room * _SHIFTS) for room in (knots[0] - knots[1], knots[3] - knots[2])]


def _heights(signal: Signal) -> np.ndarray:
    return np.asarray(
        signal(signal.edges[:-1, None] + np.diff(signal.edges)[:, None] * _SAMPLES).mean(axis=1)
    )
