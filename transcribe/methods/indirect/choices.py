"""The vector that a gradient method moves, and what it means at each integration step."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import polynomial
from scipy import sparse

from transcribe.methods.engine import Discretisation
from transcribe.methods.indirect.equations import STAGES, driving_names
from transcribe.methods.indirect.schedule import Schedule
from transcribe.methods.switching import anchors_of
from transcribe.ode.scales import unknown_size
from transcribe.statement.clock import Clock
from transcribe.statement.model import Control, Model
from transcribe.statement.policy import Policy
from transcribe.statement.signal import Signal, bernstein


@dataclass(frozen=True, eq=False)
class Layout(Discretisation):
    cells: np.ndarray  # edges of the controls' pieces
    steps: np.ndarray  # edges of the integration steps, which include those
    degrees: tuple[int, ...]  # of each control's pieces
    pinned: tuple[str, ...] = ()
    promise: float = 0.0  # the share of the cost that a descent on it is likely to gain


class Choices:
    """z = (control coefficients, parameters, anchors) / scale, without those that are fixed.

    A coefficient is scaled by the root of its piece's length, so that the gradient in z is the gradient
    as a function of time, whatever the grid.
    """

    def __init__(self, model: Model, layout: Layout, policy: Policy, control_sizes: list[float]) -> None:
        self.model, self.layout = model, layout
        self.anchors = anchors_of(model, policy, layout.pinned)
        self.schedule = Schedule(model, layout.steps)
        self.count = count = len(self.schedule.kinds)
        driving = len(driving_names(model))
        self.stage_columns = slice(2, 2 + 3 * driving)  # those of delayed values are left to the sweep
        self.parameter_columns = slice(2 + 3 * driving, None)
        self.width = 2 + 3 * driving + len(model.parameters)
        self._table = np.empty((6, 0))  # value, lower, upper, scale, and its time: in all, and as a share
        self._entries: list[list[np.ndarray]] = []
        self._pieces: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        rows = np.arange(count * self.width).reshape(count, self.width)
        for index, (control, size) in enumerate(zip(model.controls, control_sizes, strict=True)):
            targets = rows[:, 2 + index + driving * np.arange(3)]
            self._add_control(control, layout.degrees[index], policy.controls[control.name], size, targets)
        self.parameter_index = {}
        for column, unknown in enumerate(model.parameters, self.parameter_columns.start):
            guess = policy.parameters[unknown.name]
            entry = self._add(guess, unknown.lower, unknown.upper, unknown_size(unknown, guess), 1, 1)
            self.parameter_index[unknown.name] = entry
            self._link(rows[:, column], entry, 1.0)
        self._add_anchors(Clock(model, policy), rows[:, :2])
        value, lower, upper, scale, duration, share = self._table
        self._free = free = lower < upper
        self.scale, self.duration, self.share = scale[free], duration[free], share[free]
        self.lower, self.upper = lower[free] / self.scale, upper[free] / self.scale
        self.start = np.clip(value, lower, upper)[free] / self.scale
        targets, columns, weights = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        spread = sparse.csc_array((weights, (targets, columns)), shape=(rows.size, len(value)))
        self._constant = spread @ np.where(free, 0, lower)
        self.spread = (spread[:, np.flatnonzero(free)] * self.scale).tocsr()  # ∂(every step's choices)/∂z
        self.gather = self.spread.T.tocsr()

    def _add(self, *columns: Any) -> np.ndarray:
        new = np.array(np.broadcast_arrays(*columns), dtype=float)
        index = self._table.shape[1] + np.arange(new[0].size).reshape(new.shape[1:])
        self._table = np.hstack([self._table, new.reshape(len(self._table), -1)])
        return index

    def _link(self, targets: Any, columns: Any, weights: Any) -> None:
        self._entries.append([part.ravel() for part in np.broadcast_arrays(targets, columns, weights)])

    def _add_control(
        self, control: Control, degree: int, signal: Signal, size: float, targets: np.ndarray
    ) -> None:
        edges, steps = self.layout.cells, self.schedule.times
        pinned = control.name in self.layout.pinned
        if control.hold is not None:
            edges = np.array([edges[0], *self.model.hold_times(control, edges[-1]), edges[-1]])
        degree = 0 if pinned or control.hold is not None else degree
        widths, shares = np.diff(edges)[:, None], (np.arange(degree + 1) + 0.5) / (degree + 1)
        guess = np.linalg.solve(bernstein(shares, degree), signal(edges[:-1, None] + widths * shares).T).T
        duration = widths / (degree + 1)
        bounds = (guess, guess) if pinned else (control.lower, control.upper)
        share = duration / np.ptp(edges)
        index = self._add(guess, *bounds, size / np.sqrt(share), duration, share)
        piece = np.searchsorted(edges[1:-1], self.schedule.near)
        within = (steps[:-1, None] + np.diff(steps)[:, None] * STAGES - edges[piece, None]) / widths[piece]
        self._link(targets[..., None], index[piece, None, :], bernstein(within, degree))
        self._pieces[control.name] = edges, index

    def _add_anchors(self, clock: Clock, targets: np.ndarray) -> None:
        """An image is a fixed entry plus a multiple of its switch. Where the clock moves too, that is only
        nearly its place, which costs accuracy until the next grid: the delayed values follow the clock."""
        anchors, times = self.anchors, self.anchors.times
        offsets, lower, upper = times.copy(), anchors.lower.copy(), anchors.upper.copy()
        self._leaders, self._ratios = np.arange(len(times)), np.zeros(len(times))
        for image, switch, _ in anchors.ties:
            paces = [np.diff(clock.real(times[k : k + 2]))[0] / np.diff(times)[k] for k in (switch, image)]
            self._leaders[image] = switch
            self._ratios[image] = ratio = paces[0] / paces[1] if min(paces) > 0 else 1.0
            offsets[image] -= ratio * times[switch]
            lower[switch] = max(lower[switch], (lower[image] - offsets[image]) / ratio)
            upper[switch] = min(upper[switch], (upper[image] - offsets[image]) / ratio)
            lower[image] = upper[image] = offsets[image]
        reach = np.minimum(upper - lower, np.ptp(times))
        self._knots = self._add(offsets, lower, upper, np.where(reach > 0, reach, 1), 1, 1)
        phase = anchors.phase(self.schedule.near)
        for side, ends in enumerate((self.schedule.times[:-1], self.schedule.times[1:])):
            share = (ends - times[phase]) / np.diff(times)[phase]
            for knots, weights in ((phase, 1 - share), (phase + 1, share)):
                self._link(targets[:, side], self._knots[knots], weights)
                self._link(targets[:, side], self._knots[self._leaders[knots]], weights * self._ratios[knots])

    def per_step(self, z: np.ndarray) -> np.ndarray:
        return (self.spread @ z + self._constant).reshape(self.count, self.width)

    def _values(self, z: np.ndarray) -> np.ndarray:
        values = self._table[1].copy()
        values[self._free] = z * self.scale
        return np.clip(values, self._table[1], self._table[2])

    def knots(self, z: np.ndarray) -> np.ndarray:
        own = self._values(z)[self._knots]
        return own + self._ratios * own[self._leaders]

    def moved(self, times: np.ndarray, z: np.ndarray) -> np.ndarray:
        return np.interp(times, self.anchors.times, self.knots(z))

    def policy(self, z: np.ndarray) -> Policy:
        values, controls = self._values(z), {}
        for control in self.model.controls:
            edges, index = self._pieces[control.name]
            degree = index.shape[1] - 1
            shares = np.linspace(0, 1, degree + 1)
            powers = np.linalg.solve(polynomial.polyvander(2 * shares - 1, degree), bernstein(shares, degree))
            coefficients = values[index] @ powers.T
            controls[control.name] = Signal(self.moved(edges, z), coefficients, control.lower, control.upper)
        parameters = {name: float(values[index]) for name, index in self.parameter_index.items()}
        return Policy(controls, parameters, float(self.knots(z)[-1]))
