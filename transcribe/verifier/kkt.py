"""The sparse linear algebra of a quadratic programme whose unknowns follow from a few inputs."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu, splu

# The pivots are taken in the order given. Supernodes cost more than they save on blocks as small as a cell.
_ON_DIAGONAL = {"diag_pivot_thresh": 0, "relax": 1, "options": {"SymmetricMode": True}}
_NARROW = 12  # states: Riccati's recursion costs their cube
_MINIMUM_DEGREE = "MMD_AT_PLUS_A"

Minimiser = Callable[[np.ndarray], np.ndarray]


class NotConvex(Exception):
    """The quadratic has no minimum in the inputs."""


class Dynamics:
    """The last unknowns are `onward` times all of them.

    None depends on one whose entry of `moments` has a larger whole part. With many `states` it is solved one
    such part at a time, since a single factorisation would fill in between all the states.
    """

    def __init__(self, onward: sparse.csr_array, moments: np.ndarray, states: int) -> None:
        (count, width), self.states, wide = onward.shape, states, states > _NARROW
        self.onward, self.inputs, self.moments, self.wide = onward, width - count, moments, wide
        self.equations = sparse.eye_array(count, width, k=self.inputs, format="csr") - onward
        self._drives, square = onward[:, : self.inputs], self.equations[:, self.inputs :]
        self._pulls, self.defined = self._drives.T, bool(np.isfinite(onward.data).all())
        self._parts: list[tuple[slice, Any, Any, Any]] = []
        parts = np.floor(moments[self.inputs :]) * wide
        self._order = order = np.argsort(parts, kind="stable")
        square = square[order][:, order] if wide else square
        ends = np.flatnonzero(np.diff(parts[order], prepend=-np.inf, append=np.inf)).tolist()
        try:
            for own in itertools.starmap(slice, itertools.pairwise(ends)):
                rows = square[own] if wide else square
                block = (rows[:, own] if wide else rows).tocsc()
                factor = splu(block, _MINIMUM_DEGREE if wide else "NATURAL", panel_size=1, **_ON_DIAGONAL)
                first = int(rows.indices.min())
                before = slice(first, own.start)
                reads = (earlier := rows[:, before], earlier.T) if first < own.start else None
                self._parts.append((own, factor, before, reads))
        except RuntimeError:
            self.defined = False

    def _solved(self, right: np.ndarray, transposed: bool) -> np.ndarray:
        values = right[self._order]
        for own, factor, before, reads in self._parts[:: -1 if transposed else 1]:
            if reads and not transposed:
                values[own] -= reads[0] @ values[before]
            values[own] = factor.solve(values[own], "T" if transposed else "N")
            if reads and transposed:
                values[before] -= reads[1] @ values[own]
        found = np.empty_like(values)
        found[self._order] = values
        return found

    def followed(self, inputs: np.ndarray) -> np.ndarray:
        """Every unknown."""
        return np.concatenate([inputs, self._solved(self._drives @ inputs, False)])

    def costates(self, slopes: np.ndarray) -> np.ndarray:
        """The multipliers of the equations, for a cost with these slopes."""
        return self._solved(slopes[self.inputs :], True)

    def reduced(self, slopes: np.ndarray) -> np.ndarray:
        """The slopes in the inputs, with all that those do to the other unknowns."""
        return np.asarray(slopes[: self.inputs] + self._pulls @ self.costates(slopes))


class Kkt:
    """The KKT system, factorised with each unknown and the multiplier of its equation as one pivot.

    From the last unknown to the first, that is Riccati's recursion. Given the curvature's `pattern`, it takes
    an order with less fill. In either, the signs of the pivots tell whether the problem is convex, by
    Sylvester's law.
    """

    def __init__(self, dynamics: Dynamics, rows: sparse.csr_array, pattern: Any = None) -> None:
        self._dynamics, equations = dynamics, dynamics.equations.tocoo()
        turns = -dynamics.moments if pattern is None else _by_degree(dynamics, rows, pattern)
        order = np.argsort(turns, kind="stable")
        follows = np.arange(len(order)) >= dynamics.inputs
        self._places = places = np.empty(len(order), dtype=int)  # a multiplier comes just after its unknown
        places[order] = np.cumsum(1 + follows[order]) - 1 - follows[order]
        self._slopes, self._size = places + follows, len(order) + follows.sum()  # the row of each one's slope
        own = places[dynamics.inputs + equations.row]
        index = np.append(own, self._slopes[equations.col]), np.append(places[equations.col], own + 1)
        self._equations = self._matrix(np.tile(equations.data, 2), *index)
        damped = sparse.eye_array(dynamics.inputs, len(order), format="csr")
        rows = sparse.vstack([rows, damped], format="csr")
        shape = rows.shape[0], self._size
        self._owners = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
        self._left = sparse.csr_array((rows.data, self._slopes[rows.indices], rows.indptr), shape=shape).T
        self._right = sparse.csr_array((rows.data, places[rows.indices], rows.indptr), shape=shape).tocsc()
        self._data, self._curvature, self._base = rows.data, None, self._equations

    def _matrix(self, values: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> sparse.csc_array:
        return sparse.csc_array((values, (rows, columns)), shape=(self._size, self._size))

    def factorised(self, curvature: Any, stiffness: np.ndarray, damping: np.ndarray) -> Minimiser:
        """Of curvature + Σ stiffness × rowᵀ row + damping."""
        if curvature is not self._curvature:
            self._curvature, each = curvature, curvature.tocoo()
            bent = self._matrix(each.data, self._slopes[each.row], self._places[each.col])
            self._base = self._equations + bent
        self._left.data = self._data * np.append(stiffness, damping)[self._owners]
        dynamics, whole = self._dynamics, self._base + self._left @ self._right
        try:
            factor = splu(whole, "NATURAL", panel_size=min(1 + self._size // 20_000, 8), **_ON_DIAGONAL)
        except RuntimeError:
            raise NotConvex from None
        if not (np.array_equal(factor.perm_r, factor.perm_c) and self._is_convex(factor)):
            raise NotConvex

        def minimiser(slopes: np.ndarray) -> np.ndarray:
            right = np.zeros(self._size)
            right[self._slopes] = -slopes
            found = factor.solve(right)
            if not dynamics.wide:
                return np.asarray(found[self._places])
            found += factor.solve(right - whole @ found)  # that order is less stable
            return dynamics.followed(found[self._places[: dynamics.inputs]])

        return minimiser

    def _is_convex(self, factor: Any) -> bool:
        """Whether there is one negative eigenvalue for each equation, and no more."""
        pivots = np.sign(factor.U.diagonal())
        inputs, pairs = np.split(factor.perm_c[self._places], [self._dynamics.inputs])
        # The two eigenvalues of each of these have its first entry's sign.
        definite = pairs[pivots[pairs] != pivots[pairs + 1]]
        surplus = np.sum(pivots[inputs] < 0)
        if len(definite):
            surplus -= np.sum(np.sign(factor.L.diagonal(-1)[definite]) * pivots[definite])
        return bool(surplus == 0 and np.all(np.abs(pivots) == 1))


def _by_degree(dynamics: Dynamics, rows: sparse.csr_array, curvature: sparse.csr_array) -> np.ndarray:
    """Each unknown's turn by minimum degree. An input waits for what it drives, or its pivot is tiny."""
    inputs, count = dynamics.inputs, len(dynamics.moments)
    graph = abs(sparse.vstack([sparse.csr_array((inputs, count)), dynamics.equations]))
    graph = (graph + graph.T + abs(curvature) + abs(rows.T @ rows)).tocsc()
    graph.data[:] = 1
    dominant = graph + count * sparse.eye_array(count, format="csc")
    factor = spilu(dominant, drop_tol=1, fill_factor=1, permc_spec=_MINIMUM_DEGREE, **_ON_DIAGONAL)
    turns = factor.perm_c.astype(float)
    driven = dynamics.equations[:, :inputs].tocoo()
    np.maximum.at(turns, driven.col, turns[inputs + driven.row] + 0.5)
    return np.asarray(turns)
