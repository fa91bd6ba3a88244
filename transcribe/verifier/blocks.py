"""Expressions of the statement at points that may move in time, to second order in the deviations."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from transcribe.statement.expression import Expr, names_in, replace, substitute, symbol
from transcribe.statement.orders import END
from transcribe.verifier.derivatives import Derivatives, Rows
from transcribe.verifier.deviations import SHIFT, Deviations, Entries, Points, matrix

_BEGUN = "begun#"


class Blocks:
    """Outputs at many points, each block of which adds into the `height` rows of the whole expansion."""

    def __init__(self, deviations: Deviations, height: int) -> None:
        self._deviations, self._height = deviations, height
        self._parts: list[tuple[Derivatives, slice]] = []  # each with its outputs' numbers
        self._gathered, self._sent, self._inputs, self._outputs = list[Entries](), list[Entries](), 0, 0

    def add(
        self, outputs: Sequence[Expr], points: Mapping[str, Points], values: Mapping[str, Any], *sent: Entries
    ) -> None:
        """A name is read at the `points` of its suffix, such as "@before", and has its `values` there.

        `sent` are (row, output, weight), with the outputs numbered point by point.
        """
        deviations, count = self._deviations, len(points[""].times)
        values = {**values, END: deviations.cells.run.policy.end}
        for suffix, own in points.items():
            meanings, data = _moving(deviations, own, suffix)
            outputs, values = substitute(outputs, meanings) if meanings else outputs, values | data
        outputs, found = replace(outputs, deviations.moves.phases.truths), {}
        for name in sorted(names_in(outputs)):
            suffix = max((suffix for suffix in points if name.endswith(suffix)), key=len)
            if moved := deviations.of(name.removesuffix(suffix), points[suffix]):
                found[name] = moved
        for column, (rows, unknowns, slopes) in enumerate(found.values(), self._inputs):
            self._gathered.append((rows * len(found) + column, unknowns, slopes))
        self._sent += [(rows, self._outputs + numbers, weights) for rows, numbers, weights in sent]
        numbers = slice(self._outputs, self._outputs + count * len(outputs))
        self._inputs, self._outputs = self._inputs + count * len(found), numbers.stop
        if found:
            derivatives = Derivatives(outputs, [*found], dict.fromkeys(found, 0.0) | values, count)
            self._parts.append((derivatives, numbers))

    def slopes(self) -> sparse.csr_array:
        """(row, unknown), once every block is added."""
        self._gather = matrix(self._gathered, (self._inputs, self._deviations.count))
        self._spread, scatter = self._gather.T.tocsr(), matrix(self._sent, (self._height, self._outputs))
        self._collect, self._gathered, self._sent = scatter.T, [], []
        return scatter @ self._diagonal([part.slopes() for part, _ in self._parts], True) @ self._gather

    def weights(self, multipliers: np.ndarray) -> np.ndarray:
        """The Lagrangian's slope in each output."""
        return np.asarray(self._collect @ multipliers)

    def curvature(self, multipliers: np.ndarray) -> sparse.csr_array:
        weights = self.weights(multipliers)
        blocks = [part.curvature(weights[own]) for part, own in self._parts]
        return self._spread @ (self._diagonal(blocks) @ self._gather)

    def _diagonal(self, blocks: list[Rows], of_outputs: bool = False) -> sparse.csr_array:
        lengths, first = np.zeros(self._outputs if of_outputs else self._inputs, int), 0
        columns = [np.empty(0, int)]
        for (part, numbers), (counts, own, _) in zip(self._parts, blocks, strict=True):
            lengths[numbers if of_outputs else slice(first, first + part.width)] = counts
            columns, first = [*columns, own + first], first + part.width
        values = np.concatenate([np.empty(0), *(block[2] for block in blocks)])
        stored = values, np.concatenate(columns), np.append(0, np.cumsum(lengths))
        return sparse.csr_array(stored, shape=(len(lengths), self._inputs))


def _moving(deviations: Deviations, points: Points, suffix: str) -> tuple[dict[str, Expr], dict[str, Any]]:
    """What t, the inputs and the delayed values are at points that move, and the data that this needs."""
    run, model = deviations.cells.run, deviations.model
    forms, moves = model.forms, bool(deviations.moves.phases.free)
    shift, meanings, data = symbol(SHIFT + suffix) * moves, {}, dict[str, Any]()
    if moves:
        meanings["t" + suffix] = symbol("t" + suffix) + shift
        for name, signal in model.inputs.items():
            if signal.coefficients[:, 1:].any():
                meanings[name + suffix] = symbol(name + suffix) + symbol(f"{name}'{suffix}") * shift
                data[f"{name}'{suffix}"] = signal.slope(points.times, points.near)
    slopes = run.history.slopes(points.times, points.near) if run.history and moves else {}
    for name, (source, lag) in forms.delayed.items():
        begun, value = symbol(_BEGUN + name + suffix), symbol(name + suffix)
        data[begun.name] = points.times + 1e-6 * (points.near - points.times) >= model.start + lag
        if moves:  # its source has moved too
            value += symbol(f"{name}'{suffix}") * (shift - symbol(SHIFT + name + suffix))
            data[f"{name}'{suffix}"] = slopes[name]
        time = model.start + (1 - begun) * (symbol("t" + suffix) + shift - lag - model.start)
        (past,) = substitute([forms.histories[source]], {"t": time})
        meanings[name + suffix] = begun * value + (1 - begun) * past
    return meanings, data
