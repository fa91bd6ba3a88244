"""The ways in which the verifier changes a policy: each control in each cell, the parameters and the end."""

from dataclasses import dataclass, replace

import numpy as np

from transcribe.ode.scales import control_sizes, unknown_size
from transcribe.statement.model import Control, Model
from transcribe.statement.policy import Policy
from transcribe.statement.signal import Signal
from transcribe.statement.times import merged_times
from transcribe.verifier.cells import POINTS, Cells

NEARBY = 0.3  # how far a positive state may fall, or the final time move, as a share of its size
LATER = "later#"  # the change of the final time
TALL = 10  # times a control's mean magnitude: what is taller is a spike
FAR = 10  # sizes: how far a control or a parameter without bounds may move
_IMPULSE = 0.01  # of the horizon: in a narrower cell, such a control may move further in proportion
_ON_DATE = 1e-6  # of its room: a final time this close to a date is on it


@dataclass(frozen=True, eq=False)
class Lever:
    """One control's change in a cell: a polynomial, whose values at `nodes` are the stage's `inputs`."""

    control: Control
    sizes: np.ndarray  # the inputs' unit in each cell
    nodes: np.ndarray
    inputs: slice
    opens: np.ndarray  # the cells in which it is chosen anew

    def basis(self, shares: np.ndarray) -> np.ndarray:
        """The change in sizes for each input, at shares of a cell."""
        count = len(self.nodes)
        return shares[..., None] ** np.arange(count) @ np.linalg.inv(np.vander(self.nodes, count, True))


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
        self.leash, self.dials = leash, _dials(model, policy, leash)
        self.levers: list[Lever] = []
        first, tied = 0, any(constraint.equality for constraint in model.path)
        for control, sizes, affine in zip(model.controls, _sizes(cells), model.affine, strict=True):
            # On a singular arc, a zigzag between the stages would gain from the method's own error.
            nodes = POINTS[[0, -1]] if affine and not tied else POINTS[1:]
            opens = np.ones(len(cells.widths), dtype=bool)
            if control.hold is not None:
                periods = np.searchsorted(model.hold_times(control, policy.end), cells.middles)
                nodes, opens = POINTS[:1], np.diff(periods, prepend=-1) > 0
            if control.lower < control.upper:
                self.levers.append(
                    Lever(
                        control,
                        sizes * (1 if control.bounded else leash),
                        nodes,
                        slice(first, first + len(nodes)),
                        opens,
                    )
                )
                first += len(nodes)
        self.inputs = max(first, len(self.dials))
        self.last_date = float(model.breaks(policy.end)[-2])

    def reach(self, lever: Lever) -> np.ndarray:
        """How far the control may move in each cell, in its sizes."""
        control, cells = lever.control, self.cells
        if control.bounded:
            return (control.upper - control.lower) / lever.sizes
        return FAR * np.maximum(1, _IMPULSE * cells.span / cells.widths)

    def stretched(self, times: np.ndarray, end: float) -> np.ndarray:
        """The last stretch between fixed dates takes up any change of the final time."""
        was = self.cells.run.policy.end
        return times + (end - was) * np.maximum(times - self.last_date, 0) / (was - self.last_date)

    def made(self, inputs: np.ndarray) -> Policy:
        """The changed policy. The first row of `inputs` turns the dials, and each later one is a cell."""
        policy = self.cells.run.policy
        turns = {
            dial.name: dial.size * float(np.clip(turn, -dial.room[0], dial.room[1]))
            for dial, turn in zip(self.dials, inputs[0], strict=False)
        }
        end = policy.end + turns.get(LATER, 0.0)
        controls = dict(policy.controls)
        for lever in self.levers:
            signal = self._pulled(lever, inputs[1:, lever.inputs])
            controls[lever.control.name] = replace(signal, edges=self.stretched(signal.edges, end))
        return Policy(
            controls, {name: value + turns.get(name, 0) for name, value in policy.parameters.items()}, end
        )

    def _pulled(self, lever: Lever, inputs: np.ndarray) -> Signal:
        cells, control = self.cells, lever.control
        signal = cells.run.policy.controls[control.name]
        edges = merged_times(cells.edges[0], cells.edges[-1], cells.edges, signal.edges)
        terms = max(signal.coefficients.shape[1], len(lever.nodes))
        nodes = np.cos(np.pi * (np.arange(terms) + 0.5) / terms)
        middles = (edges[:-1] + edges[1:]) / 2
        times, cell = (
            middles[:, None] + np.diff(edges)[:, None] / 2 * nodes,
            np.searchsorted(cells.edges, middles) - 1,
        )
        # Where the control meets a bound inside a piece, only the polynomial before clipping is smooth.
        clipped, smooth = signal(times), Signal(signal.edges, signal.coefficients)(times)
        base = np.where((clipped != smooth).all(axis=1, keepdims=True), clipped, smooth)
        chosen = (lever.sizes[:, None] * inputs)[np.flatnonzero(lever.opens)[np.cumsum(lever.opens) - 1]][
            cell
        ]
        basis = lever.basis((times - cells.edges[cell, None]) / cells.widths[cell, None])
        values = base + np.einsum("kpi,ki->kp", basis, chosen)
        coefficients = np.linalg.solve(np.vander(nodes, terms, True), values.T).T
        return Signal(
            edges, coefficients, min(control.lower, clipped.min()), max(control.upper, clipped.max())
        )


def _sizes(cells: Cells) -> list[np.ndarray]:
    """Each control's size in each cell. Away from a spike, the spike's height is no measure of a change."""
    model, found = cells.run.model, []
    flat = {name: np.broadcast_to(value, cells.times.shape).ravel() for name, value in cells.values.items()}
    for control, size in zip(model.controls, control_sizes(model, flat), strict=True):
        heights = np.abs(cells.values[control.name]).max(axis=1)
        ordinary = TALL * heights @ cells.widths / cells.span
        if control.hold is None and heights.max() > ordinary:
            idle = replace(model, controls=(Control(control.name),))
            ordinary = max(ordinary, *control_sizes(idle, flat | {control.name: 0 * flat[control.name]}))
            found.append(np.minimum(size, heights + ordinary))
        else:
            found.append(np.full(len(heights), size))
    return found


def _dials(model: Model, policy: Policy, leash: float) -> list[Dial]:
    dials = []
    for unknown in model.parameters:
        value = policy.parameters[unknown.name]
        size = min(
            leash * unknown_size(unknown, value),
            max(unknown.upper - unknown.lower, unknown_size(unknown, value)),
        )
        room = (max(value - unknown.lower, 0) / size, max(unknown.upper - value, 0) / size)
        dials.append(Dial(unknown.name, size, room, FAR))
    if model.end.free:  # the problem is smooth in its final time only between two dates
        end, size = policy.end, policy.end - model.breaks(policy.end)[-2]
        dates = model.breaks(end + size)
        latest = min(model.end.upper, dates[np.searchsorted(dates, end - _ON_DATE * NEARBY * size)])
        room = (max(end - model.end.lower, 0) / size, max(latest - end, 0) / size)
        dials.append(Dial(LATER, size, room, NEARBY))
    return dials
