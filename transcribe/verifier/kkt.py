"""The sparse linear algebra of a quadratic programme whose unknowns follow from a few inputs."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

# The pivots are taken in the order given. Supernodes cost more than they save on blocks as small as a cell.
_AS_ORDERED = {
    "permc_spec": "NATURAL",
    "diag_pivot_thresh": 0,
    "relax": 1,
    "options": {"SymmetricMode": True},
}

Minimiser = Callable[[np.ndarray], np.ndarray]


class Dynamics:
    """The last unknowns are `onward` times all of them. None depends on one with a later entry of `moments`."""

    def __init__(self, onward: sparse.csr_array, moments: np.ndarray) -> None:
        count, width = onward.shape
        self.inputs, self.moments = width - count, moments
        self.equations = sparse.eye_array(count, width, k=self.inputs, format="csr") - onward
        self._drives = onward[:, : self.inputs]
        self._pulls = self._drives.T
        self.defined = bool(np.isfinite(onward.data).all())
        try:
            self._factor = splu(self.equations[:, self.inputs :].tocsc(), panel_size=1, **_AS_ORDERED)
        except RuntimeError:
            self.defined = False

    def followed(self, inputs: np.ndarray) -> np.ndarray:
        """Every unknown."""
        return np.concatenate([inputs, self._factor.solve(self._drives @ inputs)])

    def costates(self, slopes: np.ndarray) -> np.ndarray:
        """The multipliers of the equations, for a cost with these slopes."""
        return np.asarray(self._factor.solve(slopes[self.inputs :], "T"))

    def reduced(self, slopes: np.ndarray) -> np.ndarray:
        """The slopes in the inputs, with all that those do to the other unknowns."""
        return np.asarray(slopes[: self.inputs] + self._pulls @ self.costates(slopes))


class Riccati:
    """The KKT system, factorised from the last unknown to the first, each with its own equation.

    That is Riccati's recursion: the pivots of the inputs are all positive just if the problem is convex.
    """

    def __init__(self, dynamics: Dynamics, rows: sparse.csr_array) -> None:
        self._inputs, order = dynamics.inputs, np.argsort(-dynamics.moments, kind="stable")
        follows = np.arange(len(order)) >= dynamics.inputs
        self._places = places = np.empty(len(order), dtype=int)  # a multiplier comes just after its unknown
        places[order] = np.cumsum(1 + follows[order]) - 1 - follows[order]
        self._slopes, self._size = places + follows, len(order) + follows.sum()  # the row of each one's slope
        equations = dynamics.equations.tocoo()
        own = places[dynamics.inputs + equations.row]
        index = np.append(own, self._slopes[equations.col]), np.append(places[equations.col], own + 1)
        self._equations = self._matrix(np.tile(equations.data, 2), *index)
        rows = sparse.vstack(
            [rows, sparse.eye_array(dynamics.inputs, len(order), format="csr")], format="csr"
        )
        shape, self._owners = (
            (rows.shape[0], self._size),
            np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr)),
        )
        self._left = sparse.csr_array((rows.data, self._slopes[rows.indices], rows.indptr), shape=shape).T
        self._right = sparse.csr_array((rows.data, places[rows.indices], rows.indptr), shape=shape).tocsc()
        self._data, self._curvature, self._base = rows.data, None, self._equations

    def _matrix(self, values: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> sparse.csc_array:
        return sparse.csc_array((values, (rows, columns)), shape=(self._size, self._size))

    def factorised(self, curvature: Any, stiffness: np.ndarray, damping: np.ndarray) -> Minimiser | None:
        """Of curvature + Σ stiffness × rowᵀ row + damping. None where that is not convex in the inputs."""
        if curvature is not self._curvature:
            self._curvature, each = curvature, curvature.tocoo()
            self._base = self._equations + self._matrix(
                each.data, self._slopes[each.row], self._places[each.col]
            )
        self._left.data = self._data * np.append(stiffness, damping)[self._owners]
        try:
            factor = splu(
                self._base + self._left @ self._right, panel_size=1 + self._size // 20_000, **_AS_ORDERED
            )
        except RuntimeError:
            return None
        own = self._places[: self._inputs]
        if not (
            np.array_equal(factor.perm_r, factor.perm_c)
            and np.all(factor.U.diagonal()[factor.perm_c[own]] > 0)
        ):
            return None

        def minimiser(slopes: np.ndarray) -> np.ndarray:
            right = np.zeros(self._size)
            right[self._slopes] = -slopes
            return np.asarray(factor.solve(right)[self._places])

        return minimiser
