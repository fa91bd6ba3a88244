"""The ways in which the verifier changes a policy: each control in each cell, the parameters and the end."""

from dataclasses import dataclass, replace

import numpy as np

from transcribe.ode.scales import control_sizes, unknown_size
from transcribe.statement.model import Control
from transcribe.statement.orders import END, TOGETHER, moved
from transcribe.statement.policy import Policy
from transcribe.statement.signal import Signal
from transcribe.statement.times import merged_times
from transcribe.verifier.cells import POINTS, Cells
from transcribe.verifier.phases import Phases

NEARBY = 0.3  # how far a positive state may fall, or the final time move, as a share of its size
TALL = 10  # times a control's mean magnitude: what is taller is a spike
FAR = 10  # sizes: how far a control or a parameter without bounds may move
_IMPULSE = 0.01  # of the horizon: in a narrower cell, such a control may move further in proportion


@dataclass(frozen=True, eq=False)
class Lever:
    """One control's change in a cell: a polynomial, whose values at `nodes` are its row of `inputs`."""

    control: Control
    sizes: np.ndarray  # the inputs' unit in each cell
    nodes: np.ndarray
    inputs: np.ndarray
    opens: np.ndarray  # the cells in which it is chosen anew


def lagrange(nodes: np.ndarray, shares: np.ndarray, slope: bool = False) -> np.ndarray:
    """The Lagrange polynomials of `nodes` at `shares`, or their slopes, on a last axis."""
    powers = np.arange(len(nodes))
    terms = powers * shares[..., None] ** np.maximum(powers - 1, 0) if slope else shares[..., None] ** powers
    return np.asarray(terms @ np.linalg.inv(np.vander(nodes, len(nodes), True)))


@dataclass(frozen=True)
class Dial:
    """A number's change, in units of `size`: how far down and up its bounds allow it, and what is nearby."""

    name: str
    size: float
    room: tuple[float, float]
    reach: float


class Moves:
    """`leash` multiplies the size of each parameter, and of each control without bounds."""

    def __init__(self, cells: Cells, leash: float = 1.0) -> None:
        self.cells, model, policy = cells, cells.run.model, cells.run.policy
        self.leash, self.dials, self.phases = leash, _dials(cells, leash), Phases.of(model, policy)
        # A phase that has all but vanished may be stretched without limit, so its cells are not narrow.
        lengths = np.diff(self.phases.ends)[np.searchsorted(self.phases.ends[1:-1], cells.middles)]
        vanished = (lengths < TOGETHER * cells.span) & bool(self.phases.free)
        self.shares = cells.widths / np.where(vanished, lengths * len(self.phases.ends), cells.span)
        self.levers: list[Lever] = []
        opening, tied = [np.full(len(self.dials), -1)], any(constraint.equality for constraint in model.path)
        self.inputs = len(self.dials)
        for control, sizes, affine in zip(model.controls, _sizes(cells), model.affine, strict=True):
            if control.levels or control.lower == control.upper:
                continue
            # On a singular arc, a zigzag between the stages would gain from the method's own error.
            nodes = POINTS[[0, -1]] if affine and not tied else POINTS[1:]
            opens, shared = np.ones(len(cells.widths), dtype=bool), 0
            if control.hold is not None:
                periods = np.searchsorted(model.hold_times(control, policy.end), cells.middles)
                nodes, opens = POINTS[:1], np.diff(periods, prepend=-1) > 0
            elif control.max_change is not None:  # it cannot jump, so each cell starts on the last one's end
                nodes, shared = np.array([0, 0.5, 1]), 1
            inputs = (np.cumsum(opens)[:, None] - 1) * (len(nodes) - shared) + np.arange(len(nodes))
            opening.append(np.searchsorted(inputs[:, -1], np.arange(inputs[-1, -1] + 1)))
            sizes = sizes * (1 if control.bounded else leash)
            self.levers.append(Lever(control, sizes, nodes, self.inputs + inputs, opens))
            self.inputs += len(opening[-1])
        self.opening = np.concatenate(opening)  # the first cell in which each input acts, or -1 for a dial

    def reach(self, lever: Lever) -> np.ndarray:
        """How far the control may move in each cell, in its sizes."""
        control = lever.control
        if control.bounded:
            return (control.upper - control.lower) / lever.sizes
        return FAR * np.maximum(1, _IMPULSE / self.shares)

    def stretched(self, times: np.ndarray, policy: Policy) -> np.ndarray:
        """Where `times` lie under the parameters and the final time of `policy`."""
        return self.phases.stretched(times, dict(policy.parameters), policy.end)

    def made(self, inputs: np.ndarray) -> Policy:
        """The changed policy."""
        policy = self.cells.run.policy
        pairs = zip(self.dials, inputs, strict=False)
        turns = {d.name: d.size * float(np.clip(turn, -d.room[0], d.room[1])) for d, turn in pairs}
        policy = moved(policy, turns)
        pulled = {lever.control.name: self._pulled(lever, inputs[lever.inputs]) for lever in self.levers}
        controls = {**policy.controls, **pulled}
        stretched = {name: replace(s, edges=self.stretched(s.edges, policy)) for name, s in controls.items()}
        return replace(policy, controls=stretched)

    def _pulled(self, lever: Lever, inputs: np.ndarray) -> Signal:
        cells, control = self.cells, lever.control
        signal = cells.run.policy.controls[control.name]
        edges = merged_times(cells.edges[0], cells.edges[-1], cells.edges, signal.edges)
        terms = max(signal.coefficients.shape[1], len(lever.nodes))
        nodes = np.cos(np.pi * (np.arange(terms) + 0.5) / terms)
        middles = (edges[:-1] + edges[1:]) / 2
        times = middles[:, None] + np.diff(edges)[:, None] / 2 * nodes
        cell = np.searchsorted(cells.edges, middles) - 1
        # Where the control meets a bound inside a piece, only the polynomial before clipping is smooth.
        clipped, smooth = signal(times), Signal(signal.edges, signal.coefficients)(times)
        base = np.where((clipped != smooth).all(axis=1, keepdims=True), clipped, smooth)
        chosen = (lever.sizes[:, None] * inputs)[cell]
        basis = lagrange(lever.nodes, (times - cells.edges[cell, None]) / cells.widths[cell, None])
        values = base + np.einsum("kpi,ki->kp", basis, chosen)
        coefficients = np.linalg.solve(np.vander(nodes, terms, True), values.T).T
        lower, upper = min(control.lower, clipped.min()), max(control.upper, clipped.max())
        return Signal(edges, coefficients, lower, upper)


def _sizes(cells: Cells) -> list[np.ndarray]:
    """Each control's size in each cell. Away from a spike, the spike's height is no measure of a change."""
    model, found = cells.run.model, []
    flat = {name: np.broadcast_to(value, cells.times.shape).ravel() for name, value in cells.values.items()}
    for control, size in zip(model.controls, control_sizes(model, flat), strict=True):
        heights = np.abs(cells.values[control.name]).max(axis=1)
        ordinary = TALL * heights @ cells.widths / cells.span
        if not (control.hold or control.max_change) and heights.max() > ordinary:
            idle = replace(model, controls=(Control(control.name),))
            ordinary = max(ordinary, *control_sizes(idle, flat | {control.name: 0 * flat[control.name]}))
            found.append(np.minimum(size, heights + ordinary))
        else:
            found.append(np.full(len(heights), size))
    return found


def _dials(cells: Cells, leash: float) -> list[Dial]:
    model, policy = cells.run.model, cells.run.policy
    dials = [Dial(name, abs(cells.ending[name]) or 1.0, (np.inf, np.inf), FAR) for name in model.forms.peaks]
    for unknown in model.parameters:
        value = policy.parameters[unknown.name]
        usual = unknown_size(unknown, value)
        size = min(leash * usual, max(unknown.upper - unknown.lower, usual))
        room = (max(value - unknown.lower, 0) / size, max(unknown.upper - value, 0) / size)
        dials.append(Dial(unknown.name, size, room, FAR))
    if model.end.free:
        end, size = policy.end, cells.span if model.forms else policy.end - model.breaks(policy.end)[-2]
        room = (max(end - model.end.lower, 0) / size, max(model.end.upper - end, 0) / size)
        dials.append(Dial(END, size, room, NEARBY))
    return dials
