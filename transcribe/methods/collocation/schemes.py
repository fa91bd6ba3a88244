"""The collocation schemes, as small matrices on the interval [0, 1]."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre, polynomial


@dataclass(frozen=True, eq=False)
class Scheme:
    """On an interval of width h: difference @ x(nodes) = h × slopes @ f(nodes[stages]).

    The first node is 0 and the last is 1. Controls live at the stages.
    """

    nodes: np.ndarray
    stages: np.ndarray
    difference: np.ndarray
    slopes: np.ndarray
    order: int

    @property
    def weights(self) -> np.ndarray:
        """Of the quadrature. The rows are weighted so that their multipliers are costates."""
        return self.slopes.sum(axis=0)


def interpolation(nodes: np.ndarray) -> np.ndarray:
    """From values at `nodes` in [0, 1] to a Signal's coefficients."""
    return _interpolation(tuple(nodes.tolist()))


@cache
def _interpolation(nodes: tuple[float, ...]) -> np.ndarray:
    return np.linalg.inv(polynomial.polyvander(2 * np.array(nodes) - 1, len(nodes) - 1))


def _weighted_derivative(nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The quadrature weights of nodes[1:], and those weights × the differentiation matrix."""
    apart = nodes[:, None] - nodes + np.eye(len(nodes))
    barycentric = 1 / apart.prod(axis=1)
    derivative = barycentric / barycentric[:, None] / apart
    derivative -= np.diag(derivative.sum(axis=1))
    count = len(nodes) - 1
    weights = np.linalg.solve(legendre.legvander(2 * nodes[1:] - 1, count - 1).T, np.eye(count)[0])
    return weights, weights[:, None] * derivative[1:]


def _radau(degree: int) -> Scheme:
    roots = legendre.legroots([0] * (degree - 1) + [-1, 1]).real  # NumPy 2.5 gives real roots a complex type
    nodes = np.concatenate([[0], (roots[:-1] + 1) / 2, [1]])
    weights, difference = _weighted_derivative(nodes)
    return Scheme(nodes, np.arange(1, degree + 1), difference, np.diag(weights), 2 * degree - 1)


def _legendre(degree: int) -> Scheme:
    nodes = np.append(0, (legendre.leggauss(degree)[0] + 1) / 2)
    weights, difference = _weighted_derivative(nodes)
    # The last row says that the polynomial ends on the next interval's first value.
    closing = np.append(-difference.sum(axis=0) - np.eye(degree + 1)[0], 1)
    difference = np.vstack([np.pad(difference, ((0, 0), (0, 1))), closing])
    slopes = np.vstack([np.diag(weights), np.zeros(degree)])
    return Scheme(np.append(nodes, 1), np.arange(1, degree + 1), difference, slopes, 2 * degree)


_SIMPSON_SLOPES = np.array([[5, 8, -1], [-1, 8, 5]]) / 24
_FIXED = {
    "hermite-simpson": ([0, 0.5, 1], [0, 1, 2], [[-1, 1, 0], [0, -1, 1]], _SIMPSON_SLOPES, 4),
    "trapezoid": ([0, 1], [0, 1], [[-1, 1]], [[0.5, 0.5]], 2),
    "euler": ([0, 1], [0], [[-1, 1]], [[1.0]], 1),
}


def has_degree(name: str) -> bool:
    return name not in _FIXED


@cache
def scheme(name: str, degree: int) -> Scheme:
    if has_degree(name):
        return _radau(degree) if name == "radau" else _legendre(degree)
    nodes, stages, difference, slopes, order = _FIXED[name]
    return Scheme(
        np.array(nodes, float), np.array(stages), np.array(difference, float), np.array(slopes), order
    )
