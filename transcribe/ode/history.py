"""The past of a delay equation: the stated history, and then the dense output of the steps so far."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, polynomial
from numpy.typing import ArrayLike

from transcribe.statement.clock import Clock
from transcribe.statement.expression import compute
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy
from transcribe.statement.signal import VISIBLE, Signal
from transcribe.statement.times import divided, merged_times, nearest, rounding_of

DEGREE = 7  # of a piece of the dense output
_NODES = chebyshev.chebpts2(DEGREE + 1)
_TO_POWERS = np.linalg.inv(polynomial.polyvander(_NODES, DEGREE)).T
_TO_TAIL = np.linalg.inv(chebyshev.chebvander(_NODES, DEGREE))[-2:].T * [0.01, 1]
_TAIL = 100  # times the tolerance: the error of a piece is about this much less than its last term
_FIRST_PIECES = 100  # over the horizon. A shorter piece may err more, since it is read for less time
_SMALL = 1e-6  # of a quantity's largest value: its error is not chased below this
_CUTS, _PARTS = 8, 4  # of a piece, which close in on a kink that no breakpoint foretold

# From the times wanted, the edges of the pieces and the delayed values, to the states as (state, …, time).
Across = Callable[[np.ndarray, np.ndarray, dict[str, Signal]], np.ndarray]


class History:
    """`model` has its moments as dates. `states` are given where they are known beforehand.

    A state may have several members, on an axis before the times.
    """

    _JUDGED = slice(None)  # the members whose error decides the pieces

    def __init__(self, model: Model, policy: Policy, states: Mapping[str, Signal] | None = None) -> None:
        self._model, self._policy, self._clock = model, policy, Clock(model, policy)
        self._names = sorted({name for name, _ in model.forms.delayed.values()} & {*model.state_names})
        self.sources = [model.state_names.index(name) for name in self._names]
        self.lags = sorted(model.forms.lags())
        self._begun = Signal.rising(model.start)
        everyone = {name: policy.controls[control] for name, control in model.population.items()}
        self._past = {**policy.controls, **everyone, **(states or {})}
        self._largest = np.zeros((1, 1))

    def steps(self, stops: np.ndarray) -> np.ndarray:
        """`stops`, divided until no step is longer than a lag."""
        return self._clock.divided(stops, self.lags[0])

    def images(self, times: np.ndarray, generations: int) -> np.ndarray:
        """`times`, and each up to so many lags later. Each further lag makes a discontinuity smoother."""
        for _ in range(generations):
            later = (self._clock.shifted(times, lag) for lag in self.lags)
            times = merged_times(self._model.start, self._policy.end, times, *later)
        return times

    def breakpoints(self, features: np.ndarray) -> np.ndarray:
        """Where a delayed value may jump or bend."""
        start, end, signals = self._model.start, self._policy.end, self._policy.controls.values()
        sharp = np.concatenate([[start], self._model.dates, *(signal.jumps(VISIBLE) for signal in signals)])
        own = merged_times(start, end, features, *(signal.edges for signal in signals))
        return merged_times(start, end, self.images(own, 1), self.images(sharp, 2))

    def signals(self, edges: np.ndarray) -> dict[str, Signal]:
        """The delayed values, as a polynomial between each two `edges`."""
        return {name: Signal(edges, rows @ _TO_POWERS) for name, rows in self._at_nodes(edges)[1].items()}

    def _at_nodes(self, edges: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        middles = (edges[:-1, None] + edges[1:, None]) / 2
        nodes = middles + np.diff(edges)[:, None] / 2 * _NODES
        return nodes, self.delayed(nodes, middles)

    def advance(self, grid: np.ndarray, edges: np.ndarray, across: Across, tolerance: float) -> np.ndarray:
        """One step of the method of steps, on pieces that are cut until polynomials follow them."""
        for cuts_left in range(_CUTS, -1, -1):
            nodes, delayed = self._at_nodes(edges)
            fine = merged_times(grid[0], grid[-1], grid, nodes if self.sources else edges)
            path = across(fine, edges, {n: Signal(edges, rows @ _TO_POWERS) for n, rows in delayed.items()})
            own = path[self.sources][..., nearest(fine, nodes)]
            quantities = (*own, *delayed.values())
            judged = np.vstack([each.reshape(-1, *nodes.shape)[self._JUDGED] for each in quantities])
            if not (cuts_left and (rough := self._rough(edges, judged, tolerance)).any()):
                break
            edges = divided(edges, np.where(rough, _PARTS, 1))
        self.extend(edges, own @ _TO_POWERS)
        return path[..., nearest(fine, grid)]

    def _rough(self, edges: np.ndarray, values: np.ndarray, tolerance: float) -> np.ndarray:
        """The pieces that a polynomial does not follow. `values` is (quantity, piece, node)."""
        sizes = np.abs(values).max(axis=2)
        self._largest = np.maximum(self._largest, sizes.max(axis=1, keepdims=True))
        shares = np.minimum(_FIRST_PIECES * np.diff(edges) / (self._policy.end - self._model.start), 1)
        allowed = _TAIL * tolerance * np.maximum(sizes, _SMALL * self._largest)
        return np.asarray((np.abs(values @ _TO_TAIL).max(axis=2) * shares > allowed).any(axis=0))

    def extend(self, edges: np.ndarray, coefficients: np.ndarray, whole: bool = True) -> None:
        """`coefficients` is (source, …, piece, power). Unless `whole`, what no lag can reach is let go."""
        oldest = edges[-1] - self.lags[-1] - rounding_of(self._model.start, self._policy.end)
        for name, rows in zip(self._names, coefficients, strict=True):
            old = self._past.get(name) or Signal(edges[:1], rows[..., :0, :])
            kept = 0 if whole else max(int(np.searchsorted(old.edges, oldest)) - 2, 0)
            joined = np.concatenate([old.coefficients[..., kept:, :], rows], axis=-2)
            self._past[name] = Signal(np.append(old.edges[kept:], edges[1:]), joined)

    def stated(self, source: str, times: np.ndarray) -> np.ndarray:
        """Its history before the start."""
        axes = (1,) * times.ndim
        known = {n: np.reshape(v, np.shape(v) + axes) for n, v in self._policy.parameters.items()}
        return compute([self._model.forms.histories[source]], known | {"t": times})[0]

    def slopes(self, times: np.ndarray, near: np.ndarray) -> dict[str, np.ndarray]:
        """Of each delayed value, once its source has begun."""
        found = {}
        for name, (source, lag) in self._model.forms.delayed.items():
            signal, point = self._past[source], (times - lag, near - lag)
            value = signal(*point)
            found[name] = signal.slope(*point) * (signal.lower < value) * (value < signal.upper)
        return found

    def delayed(self, times: ArrayLike, near: ArrayLike) -> dict[str, Any]:
        """Each delayed value at `times`, on the side of `near`."""
        start, signals, found = self._model.start, self._past, {}
        earlier = {lag: [self._clock.shifted(t, -lag) for t in (times, near)] for lag in self.lags}
        begun = {lag: self._begun.piece(*sides) > 0 for lag, sides in earlier.items()}
        for name, (source, lag) in self._model.forms.delayed.items():
            when, side = earlier[lag]
            running = begun[lag] & (source in signals)
            found[name] = signals[source](when, side) if running.any() else np.zeros(running.shape)
            if not running.all():
                found[name] = np.where(running, found[name], self.stated(source, np.minimum(when, start)))
        return found
