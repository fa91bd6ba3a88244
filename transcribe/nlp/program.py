"""A nonlinear program as sparse linear maps around small kernels: the form that every back end reads.

    rows(z) = linear @ z + Σ over blocks of scatter @ outputs(gather @ z + offset, data)

Row 0 is the objective. A block evaluates the same few expressions at many points.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from transcribe.statement.calculus import gradient
from transcribe.statement.expression import Expr, compute, names_in


@dataclass(frozen=True, eq=False)
class Block:
    inputs: tuple[str, ...]
    outputs: tuple[Expr, ...]
    gather: Any  # (points × inputs, variables)
    offset: np.ndarray  # (points, inputs)
    data: Mapping[str, np.ndarray]  # one value a point
    scatter: Any  # (rows, points × outputs)

    @property
    def points(self) -> int:
        return len(self.offset)

    def arguments(self, z: np.ndarray) -> dict[str, np.ndarray]:
        inputs = (self.gather @ z).reshape(self.offset.shape) + self.offset
        return {**dict(zip(self.inputs, inputs.T, strict=True)), **self.data}

    def values(self, z: np.ndarray) -> np.ndarray:
        return compute(self.outputs, {**self.arguments(z), "": np.empty(self.points)}).T.ravel()


@dataclass(frozen=True, eq=False)
class Nlp:
    lower: np.ndarray
    upper: np.ndarray
    guess: np.ndarray
    linear: Any
    blocks: tuple[Block, ...]
    row_lower: np.ndarray  # its upper bound, or -inf. Entry 0, the objective's, means nothing
    row_upper: np.ndarray
    constant: float = 0.0  # part of the objective, which solvers need not see
    multipliers: np.ndarray | None = None  # a guess, one a row, where there is one
    guiding: np.ndarray = field(default_factory=lambda: np.empty(0, int))  # variables whose bounds never bind

    def rows(self, z: np.ndarray) -> np.ndarray:
        rows = sum((block.scatter @ block.values(z) for block in self.blocks), self.linear @ z)
        rows[0] += self.constant
        return rows

    def violation(self, z: np.ndarray) -> float:
        rows = self.rows(z)
        return float(np.max(np.maximum(self.row_lower - rows, rows - self.row_upper)[1:], initial=0))


@dataclass(frozen=True, eq=False)
class Blend:
    """At each point, a weighted sum of variables. Both arrays are (points, terms)."""

    variables: np.ndarray
    weights: np.ndarray


class _Triplets:
    def __init__(self) -> None:
        self.parts: list[Sequence[np.ndarray]] = [(np.empty(0, int), np.empty(0, int), np.empty(0))]

    def add(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        self.parts.append([part.ravel() for part in np.broadcast_arrays(rows, columns, values)])

    def arrays(self) -> list[np.ndarray]:
        rows, columns, values = (np.concatenate(part) for part in zip(*self.parts, strict=True))
        return [part[values != 0] for part in (rows, columns, values)]


@dataclass(eq=False)
class Kernel:
    """A block under construction. `output[point, k]` names one value, for `send`."""

    variables: dict[str, Blend]
    offsets: Mapping[str, np.ndarray]
    data: dict[str, np.ndarray]
    outputs: tuple[Expr, ...]
    output: np.ndarray
    sent: _Triplets = field(default_factory=_Triplets)

    def send(self, rows: ArrayLike, outputs: ArrayLike, weights: ArrayLike = 1.0) -> None:
        self.sent.add(rows, outputs, weights)

    def values(self, variables: np.ndarray, expressions: Sequence[Expr]) -> np.ndarray:
        """(expression, point), from every variable in the user's units."""
        inputs = {
            name: (variables[blend.variables] * blend.weights).sum(axis=1) + self.offsets.get(name, 0)
            for name, blend in self.variables.items()
        }
        return compute(expressions, {**inputs, **self.data, "": np.empty(len(self.output))})

    def weights(self, multipliers: np.ndarray) -> np.ndarray:
        """The Lagrangian's derivative with respect to each output."""
        rows, outputs, weights = self.sent.arrays()
        return np.bincount(outputs, weights * multipliers[rows], self.output.size).reshape(self.output.shape)


class NlpBuilder:
    """Takes variables and rows in the user's units, and gives the scaled NLP without fixed variables."""

    OBJECTIVE = 0

    def __init__(self, objective_size: float) -> None:
        self._variables = np.empty((4, 0))  # guess, lower, upper, size
        # lower, upper, size, multiplier
        self._rows = np.array([[-np.inf], [np.inf], [objective_size], [1.0]])
        self._linear = _Triplets()
        self._kernels: list[Kernel] = []

    def variables(
        self, guess: ArrayLike, size: ArrayLike, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> np.ndarray:
        self._variables, index = _appended(self._variables, guess, lower, upper, size)
        return index

    def rows(
        self, size: ArrayLike, lower: ArrayLike = 0.0, upper: ArrayLike = 0.0, multiplier: ArrayLike = 0.0
    ) -> np.ndarray:
        self._rows, index = _appended(self._rows, lower, upper, size, multiplier)
        return index

    def add(self, rows: ArrayLike, variables: ArrayLike, coefficients: ArrayLike) -> None:
        self._linear.add(rows, variables, coefficients)

    def kernel(
        self,
        points: int,
        outputs: Sequence[Expr],
        variables: Mapping[str, ArrayLike | Blend],
        data: Mapping[str, ArrayLike],
        offsets: Mapping[str, np.ndarray] | None = None,
    ) -> Kernel:
        used = names_in(outputs)
        inputs = {
            name: given
            if isinstance(given, Blend)
            else Blend(np.broadcast_to(given, points)[:, None], np.ones((points, 1)))
            for name, given in variables.items()
            if name in used
        }
        known = {name: np.broadcast_to(data[name], points) for name in sorted(used - inputs.keys())}
        output = np.arange(points * len(outputs)).reshape(points, len(outputs))
        self._kernels.append(Kernel(inputs, offsets or {}, known, tuple(outputs), output))
        return self._kernels[-1]

    def guess_multipliers(self, rows: np.ndarray, variables: np.ndarray, kernel: Kernel) -> None:
        """Of `rows`, each of which subtracts one of `variables` that only `kernel` reads."""
        guess, weights = self._variables[0], kernel.weights(self._rows[3])
        names = [n for n, blend in kernel.variables.items() if np.isin(blend.variables, variables).any()]
        total = np.zeros(len(guess))
        for output, own in zip(kernel.outputs, weights.T, strict=True):
            for name, slopes in zip(names, kernel.values(guess, gradient(output, names)) * own, strict=True):
                blend = kernel.variables[name]
                np.add.at(total, blend.variables, np.nan_to_num(slopes)[:, None] * blend.weights)
        self._rows[3, rows] = total[variables]

    def finish(self, with_multipliers: bool = False, guiding: ArrayLike = ()) -> Nlp:
        guess, lower, upper, size = self._variables
        row_lower, row_upper, row_size, multipliers = self._rows
        free = lower < upper
        position, fixed = np.cumsum(free) - 1, np.where(free, 0, lower)

        def on_variables(rows: np.ndarray, columns: np.ndarray, values: np.ndarray, height: int) -> Any:
            kept = free[columns]
            entries = (values * size[columns])[kept], (rows[kept], position[columns[kept]])
            return sparse.csr_array(entries, shape=(height, int(free.sum())))

        blocks, constant = [], np.zeros(len(row_size))
        for kernel in self._kernels:
            if not kernel.variables:
                rows, outputs, weights = kernel.sent.arrays()
                values = compute(kernel.outputs, {**kernel.data, "": np.empty(len(kernel.output))}).T.ravel()
                constant += np.bincount(rows, weights * values[outputs], len(row_size))
                continue
            offset = np.empty((len(kernel.output), len(kernel.variables)))
            places, links = np.arange(offset.size).reshape(offset.shape), _Triplets()
            for column, (name, blend) in enumerate(kernel.variables.items()):
                held = (fixed[blend.variables] * blend.weights).sum(axis=1)
                offset[:, column] = held + kernel.offsets.get(name, 0)
                links.add(places[:, column, None], blend.variables, blend.weights)
            rows, columns, weights = links.arrays()
            gather = on_variables(rows, columns, weights, offset.size)
            rows, outputs, weights = kernel.sent.arrays()
            entries = weights / row_size[rows], (rows, outputs)
            scatter = sparse.csr_array(entries, shape=(len(row_size), kernel.output.size))
            inputs = tuple(kernel.variables)
            blocks.append(Block(inputs, kernel.outputs, gather, offset, kernel.data, scatter))
        rows, columns, values = self._linear.arrays()
        constant += np.bincount(rows, values * fixed[columns], len(row_size))
        return Nlp(
            lower=(lower / size)[free],
            upper=(upper / size)[free],
            guess=(np.clip(guess, lower, upper) / size)[free],
            linear=on_variables(rows, columns, values / row_size[rows], len(row_size)),
            blocks=tuple(blocks),
            row_lower=(row_lower - constant) / row_size,
            row_upper=(row_upper - constant) / row_size,
            constant=constant[0] / row_size[0],
            multipliers=multipliers * row_size / row_size[0] if with_multipliers else None,
            guiding=position[np.ravel(guiding).astype(int)],
        )

    def unscaled(self, z: np.ndarray, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every variable and every row's multiplier, in the user's units."""
        _, lower, upper, size = self._variables
        values, free = lower.copy(), lower < upper
        values[free] = z * size[free]
        return np.clip(values, lower, upper), multipliers * self._rows[2, 0] / self._rows[2]

    @property
    def columns(self) -> tuple[np.ndarray, np.ndarray]:
        """The index and the size of each variable that the NLP keeps."""
        _, lower, upper, size = self._variables
        return np.flatnonzero(lower < upper), size[lower < upper]

    @property
    def objective_size(self) -> float:
        return float(self._rows[2, 0])


def _appended(table: np.ndarray, *columns: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    new = np.array(np.broadcast_arrays(*columns), dtype=float)
    index = table.shape[1] + np.arange(new[0].size).reshape(new.shape[1:])
    return np.hstack([table, new.reshape(len(columns), -1)]), index
