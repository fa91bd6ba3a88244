"""A function of time: a control, an input or a state trajectory."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import comb
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, polynomial
from numpy.typing import ArrayLike

from transcribe.statement.times import merged_times

# What counts as a jump, as a share of a signal's range. A smaller one than SWITCH is a mesh's ripple, and
# begins no arc and no phase. One over VISIBLE still matters to dense output, and to a table of samples.
SWITCH, VISIBLE = 0.05, 1e-3
_RESTS = 2e-3  # of a control's size: a barrier leaves it about this far from a bound
_UNUSED = 5e-3  # of its range: the size of a control that stays at zero


def bernstein(shares: np.ndarray, degree: int) -> np.ndarray:
    """The basis on [0, 1] in which a polynomial stays between its coefficients."""
    terms = [comb(degree, k) * shares**k * (1 - shares) ** (degree - k) for k in range(degree + 1)]
    return np.stack(terms, axis=-1)


@dataclass(frozen=True, eq=False)
class Signal:
    """A piecewise polynomial, clipped to [lower, upper] and constant outside its edges.

    Row k of `coefficients` holds the powers 0, 1, … of s, which runs from -1 to 1 across piece k.
    With a leading axis, it is one signal for each member of an ensemble, and so are its values.
    """

    edges: np.ndarray
    coefficients: np.ndarray
    lower: float = -np.inf
    upper: float = np.inf

    @staticmethod
    def steps(edges: ArrayLike, values: ArrayLike) -> Signal:
        """values[k] from edges[k] to edges[k + 1]."""
        return Signal(np.asarray(edges, dtype=float), np.asarray(values, dtype=float).reshape(-1, 1))

    @staticmethod
    def ramps(edges: ArrayLike, left: ArrayLike, right: ArrayLike) -> Signal:
        """From left[k] at edges[k] straight to right[k] at edges[k + 1]."""
        first, last = np.asarray(left, dtype=float), np.asarray(right, dtype=float)
        return Signal(np.asarray(edges, dtype=float), np.column_stack([first + last, last - first]) / 2)

    @staticmethod
    def through(times: ArrayLike, values: ArrayLike) -> Signal:
        """Straight lines through the samples. A time that is given twice is a jump."""
        t, v = np.asarray(times, dtype=float), np.asarray(values, dtype=float)
        moves = np.diff(t) > 0
        return Signal.ramps(np.append(t[:-1][moves], t[-1]), v[:-1][moves], v[1:][moves])

    @staticmethod
    def padded(times: ArrayLike, values: ArrayLike, linear: bool = False) -> Signal:
        """Each value from its time on, or straight lines. The first and last hold beyond, with no slope."""
        t, v = np.asarray(times, dtype=float), np.asarray(values, dtype=float)
        margin = max(1, abs(t[0]), abs(t[-1]))
        edges, ends = [t[0] - margin, *t, t[-1] + margin], [v[0], *v, v[-1]]
        return Signal.through(edges, ends) if linear else Signal.steps(edges, ends[:-1])

    @staticmethod
    def rising(time: float) -> Signal:
        """0, and from `time` on 1."""
        return Signal(Signal.padded([time], [0]).edges, np.array([[0.0], [1.0]]))

    @staticmethod
    def joined(parts: Sequence[Signal]) -> Signal:
        """Signals of which each begins where the last ends."""
        terms = max(part.coefficients.shape[1] for part in parts)
        rows = [np.pad(p.coefficients, ((0, 0), (0, terms - p.coefficients.shape[1]))) for p in parts]
        edges = np.concatenate([*(part.edges[:-1] for part in parts), parts[-1].edges[-1:]])
        return replace(parts[0], edges=edges, coefficients=np.vstack(rows))

    def shifted(self, later: float) -> Signal:
        return replace(self, edges=self.edges + later)

    def on(self, edges: np.ndarray, sources: np.ndarray | None = None) -> Signal:
        """Between two `edges`, what it is between those `sources`, which hold no edge of its own."""
        sources, terms = edges if sources is None else sources, self.coefficients.shape[1]
        nodes, middles = chebyshev.chebpts1(terms), (sources[:-1] + sources[1:])[:, None] / 2
        times = middles + np.diff(sources)[:, None] / 2 * nodes
        values = Signal(self.edges, self.coefficients)(times, middles)
        coefficients = np.linalg.solve(polynomial.polyvander(nodes, terms - 1), values.T).T
        flat = np.ptp(values, axis=1) == 0
        coefficients[flat] = values[flat, :1] * np.eye(1, terms)
        return replace(self, edges=edges, coefficients=coefficients)

    def between(self, first: float, last: float) -> Signal:
        return self.on(merged_times(first, last, self.edges))

    def piece(self, times: ArrayLike, near: ArrayLike | None = None) -> np.ndarray:
        """At an edge: the later piece, or the one on the side of `near`."""
        aside = times if near is None else np.add(times, 1e-6 * np.subtract(near, times))
        return np.asarray(np.searchsorted(self.edges[1:-1], aside, side="right"))

    def __call__(self, times: ArrayLike, near: ArrayLike | None = None) -> np.ndarray:
        """Values at `times`. At a jump: the later value, or the one on the side of `near`."""
        t = np.asarray(times, dtype=float)
        piece = self.piece(t, near)
        left, right = self.edges[piece], self.edges[piece + 1]
        s = np.minimum(np.maximum((2 * t - left - right) / (right - left), -1), 1)
        total, terms = 0 * s, self.coefficients[..., piece, :]
        for power in reversed(range(terms.shape[-1])):
            total = total * s + terms[..., power]
        return np.minimum(np.maximum(total, self.lower), self.upper)

    def slope(self, times: ArrayLike, near: ArrayLike | None = None) -> np.ndarray:
        """The derivative of the polynomial, before it is clipped."""
        rising = self.coefficients * np.arange(self.coefficients.shape[1]) * 2 / np.diff(self.edges)[:, None]
        return Signal(self.edges, np.roll(rising, -1, axis=1))(times, near)

    def rests(self, values: np.ndarray) -> np.ndarray:
        """Which of `values` are at a bound, as nearly as an interior-point solver puts them there."""
        span, used = self.upper - self.lower, 2 * np.abs(self.coefficients[:, 0]).max()
        slack = _RESTS * (np.clip(used, _UNUSED * span, span) if np.isfinite(span) else used)
        return (values <= self.lower + slack) | (values >= self.upper - slack)

    def jumps(self, share: float = 1e-9) -> np.ndarray:
        """The times at which the value jumps by more than `share` of its range."""
        middles = (self.edges[:-1] + self.edges[1:]) / 2
        starts, ends = self(self.edges[:-1]), self(self.edges[1:], middles)
        spread = np.ptp(np.concatenate([starts, ends]))
        return self.edges[1:-1][np.abs(starts[1:] - ends[:-1]) > share * spread + 1e-14 * np.abs(starts[1:])]

    def to_dict(self) -> dict[str, Any]:
        limits = {"lower": self.lower, "upper": self.upper}
        finite = {name: float(value) for name, value in limits.items() if np.isfinite(value)}
        return {"edges": self.edges.tolist(), "coefficients": self.coefficients.tolist(), **finite}

    @staticmethod
    def from_dict(stored: dict[str, Any]) -> Signal:
        edges, coefficients = (np.array(stored[key], dtype=float) for key in ("edges", "coefficients"))
        ordered = edges.ndim == 1 and len(edges) > 1 and np.all(np.diff(edges) > 0)
        if not ordered or coefficients.ndim != 2 or len(coefficients) != len(edges) - 1:
            raise ValueError("a stored signal needs rising edges and one row of coefficients a piece")
        lower, upper = float(stored.get("lower", -np.inf)), float(stored.get("upper", np.inf))
        return Signal(edges, coefficients, lower, upper)
