"""What bounds a step: rows, the room that the problem leaves each, and how far is still nearby."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from transcribe.ode.scales import local_sizes, stays_positive
from transcribe.statement.calculus import gradient
from transcribe.statement.expression import compute, names_in
from transcribe.verifier.cells import CHANGE, POINTS, Cells
from transcribe.verifier.deviations import Deviations, entries, matrix
from transcribe.verifier.limits import Limits
from transcribe.verifier.moves import NEARBY, Moves, lagrange

_MOMENT = 1e-2  # of the horizon
_EMPTY = 1e-5  # of what could flow into a state in a moment: under this, its own size means nothing
_DEEPEST_CHAIN = 6  # of empty states between a control and its effect


def path_room(limits: Limits, deviations: Deviations, added: np.ndarray) -> np.ndarray:
    """(constraint, cell, point). It is infinite where a row would repeat another."""
    model, moves = deviations.model, deviations.moves
    room = np.nan_to_num(-added, nan=np.inf, posinf=np.inf)
    joined = (deviations.before == deviations.after)[:-1]
    jumping = {*model.control_names, *model.inputs, *(name + CHANGE for name in model.control_names)}
    steps = {lever.control.name + CHANGE: lever.opens for lever in moves.levers if lever.control.hold}
    for row, constraint in zip(room, limits.path, strict=True):
        names = names_in([constraint.excess])
        for name in names & steps.keys():
            row[~steps[name]] = row[:, 1:] = np.inf
        # A cell starts as the last one ended, unless an event, a control or an input jumps there.
        if constraint.equality or names.isdisjoint(jumping):
            row[1:, 0] = np.where(joined[1:] | constraint.equality, np.inf, row[1:, 0])
            row[0, 0] = row[0, 0] if moves.dials and not constraint.equality else np.inf
    return room


@dataclass(frozen=True, eq=False)
class Nearby:
    """Rows that the bounds leave `room`, and that a nearby step moves by `reach` at most."""

    rows: sparse.csr_array
    room: np.ndarray
    reach: np.ndarray
    cells: np.ndarray  # -1 for a dial's


def nearby_rows(deviations: Deviations) -> Nearby:
    cells, moves = deviations.cells, deviations.moves
    parts, columns, count = [], [np.empty((3, 0))], 0

    def add(unknowns: Any, slopes: Any, *own: Any) -> None:
        nonlocal count
        columns.append(np.array(np.broadcast_arrays(*own), dtype=float).reshape(3, -1))
        parts.append(entries(count + np.arange(columns[-1].shape[1])[:, None], unknowns, slopes))
        count += columns[-1].shape[1]

    for side, sign in enumerate((-1, 1)):
        dials = moves.dials
        add(np.arange(len(dials))[:, None], sign, [d.room[side] for d in dials], [d.reach for d in dials], -1)
    for lever in moves.levers:
        control, base = lever.control, cells.values[lever.control.name]
        needed = lever.opens[:, None] & ((np.arange(len(POINTS)) == 1) | (control.hold is None))
        if len(lever.nodes) == 2:  # a straight move of a constant control is furthest out at an end
            needed[np.ptp(base, axis=1) == 0, 1:-1] = False
        cell, point = np.nonzero(needed)
        basis, reach = lagrange(lever.nodes, POINTS)[point], moves.reach(lever)[cell]
        for sign, bound in ((-1, control.lower), (1, control.upper)):
            room = np.maximum(sign * (bound - base[needed]), 0) / lever.sizes[cell]
            add(lever.inputs[cell], sign * basis, room, reach, cell)
    # None is above a state: one that is held near zero must be free to leave it.
    positive = stays_positive(deviations.model)
    scales = state_scales(cells, moves)[positive, :-1].T
    states = deviations.states[deviations.before[1:-1]][:, positive]
    later = np.repeat(np.arange(1, len(cells.widths)), positive.sum())
    add(states.reshape(-1, 1), -1 / scales.reshape(-1, 1), np.inf, NEARBY, later)
    room, reach, owners = np.hstack(columns)
    return Nearby(matrix(parts, (count, deviations.count)), room, reach, owners)


def state_scales(cells: Cells, moves: Moves) -> np.ndarray:
    """At each cell's end, a state's own size, or where it is all but zero, what could flow into it."""
    run, model = cells.run, cells.run.model
    values = run.at(cells.edges[1:], cells.middles)
    own = local_sizes(model, run.arriving)[:, run.index(cells.edges[1:])]
    sizes: dict[str, Any] = dict(zip(model.state_names, own, strict=True))
    sizes |= {lever.control.name: lever.sizes for lever in moves.levers}
    pulls = {}
    for state in model.states:
        sources = sorted((names_in([state.rate]) & sizes.keys()) - {state.name})
        slopes = np.abs(np.nan_to_num(compute(gradient(state.rate, sources), values), posinf=0, neginf=0))
        pulls[state.name] = dict(zip(sources, _MOMENT * cells.span * slopes, strict=True))
    for _ in range(min(len(pulls), _DEEPEST_CHAIN)):  # each round reaches one state further from the controls
        for name, inflows in pulls.items():
            reach = sum(pull * sizes[source] for source, pull in inflows.items())
            sizes[name] = np.where(sizes[name] < _EMPTY * reach, reach, sizes[name])
    return np.array([sizes[name] for name in model.state_names])
