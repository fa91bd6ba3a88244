"""The constraints' rows, and their multipliers carried from one set of steps to another."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Rows:
    """One expression that is limited at several times. Row k stands for edges[k] to edges[k + 1]."""

    edges: np.ndarray  # as shares of the horizon
    equality: bool
    size: float  # by which the rows are divided


@dataclass(frozen=True, eq=False)
class Prices:
    """Multipliers in units of cost. They are a measure in time, so a row that is divided shares its own."""

    rows: Sequence[Rows] = ()
    values: Sequence[np.ndarray] = ()

    @staticmethod
    def of(rows: Sequence[Rows], values: np.ndarray) -> "Prices":
        return Prices(rows, by_rows(rows, values))

    def on(self, rows: Sequence[Rows]) -> np.ndarray:
        """Zero where nothing is known."""
        if not rows or len(rows) != len(self.rows):
            return np.zeros(sum(len(new.edges) - 1 for new in rows))
        parts = []
        for new, old, values in zip(rows, self.rows, self.values, strict=True):
            totals = np.interp(new.edges, old.edges, np.append(0, np.cumsum(values)))
            parts.append(np.diff(totals) * new.size / old.size)
        return np.concatenate(parts)


def by_rows(rows: Sequence[Rows], values: np.ndarray) -> list[np.ndarray]:
    return np.split(values, np.cumsum([len(group.edges) - 1 for group in rows], dtype=int))[:-1]
