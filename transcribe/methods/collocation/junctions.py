"""Where one arc of a solution meets the next. An edge goes on each, and the next NLP may move it.

On fixed edges a switch creeps by a fraction of an interval for each NLP, and a constraint's Bernstein
bounds waste the room beside a point of contact. A free edge reaches either in one NLP. No control is
pinned, so an arc that was misread, or not seen at all, still shows in the next answer.
"""

from dataclasses import dataclass

import numpy as np

from transcribe.methods.collocation.estimate import SAMPLES, WEIGHTS, Estimate
from transcribe.methods.collocation.mesh import Mesh
from transcribe.methods.collocation.trajectory import Trajectory
from transcribe.statement.model import Model
from transcribe.statement.signal import SWITCH, Signal

_STANDS_OUT = 3  # a jump inside an arc is this many times its neighbours, or it is ringing
_EDGE = 1e-3  # of an interval: a junction this close to an edge is on it
_SQUEEZED = 0.15  # of both its neighbours: an arc that its free ends have all but closed
_VANISHED = 1e-6  # of the horizon: too short for its control to matter, or to be determined


@dataclass(frozen=True, eq=False)
class Junctions:
    times: np.ndarray
    spent: np.ndarray  # for each edge: it only bounds a junction's smear, and can go
    explained: np.ndarray  # for each interval: a new junction inside it accounts for its error
    smeared: dict[str, np.ndarray]  # by control, for each interval: its level there stands for a switch


def sampled(signal: Signal, mesh: Mesh) -> np.ndarray:
    """(interval, sample), with each interval's own values at its ends."""
    return signal(mesh.middles[:, None] + mesh.widths[:, None] * SAMPLES / 2, mesh.middles[:, None])


def free_affine(model: Model, pinned: tuple[str, ...]) -> list[str]:
    """The controls that may jump at any time."""
    pairs = zip(model.controls, model.affine, strict=True)
    return [c.name for c, affine in pairs if affine and c.hold is None and c.name not in pinned]


def _of_control(name: str, signal: Signal, mesh: Mesh) -> Junctions:
    values, widths, edges = sampled(signal, mesh), mesh.widths, mesh.edges
    # A barrier keeps a resting control a little off its bound, and those ripples are no junctions.
    nearest = np.where(values - signal.lower < signal.upper - values, signal.lower, signal.upper)
    values = np.where(signal.rests(values).all(axis=1, keepdims=True), nearest, values)
    level, jump = values @ WEIGHTS / 2, SWITCH * np.ptp(values)
    rests = signal.rests(values).all(axis=1) & (np.ptp(values, axis=1) <= jump)
    before, after = np.append(values[0, 0], values[:-1, -1]), np.append(values[1:, 0], values[-1, -1])
    rests_before, rests_after = np.append(False, rests[:-1]), np.append(rests[1:], False)
    neighbours = np.minimum(np.append(np.inf, widths[:-1]), np.append(widths[1:], np.inf))
    # A level between its neighbours' stands for a switch with the same area, unless an edge could have gone
    # there.
    with np.errstate(all="ignore"):
        share = (level - after) / (before - after)
    settled, squeezed = np.isin(edges, mesh.free), widths < _SQUEEZED * neighbours
    smeared = ~rests & (rests_before | rests_after) & (np.abs(before - after) > jump)
    smeared &= (share > _EDGE) & (share < 1 - _EDGE) & (squeezed | ~(settled[:-1] | settled[1:]))
    smeared |= widths < _VANISHED * np.ptp(edges)
    smeared[[0, -1]] = False
    beside = np.append(smeared, False) | np.append(False, smeared)

    steps = np.concatenate([[0], np.abs(values[1:, 0] - values[:-1, -1]), [0]])
    parts = np.concatenate([[False], rests[:-1] != rests[1:], [False]]) & (steps > _EDGE * jump)
    steps = np.where(beside, 0, steps)
    near = np.maximum(np.roll(steps, 1), np.roll(steps, -1))
    both_rest = np.concatenate([[False], rests[:-1] & rests[1:], [False]])
    jumps = (steps > jump) & (both_rest | (steps > _STANDS_OUT * near))
    inside = edges[:-1] + widths * np.clip(np.nan_to_num(share, nan=0.5), 0, 1)
    spent = np.append(smeared & squeezed, False) | np.append(False, smeared & squeezed)
    return Junctions(
        np.append(edges[(parts | jumps) & ~beside], inside[smeared]), spent, smeared, {name: smeared}
    )


def junctions(model: Model, solution: Trajectory, errors: Estimate, pinned: tuple[str, ...]) -> Junctions:
    mesh, signals = (
        solution.mesh,
        {name: solution.policy.controls[name] for name in free_affine(model, pinned)},
    )
    found = [_of_control(name, signal, mesh) for name, signal in signals.items()]
    # While a control is off its bounds, a peak at the limit is a ripple on an arc along the constraint.
    touches = errors.touches
    for signal in signals.values():
        touches = touches[signal.rests(signal(touches))]
    explained = np.any([np.zeros(len(mesh), dtype=bool), *(each.explained for each in found)], axis=0)
    spent = np.any([np.zeros(len(mesh) + 1, dtype=bool), *(each.spent for each in found)], axis=0)
    settled, holding = np.isin(mesh.edges, mesh.free), mesh.parents(touches)
    explained[holding] |= mesh.flat[holding].all(axis=1) & ~(settled[holding] | settled[holding + 1])
    handovers = [mesh.edges[1:-1][np.diff(roles) != 0] for roles in errors.roles.values()]
    times = np.sort(np.concatenate([touches, *handovers, *(each.times for each in found)]))
    room = _EDGE * mesh.widths[mesh.parents(times)]
    breaks = model.breaks(solution.policy.end)
    alone = (np.diff(times, prepend=-np.inf) > room) & (np.abs(times[:, None] - breaks).min(axis=1) > room)
    smeared = {name: intervals for each in found for name, intervals in each.smeared.items()}
    # An agent that moved an edge would take everyone else's strategy along.
    return Junctions(
        times[alone & (not model.population)], spent, explained & (not model.population), smeared
    )
