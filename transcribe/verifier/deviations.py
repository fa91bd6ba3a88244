"""The unknowns of the verifier's quadratic programme, and how each name at a point moves with them.

They are deviations, in this order: the inputs (dials, then levers), the free ends of phases, the states at
each node, and the integrals after each cell. There is a node at each stage, and one after each event.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike
from scipy import sparse

from transcribe.statement.times import merged_times
from transcribe.verifier.cells import BUTCHER, CHANGE, POINTS
from transcribe.verifier.moves import Moves, lagrange

SHIFT, STRETCH = "shift#", "stretch#"  # of a point's time, and of its cell's width as a share
_GAUSS, _GAUSS_WEIGHTS = (np.array(legendre.leggauss(3)) + np.array([[1], [0]])) / 2

Entries = tuple[np.ndarray, np.ndarray, np.ndarray]  # of a sparse matrix: rows, columns and values


def entries(rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> Entries:
    a, b, c = np.broadcast_arrays(rows, columns, values)
    return a.ravel(), b.ravel(), c.ravel()


def matrix(parts: list[Entries], shape: tuple[int, int]) -> sparse.csr_array:
    rows, columns, values = (np.concatenate(part) for part in zip(entries([0], 0, 0.0), *parts, strict=True))
    kept = values != 0
    return sparse.csr_array((values[kept], (rows[kept], columns[kept])), shape=shape)


@dataclass(frozen=True, eq=False)
class Points:
    times: np.ndarray
    near: np.ndarray
    cells: np.ndarray
    shares: np.ndarray  # of the way across the cell
    nodes: np.ndarray | None = None  # None for points between nodes
    stages: bool = False  # they are the stages of every cell


class Deviations:
    def __init__(self, moves: Moves) -> None:
        self.moves, self.cells = moves, (cells := moves.cells)
        self.model, count = cells.run.model, len(cells.widths)
        self.firings = np.searchsorted(cells.middles, [time for time, _ in cells.run.timeline.firings])
        jumps = np.isin(np.arange(count + 1), self.firings)
        self.after = np.cumsum(jumps) + (len(POINTS) - 1) * np.arange(count + 1)  # the node at each edge
        self.before = self.after - jumps
        self.nodes = self.after[:-1, None] + np.arange(len(POINTS))
        self.ends = moves.inputs + np.arange(len(moves.phases.free))
        first, states = moves.inputs + len(self.ends), len(self.model.states)
        self.states = first + np.arange((self.after[-1] + 1) * states).reshape(-1, states)
        first += self.states.size
        self.integrals = first + np.arange(count * len(self.model.integrals)).reshape(count, -1)
        self.count = first + self.integrals.size
        self._rows = {name: row for row, name in enumerate(self.model.state_names)}
        self._levers = {lever.control.name: lever for lever in moves.levers}
        self._dials = {dial.name: (k, dial.size) for k, dial in enumerate(moves.dials)}

    @cached_property
    def moments(self) -> np.ndarray:
        """For each unknown, when it first has an effect. It depends on none that comes later."""
        found, cells = np.full(self.count, -2.0), np.arange(len(self.nodes))[:, None]
        found[: self.moves.inputs] = np.where(self.moves.opening < 0, -3, self.moves.opening + 0.2)
        found[self.states[self.after]] = np.arange(len(self.after))[:, None]
        found[self.states[0]] = -1
        found[self.states[self.nodes[:, 1:-1]]] = cells[..., None] + 0.8
        found[self.states[self.nodes[:, -1]]], found[self.integrals] = cells + 0.4, cells + 0.6
        return found

    def along(self, stages: bool) -> Points:
        """The stages of every cell, or else all its points."""
        own, cells = np.s_[:, int(stages) :], self.cells
        index, shares = np.broadcast_arrays(np.arange(len(self.nodes))[:, None], POINTS)
        times, index, shares, nodes = (part[own].ravel() for part in (cells.times, index, shares, self.nodes))
        return Points(times, cells.middles[index], index, shares, nodes, stages)

    def beside(self, times: ArrayLike, after: bool) -> Points:
        """The edges at `times`, on one side."""
        cells, run, last = self.cells, self.cells.run, len(self.nodes)
        edges = np.searchsorted(cells.middles, np.ravel(times))
        index = np.clip(edges - (not after), 0, last - 1)
        near = run.beside(cells.edges[edges], 1 if after else -1)
        near = np.where(after & (edges == last), run.last_side, near)
        nodes = self.after if after else self.before
        return Points(cells.edges[edges], near, index, edges - index, nodes[edges])

    def earlier(self, points: Points, lag: float) -> Points:
        """A point before the start is given the first cell."""
        times, near, cells = points.times - lag, points.near - lag, self.cells
        index = np.searchsorted(cells.edges[1:-1], times + 1e-6 * (near - times), side="right")
        return Points(times, near, index, np.clip((times - cells.edges[index]) / cells.widths[index], 0, 1))

    def of(self, name: str, points: Points) -> Entries | None:
        """(point, unknown, slope). None for a name that nothing moves."""
        rows, cells, delayed = np.arange(len(points.times))[:, None], points.cells, self.model.forms.delayed
        if name in self._rows and points.nodes is not None:
            return entries(rows[:, 0], self.states[points.nodes, self._rows[name]], 1.0)
        if name in self._rows:
            unknowns = self.states[self.nodes[cells], self._rows[name]]
            return entries(rows, unknowns, lagrange(POINTS, points.shares))
        if name in self._dials:
            return entries(rows, *self._dials[name])
        if name in self.model.integrals:
            return entries(rows, self.integrals[-1, [*self.model.integrals].index(name)], 1.0)
        if name in (SHIFT, STRETCH):
            return self._of_time(points, name == STRETCH)
        if name.removeprefix(SHIFT) in delayed:
            source, lag = delayed[name.removeprefix(SHIFT)]
            source = SHIFT if name.startswith(SHIFT) else source
            projects = points.stages and source != SHIFT
            return self._projected(source, lag) if projects else self.of(source, self.earlier(points, lag))
        if (lever := self._levers.get(name.removesuffix(CHANGE))) is None:
            return None
        own, sizes = lever.inputs[cells], lever.sizes[cells, None]
        if not name.endswith(CHANGE):
            return entries(rows, own, sizes * lagrange(lever.nodes, points.shares))
        if lever.control.hold is None:
            slopes = lagrange(lever.nodes, points.shares, slope=True) / self.cells.widths[cells, None]
            return entries(rows, own, sizes * slopes)
        return entries(rows, np.maximum(own - [0, 1], lever.inputs[0]), sizes * [1, -1])

    def _of_time(self, points: Points, stretch: bool) -> Entries:
        phases, edges = self.moves.phases, self.cells.edges[points.cells[:, None] + [0, 1]]
        phase = np.searchsorted(phases.ends[1:-1], edges)
        shares = (edges - phases.ends[phase]) / np.diff(phases.ends)[phase]
        unknowns = np.full(len(phases.ends), -1)
        unknowns[[*phases.free]] = self.ends
        columns = unknowns[phase[..., None] + [0, 1]]  # (point, edge, end of its phase)
        weights = [-1, 1] / np.diff(edges) if stretch else np.column_stack([1 - points.shares, points.shares])
        slopes = weights[..., None] * np.stack([1 - shares, shares], axis=-1) * (columns >= 0)
        return entries(np.arange(len(edges))[:, None, None], np.maximum(columns, 0), slopes)

    def _projected(self, source: str, lag: float) -> Entries | None:
        """The delayed deviation's best polynomial in each cell.

        Its values at the stages would miss what lies between them, and a search would gain from that.
        """
        cells, stages = self.cells, np.arange(len(POINTS) - 1)
        cuts = merged_times(cells.edges[0], cells.edges[-1], cells.edges, cells.edges + lag)
        times = (cuts[:-1, None] + np.diff(cuts)[:, None] * _GAUSS).ravel()
        index = np.searchsorted(cells.edges[1:-1], times)
        shares = (times - cells.edges[index]) / cells.widths[index]
        if (read := self.of(source, self.earlier(Points(times, times, index, shares), lag))) is None:
            return None
        weights = (np.diff(cuts)[:, None] * _GAUSS_WEIGHTS).ravel() / cells.widths[index]
        weights = weights[:, None] * lagrange(POINTS[1:], shares) / BUTCHER[-1]
        spread = entries(len(stages) * index[:, None] + stages, np.arange(len(times))[:, None], weights)
        projection = matrix([spread], (len(stages) * len(cells.widths), len(times)))
        total = (projection @ matrix([read], (len(times), self.count))).tocoo()
        return total.row, total.col, total.data
