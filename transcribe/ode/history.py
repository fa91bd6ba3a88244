"""The past of a delay equation: the stated history, and then the dense output of the steps so far."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, polynomial
from numpy.typing import ArrayLike

from transcribe.statement.clock import Clock
from transcribe.statement.expression import compute
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy
from transcribe.statement.signal import Signal
from transcribe.statement.times import divided, merged_times

_DEGREE = 7  # of a piece of the dense output
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_TO_POWERS = np.linalg.inv(polynomial.polyvander(_NODES, _DEGREE)).T
_TO_TAIL = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))[-2:].T * [0.01, 1]
_TAIL = 100  # times the tolerance: the error of a piece is about this much less than its last term
_FIRST_PIECES = 100  # over the horizon. A shorter piece may err more, since it is read for less time
_SMALL = 1e-6  # of a quantity's largest value: its error is not chased below this
_JUMP = 1e-3  # of a control's range


class History:
    """`model` has its moments as dates. `states` are given where they are known beforehand."""

    def __init__(self, model: Model, policy: Policy, states: Mapping[str, Signal] | None = None) -> None:
        self._states = states or {}
        self._model, self._policy, self._clock = model, policy, Clock(model, policy)
        self.sources = sorted({name for name, _ in model.forms.delayed.values()} & {*model.state_names})
        self._lags = sorted({lag for _, lag in model.forms.delayed.values()})
        self._edges = np.array([model.start])
        self._coefficients = np.empty((len(self.sources), 0, _DEGREE + 1))
        self._largest = np.zeros((len(self.sources) + len(model.forms.delayed), 1))

    def steps(self, stops: np.ndarray) -> np.ndarray:
        """`stops`, divided until no step is longer than a lag."""
        real = self._clock.real(stops)
        parts = np.maximum(np.ceil(np.diff(real) / self._lags[0] - 1e-9), 1).astype(int)
        inner = np.delete(divided(real, parts), np.append(0, np.cumsum(parts)))
        return merged_times(stops[0], stops[-1], stops, self._clock.scaled(inner))

    def breakpoints(self, features: np.ndarray) -> np.ndarray:
        """Where a delayed value may jump or bend. Each further lag makes a discontinuity smoother."""
        model, policy = self._model, self._policy
        start, end, signals = model.start, policy.end, policy.controls.values()
        sharp = np.concatenate([[start], model.dates, *(signal.jumps(_JUMP) for signal in signals)])
        own = merged_times(start, end, sharp, features, *(signal.edges for signal in signals))
        pairs = {a + b for a, b in itertools.combinations_with_replacement(self._lags, 2)}
        later = [self._clock.shifted(own, lag) for lag in self._lags]
        return merged_times(start, end, own, *later, *(self._clock.shifted(sharp, lag) for lag in pairs))

    def pieces(self, edges: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The nodes of each piece between `edges`, and the delayed values there."""
        middles = (edges[:-1, None] + edges[1:, None]) / 2
        nodes = middles + np.diff(edges)[:, None] / 2 * _NODES
        return nodes, self.delayed(nodes, middles)

    @staticmethod
    def signals(edges: np.ndarray, values: Mapping[str, np.ndarray]) -> dict[str, Signal]:
        return {name: Signal(edges, rows @ _TO_POWERS) for name, rows in values.items()}

    def rough(self, edges: np.ndarray, values: np.ndarray, tolerance: float) -> np.ndarray:
        """The pieces that a polynomial does not follow. `values` is (quantity, piece, node)."""
        sizes = np.abs(values).max(axis=2)
        self._largest = np.maximum(self._largest, sizes.max(axis=1, keepdims=True))
        shares = np.minimum(_FIRST_PIECES * np.diff(edges) / (self._policy.end - self._model.start), 1)
        allowed = _TAIL * tolerance * np.maximum(sizes, _SMALL * self._largest)
        return np.asarray((np.abs(values @ _TO_TAIL).max(axis=2) * shares > allowed).any(axis=0))

    def extend(self, edges: np.ndarray, states: np.ndarray) -> None:
        """`states` is (source, piece, node)."""
        self._edges = np.append(self._edges, edges[1:])
        self._coefficients = np.concatenate([self._coefficients, states @ _TO_POWERS], axis=1)

    def _signals(self) -> dict[str, Signal]:
        states = zip(self.sources, self._coefficients, strict=True) if len(self._edges) > 1 else ()
        return {
            **self._policy.controls,
            **self._states,
            **{name: Signal(self._edges, rows) for name, rows in states},
        }

    def slopes(self, times: np.ndarray, near: np.ndarray) -> dict[str, np.ndarray]:
        """Of each delayed value, once its source has begun."""
        signals, found = self._signals(), {}
        for name, (source, lag) in self._model.forms.delayed.items():
            signal, point = signals[source], (times - lag, near - lag)
            found[name] = (
                signal.slope(*point) * (signal.lower < signal(*point)) * (signal(*point) < signal.upper)
            )
        return found

    def delayed(self, times: ArrayLike, near: ArrayLike) -> dict[str, Any]:
        """Each delayed value at `times`, on the side of `near`."""
        model, policy, signals, found = self._model, self._policy, self._signals(), {}
        earlier = {lag: [self._clock.shifted(t, -lag) for t in (times, near)] for lag in self._lags}
        for name, (source, lag) in model.forms.delayed.items():
            when, side = earlier[lag]
            begun = Signal.rising(model.start)(when, side) > 0
            found[name] = signals[source](when, side) if source in signals else np.zeros(begun.shape)
            if not (begun.all() and source in signals):
                known = {**policy.parameters, "t": np.minimum(when, model.start)}
                past = compute([model.forms.histories[source]], known)[0]
                found[name] = np.where(begun & (source in signals), found[name], past)
        return found
