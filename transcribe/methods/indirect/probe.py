"""Expressions read off a sweep's flat record, with their first and second derivatives in it."""

import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from transcribe.statement.calculus import gradient
from transcribe.statement.expression import ZERO, Expr, compute, names_in

Triplets = tuple[np.ndarray, np.ndarray, np.ndarray]  # the rows, columns and values of a sparse matrix


def joined(parts: Iterable[Triplets]) -> Triplets:
    rows, columns, values = zip((np.empty(0, int), np.empty(0, int), np.empty(0)), *parts, strict=True)
    return np.concatenate(rows), np.concatenate(columns), np.concatenate(values)


def with_suffix(values: Mapping[str, Any], suffix: str) -> dict[str, Any]:
    return {name + suffix: value for name, value in values.items()}


@lru_cache(maxsize=256)
def _slopes(expression: Expr, names: tuple[str, ...]) -> list[Expr]:
    return gradient(expression, names)


@lru_cache(maxsize=256)
def _bends(expression: Expr, names: tuple[str, ...]) -> dict[tuple[str, str], Expr]:
    """The second derivatives that are not zero."""
    bends = [bend for slope in _slopes(expression, names) for bend in gradient(slope, names)]
    pairs = itertools.product(names, names)
    return {pair: bend for pair, bend in zip(pairs, bends, strict=True) if bend is not ZERO}


class Probe:
    """An expression at many places. `places` index the record, and no derivative is taken in `mute`."""

    def __init__(
        self, expression: Expr, places: Mapping[str, Any], data: Mapping[str, Any], mute: Collection[str] = ()
    ) -> None:
        used = names_in([expression])
        self.expression, self.data = expression, data
        (self.count,) = np.broadcast_shapes(*{np.shape(place) for place in places.values()})
        self.places = {name: np.broadcast_to(at, self.count) for name, at in places.items() if name in used}
        self.varied = tuple(name for name in self.places if name not in mute)

    def _read(self, expressions: Sequence[Expr], record: np.ndarray) -> np.ndarray:
        values = {**self.data, **{name: record[place] for name, place in self.places.items()}}
        return compute(expressions, {**values, "": np.empty(self.count)})

    def values(self, record: np.ndarray) -> np.ndarray:
        return self._read([self.expression], record)[0]

    def slopes(self, record: np.ndarray, rows: np.ndarray, names: tuple[str, ...] | None = None) -> Triplets:
        """∂values/∂record, with the k-th value in rows[k]. With `names`, only through those."""
        names = self.varied if names is None else names
        places = np.array([self.places[name] for name in names], dtype=int)
        slopes = self._read(_slopes(self.expression, names), record)
        return np.tile(rows, len(names)), places.ravel(), slopes.ravel()

    def bends(self, record: np.ndarray, weights: np.ndarray) -> Triplets:
        """∂²(weights·values)/∂record²."""
        bends = _bends(self.expression, self.varied)
        rows, columns = (np.array([self.places[pair[k]] for pair in bends], dtype=int) for k in (0, 1))
        return rows.ravel(), columns.ravel(), (self._read([*bends.values()], record) * weights).ravel()
