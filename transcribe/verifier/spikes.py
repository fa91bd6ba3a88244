"""A control's spikes, which stand in for impulses.

A small change of the control can move a spike by no more than its own width. So a spike in the wrong place
looks optimal, and must be moved whole. Where it gains by being squeezed, the infimum needs an impulse.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from transcribe.statement.expression import names_in
from transcribe.statement.model import Control, Model
from transcribe.statement.policy import Policy
from transcribe.statement.signal import Signal
from transcribe.verifier.moves import TALL
from transcribe.verifier.probes import Probe

_WEIGHTY = 0.02  # of the control's area, in one piece
_NARROW = 2e-3  # of the horizon: the cells beside a wider spike's edges show what moving it would gain
_SQUEEZES = (30, 3)  # the first leaves 3 % of what a spike's width costs
_THINNEST = 1e-9  # of the horizon: a hundred times the distance at which two times count as one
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


def spikes(model: Model, policy: Policy) -> list[Spike]:
    found = []
    for control in (control for control in model.controls if not (control.hold or control.max_change)):
        signal = policy.controls[control.name]
        heights = signal(signal.edges[:-1, None] + np.diff(signal.edges)[:, None] * _SAMPLES).mean(axis=1)
        areas = np.abs(heights) * np.diff(signal.edges)
        tall = np.abs(heights) > TALL * areas.sum() / np.ptp(signal.edges)
        ends = np.flatnonzero(np.diff(tall, prepend=False, append=False)).reshape(-1, 2)
        runs = [(a, b) for a, b in ends if areas[a:b].max() > _WEIGHTY * areas.sum()]
        for a, b in sorted(runs, key=lambda run: -areas[slice(*run)].sum())[:_MOST_SPIKES]:
            found.append(Spike(control, signal.edges[a], signal.edges[b], max(heights[a:b], key=abs)))
    return found


def shift(model: Model, policy: Policy, spike: Spike) -> Probe | None:
    """Of the spike, towards the dates on either side. The time around it gives way."""
    if spike.ends - spike.begins > _NARROW * (policy.end - model.start):
        return None
    dates = model.breaks(policy.end)
    before, after = dates[dates < spike.begins], dates[dates > spike.ends]
    if not (len(before) and len(after)):
        return None
    knots = np.array([before[-1], spike.begins, spike.ends, after[0]])
    span = after[0] - before[-1]

    def moved(by: float) -> Policy:
        def warped(signal: Signal) -> Signal:
            shifts = np.interp(signal.edges, knots, [0, by * span, by * span, 0])
            return replace(signal, edges=signal.edges + shifts)

        free = (control.name for control in model.controls if control.hold is None)
        return replace(policy, controls={**policy.controls, **{u: warped(policy.controls[u]) for u in free}})

    return Probe(moved, *np.diff(knots)[::2] / span / 2)


def squeezed(model: Model, policy: Policy, spike: Spike) -> Iterator[Policy]:
    """The spike made taller and narrower, with the same area. The pieces beside it fill the room."""
    signal, middle = policy.controls[spike.control.name], (spike.begins + spike.ends) / 2
    inside = (signal.edges >= spike.begins) & (signal.edges <= spike.ends)
    # At either end of the horizon, it shrinks towards that end.
    centre = spike.begins if inside[0] else spike.ends if inside[-1] else middle
    for factor in _SQUEEZES:
        if spike.ends - spike.begins > _THINNEST * factor * (policy.end - model.start):
            edges = np.where(inside, centre + (signal.edges - centre) / factor, signal.edges)
            taller = signal.coefficients * np.where(inside[:-1] & inside[1:], factor, 1)[:, None]
            narrow = Signal(edges, taller, spike.control.lower, spike.control.upper)
            yield replace(policy, controls={**policy.controls, spike.control.name: narrow})
