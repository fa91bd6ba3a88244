"""Sparse first and second derivatives of a few expressions at many points."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from transcribe.ode.kernels import call, graph, lifted, symbols
from transcribe.statement.expression import Expr, names_in

_ASIDE = 1e-12  # relative: the step off a point at which a slope is infinite, as that of sqrt is at 0

Rows = tuple[np.ndarray, np.ndarray, np.ndarray]  # a sparse matrix: each row's count, the columns and values


class Derivatives:
    """With respect to `variables`, at `count` points. Each matrix has one diagonal block for each point."""

    def __init__(
        self, outputs: Sequence[Expr], variables: Sequence[str], values: Mapping[str, Any], count: int
    ) -> None:
        general, numbers = lifted(tuple(outputs))
        data = sorted(names_in(general) - set(variables))
        known = {**values, **numbers}
        self._first, self._second = _compiled(general, tuple(variables), tuple(data))
        self._table = np.empty((count, len(variables) + len(data)))
        for column, name in enumerate([*variables, *data]):
            self._table[:, column] = np.ravel(known[name])
        self._variables, self.width = len(variables), count * len(variables)

    def slopes(self) -> Rows:
        """(point × output, point × variable)"""
        slopes = self._first.entries(self._table)
        for side in (1, -1):
            if not np.isfinite(slopes).all():
                aside = self._table.copy()
                aside[:, : self._variables] += side * _ASIDE * (1 + np.abs(aside[:, : self._variables]))
                slopes = np.where(np.isfinite(slopes), slopes, self._first.entries(aside))
        return self._first.matrix(slopes)

    def curvature(self, weights: np.ndarray) -> Rows:
        """Of the weighted sum. An infinite one counts as 0: that hides no gain."""
        second = self._second.entries(self._table, weights)
        finite = second if np.isfinite(second).all() else np.nan_to_num(second, posinf=0, neginf=0)
        return self._second.matrix(finite)


class _Pattern:
    """One point's matrix, as a function that gives its entries row by row."""

    def __init__(self, matrix: Any, *inputs: Any) -> None:
        by_rows, self._width = matrix.T, matrix.shape[1]
        self._starts, self._columns = (np.array(index, dtype=int) for index in by_rows.sparsity().get_ccs())
        nonzeros = ca.sparsity_cast(by_rows, ca.Sparsity.dense(matrix.nnz()))
        self._function = ca.Function("entries", [*inputs], [nonzeros])

    def entries(self, *arguments: np.ndarray) -> np.ndarray:
        count = len(arguments[0])
        if not len(self._columns):
            return np.empty((count, 0))
        return call(_mapped(self._function, count), *arguments)[0]

    def matrix(self, entries: np.ndarray) -> Rows:
        columns = self._columns + self._width * np.arange(len(entries))[:, None]
        return np.tile(np.diff(self._starts), len(entries)), columns.ravel(), entries.ravel()


@lru_cache(maxsize=16)
def _mapped(function: Any, count: int) -> Any:
    return function.map(count)


@lru_cache(maxsize=64)
def _compiled(
    outputs: tuple[Expr, ...], variables: tuple[str, ...], data: tuple[str, ...]
) -> tuple[_Pattern, _Pattern]:
    (column, by_name), weights = symbols([*variables, *data]), ca.SX.sym("weights", len(outputs))
    values, moving = graph(outputs, by_name), ca.vertcat(ca.SX(0, 1), *(by_name[name] for name in variables))
    second = ca.hessian(ca.dot(weights, values), moving)[0]
    return _Pattern(ca.jacobian(values, moving), column), _Pattern(second, column, weights)
