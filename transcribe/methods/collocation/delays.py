"""Delayed values, read from the mesh's own polynomials.

An interval gets the projection of what its source did one lag earlier onto its own polynomials. Values at the
shifted stages would not do: the NLP would learn to show the lag one control and the cost another.
"""

import dataclasses
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from transcribe.methods.collocation.mesh import Grid, Mesh
from transcribe.methods.switching import Anchors
from transcribe.nlp.program import Blend, Kernel, NlpBuilder
from transcribe.ode.moving_time import following_time, input_data
from transcribe.ode.scales import control_sizes
from transcribe.phases.links import begun_name, history_of
from transcribe.statement.calculus import gradient
from transcribe.statement.clock import Clock
from transcribe.statement.expression import Expr, compute, names_in, replace, symbol, walk
from transcribe.statement.model import TIME, Model
from transcribe.statement.orders import TOGETHER
from transcribe.statement.policy import Policy
from transcribe.statement.times import merged_times

_THINNEST = 1e-9  # of its scaled length: the real length that a phase has at least
_ROUNDING = 1e-12  # a smaller weight comes of two edges that are one
_MOST_ALIGNED = 2000  # intervals
_SMALL = 1e-6  # of a source's largest value: the size of one that is zero


def real_edges(model: Model, policy: Policy, edges: np.ndarray) -> np.ndarray:
    real = Clock(model, policy).real(edges)
    return real if model.clock is TIME else np.maximum.accumulate(real) + _THINNEST * (edges - edges[0])


def aligned(model: Model, mesh: Mesh) -> Mesh:
    """The same in each lag, where a limit on a delayed control must see that control's own pieces."""
    read, edges = names_in([constraint.excess for constraint in model.path]), mesh.edges
    limited = [pair for name, pair in model.forms.delayed.items() if name in read]
    lags = {lag for source, lag in limited if source in model.control_names}
    if len(lags) != 1 or model.clock is not TIME or mesh.asked:
        return mesh
    (lag,) = lags
    period = merged_times(edges[0], edges[0] + lag, edges[0] + (edges - edges[0]) % lag)
    whole = np.add.outer(np.arange(0, np.ptp(edges), lag), period[:-1])
    if whole.size > _MOST_ALIGNED:
        return mesh
    mesh = mesh.on(merged_times(edges[0], edges[-1], edges, whole))
    places = np.searchsorted(period, edges[0] + (mesh.middles - edges[0]) % lag)
    degrees = np.zeros(len(period), int)
    np.maximum.at(degrees, places, mesh.degrees)
    return dataclasses.replace(mesh, degrees=degrees[places])


def overlaps(edges: np.ndarray, lag: float, terms: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each interval and each source that it reads: the two, and the map between their Legendre series."""
    first, last = edges[0] + max(lag, 0), edges[-1] + min(lag, 0)
    cuts = np.unique(np.clip(np.append(edges, edges + lag), first, max(first, last)))
    middles, halves, widths = (cuts[:-1] + cuts[1:]) / 2, np.diff(cuts) / 2, np.diff(edges)
    (points, weights), found, bases = legendre.leggauss(terms), [], []
    for centres in (middles, middles - lag):
        found.append(own := np.searchsorted(edges[1:-1], centres))
        shares = (centres[:, None] + halves[:, None] * points - edges[own, None]) / widths[own, None]
        bases.append(legendre.legvander(2 * np.clip(shares, 0, 1) - 1, terms - 1))
    scales = (halves / widths[found[0]])[:, None] * (2 * np.arange(terms) + 1)
    return found[0], found[1], scales[..., None] * (bases[0].transpose(0, 2, 1) * weights @ bases[1])


def projected(values: np.ndarray, samples: np.ndarray, edges: np.ndarray, lag: float) -> np.ndarray:
    """`values`, at `samples` of [-1, 1] in each interval, one lag later. Zero where there is no source."""
    basis, total = legendre.legvander(samples, len(samples) - 1), np.zeros(values.shape)
    target, source, maps = overlaps(edges, lag, len(samples))
    np.add.at(total, target, np.einsum("oab,ob->oa", maps, np.linalg.solve(basis, values.T).T[source]))
    return total @ basis.T


@lru_cache(maxsize=16)
def _readings(model: Model, expressions: tuple[Expr, ...]) -> dict[Expr, float]:
    """The largest parts that read one lag and nothing else that varies, without any constant factor."""
    lags: dict[Expr, set[float | None]] = {}  # None stands for the present
    for node in walk(expressions):
        lags[node] = set().union(*(lags[arg] for arg in node.args))
        if node.op == "symbol" and node.name not in model.parameter_names:
            lags[node] = {model.forms.delayed.get(node.name, ("", None))[1]}
    found = {}
    for part in [*expressions, *(arg for node in lags if len(lags[node]) > 1 for arg in node.args)]:
        while part.op == "neg" or (part.op == "*" and part.args[0].is_number):
            part = part.args[-1]
        if len(lags[part]) == 1 and (lag := next(iter(lags[part]))):
            found[part] = lag
    return found


class Delays:
    """Each source is a variable at each stage, so that the lags share it and a row reads few others.

    `at_stages` makes a kernel of expressions in the present. `running` is the guess there.
    """

    def __init__(
        self,
        builder: NlpBuilder,
        model: Model,
        grid: Grid,
        policy: Policy,
        running: dict[str, Any],
        expressions: Sequence[Expr],
        at_stages: Callable[[list[Expr]], Kernel],
    ) -> None:
        self._builder, self._model, self._grid, self._policy = builder, model, grid, policy
        self._edges = real_edges(model, policy, grid.mesh.edges)
        self._readings = _readings(model, tuple(expressions))
        self._sources = dict(zip(self._readings, model.undelayed([*self._readings]), strict=True))
        sources = [*dict.fromkeys(self._sources.values())]
        self._values: dict[Expr, tuple[np.ndarray, np.ndarray]] = {}
        self._meanings: dict[Expr, Expr] = {}
        self._moves: dict[float, Blend] = {}
        self.variables: dict[str, Blend] = {}
        self.data: dict[str, np.ndarray] = {}
        self.rows = self.sources = np.empty(0, dtype=int)
        if sources:
            guess = np.nan_to_num(compute(sources, running), posinf=0, neginf=0)
            # A source that a control has switched off is as large as that control could make it.
            reach, own = np.abs(guess), zip(model.control_names, control_sizes(model, running), strict=True)
            for name, size in own:
                slopes = compute([gradient(source, [name])[0] for source in sources], running)
                reach = np.maximum(reach, size * np.nan_to_num(np.abs(slopes), posinf=0))
            tops = np.maximum.reduceat(reach, grid.first_stages, axis=1)[:, grid.stage_intervals]
            largest = tops.max(axis=1, keepdims=True)
            sizes = np.where(tops > _SMALL * largest, tops, np.where(largest > 0, _SMALL * largest, 1))
            values, rows, kernel = builder.variables(guess, sizes), builder.rows(sizes), at_stages(sources)
            kernel.send(rows, kernel.output.T)
            builder.add(rows, values, -1.0)
            self.rows, self.sources = rows, values
            self._values = dict(zip(sources, zip(values, guess, strict=True), strict=True))

    def read(
        self, anchors: Anchors, knots: np.ndarray, parameters: dict[str, np.ndarray], stride: float
    ) -> None:
        """Make `variables`. Where times move, so may the place of a reading on the mesh, by `stride` at most.

        The guess's own Taylor series allows for that. The NLP would gain from an error in the source's.
        """
        model, moves = self._model, anchors.movable or self._model.clock is not TIME
        shifts = self._shifts(anchors, knots, parameters, stride) if moves else {}
        for index, (part, lag) in enumerate(self._readings.items()):
            (sources, guess), value = self._values[self._sources[part]], symbol(f"delayed#{index}")
            stages, weights = self._projection(lag, 0)
            self.variables[value.name], begun = Blend(sources[stages], weights), symbol(begun_name(lag))
            for order in (1, 2) if moves else ():
                stages, weights = self._projection(lag, order)
                self.data[f"slope#{index}#{order}"] = (guess[stages] * weights).sum(axis=1) / order
                self.variables[f"shift#{lag}"] = shifts[lag]
                value += symbol(f"slope#{index}#{order}") * (symbol(f"shift#{lag}") - lag) ** order
            self._meanings[part] = begun * value + (1 - begun) * history_of(model, part, lag)

    def rewritten(self, expressions: list[Expr]) -> list[Expr]:
        """In terms of `variables`."""
        return replace(expressions, self._meanings)

    def drift(self, values: np.ndarray) -> float:
        """The furthest that the place of a reading moved on the mesh, as a share of the horizon."""
        shifts = [(values[b.variables] * b.weights).sum(axis=1) - lag for lag, b in self._moves.items()]
        return float(np.abs(np.concatenate([[0], *shifts])).max() / np.ptp(self._edges))

    def _projection(self, lag: float, order: int) -> tuple[np.ndarray, np.ndarray]:
        """For each stage: the stages that it reads, and their weights in this derivative of the source."""
        grid, count = self._grid, len(self._grid.mesh)
        terms = max(group.stages.shape[1] for group in grid.groups)
        to_values, to_series = np.zeros((2, count, terms, terms))
        for group in grid.groups:
            own = group.stages.shape[1]
            basis = legendre.legvander(2 * group.scheme.nodes[group.scheme.stages] - 1, own - 1)
            series = legendre.legder(np.linalg.inv(basis), order)
            to_values[group.intervals, :own, :own] = basis
            to_series[group.intervals, : len(series), :own] = series
        (target, source, maps), widths = overlaps(self._edges, lag, terms), np.diff(self._edges)
        # In a phase that has all but vanished, a slope means nothing.
        rates = np.where(widths > TOGETHER * np.ptp(self._edges), 2 / widths, 0)
        blocks = to_values[target] @ maps @ to_series[source]
        blocks *= (rates[source] * (rates[target] > 0))[:, None, None] ** order
        rank = np.arange(len(target)) - np.searchsorted(target, target)
        weights = np.zeros((count, terms, rank.max(initial=0) + 1, terms))
        stages = np.zeros(weights.shape, dtype=int)
        weights[target, :, rank] = np.where(np.abs(blocks) > _ROUNDING, blocks, 0)
        stages[target, :, rank] = (grid.first_stages[source, None] + np.arange(terms))[:, None]
        own = grid.stage_intervals, np.arange(len(grid.stage_times)) - grid.first_stages[grid.stage_intervals]
        total = len(grid.stage_times)
        return np.minimum(stages[own].reshape(total, -1), total - 1), weights[own].reshape(total, -1)

    def _shifts(
        self, anchors: Anchors, knots: np.ndarray, parameters: dict[str, np.ndarray], stride: float
    ) -> dict[float, Blend]:
        """By lag: the real time of each stage, less that of the point that it read in the guess."""
        builder, model, grid, edges = self._builder, self._model, self._grid, self._edges
        guess = np.interp(anchors.times, grid.mesh.edges, edges)
        reach = stride * np.ptp(edges)
        times = builder.variables(guess, reach)
        rows, data = builder.rows(np.full(len(guess), reach)), input_data(model, anchors.times)
        real_time = following_time(model, [model.clock])
        clock = builder.kernel(len(guess), real_time, {**parameters, "t": knots}, data)
        clock.send(rows, clock.output[:, 0])
        builder.add(rows, times, -1.0)
        for image, switch, lag in anchors.ties:
            builder.add(builder.rows(reach, lag, lag), times[[image, switch]], [1.0, -1.0])
        stages = np.interp(grid.stage_times, grid.mesh.edges, edges)
        middles = np.interp(grid.stage_middles, grid.mesh.edges, edges)

        def real(lag: float) -> tuple[np.ndarray, np.ndarray]:
            phase = np.searchsorted(guess[1:-1], stages - lag + 1e-6 * (middles - stages))
            share = np.clip((stages - lag - guess[phase]) / np.diff(guess)[phase], 0, 1)
            return times[phase[:, None] + [0, 1]], np.column_stack([1 - share, share])

        now, found = real(0), {}
        for lag in sorted({*self._readings.values()}):
            then = real(lag)
            found[lag] = shift = Blend(np.hstack([now[0], then[0]]), np.hstack([now[1], -then[1]]))
            # It is straight within each pair of phases, so it is largest at their first and last stages.
            turns = np.abs(np.diff(shift.variables, axis=0, prepend=-1, append=-1)).sum(axis=1) > 0
            ends = np.flatnonzero((turns[:-1] | turns[1:]) & (stages - lag > edges[0]))
            for sign in (1, -1):
                rows = builder.rows(np.full(len(ends), reach), -np.inf, reach + sign * lag)
                builder.add(rows[:, None], shift.variables[ends], sign * shift.weights[ends])
            self._moves[lag] = Blend(shift.variables[ends], shift.weights[ends])
        return found
