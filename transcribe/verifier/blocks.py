"""Expressions of the statement at points that may move in time, to second order in the deviations."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from transcribe.statement.expression import Expr, names_in, replace, substitute, symbol
from transcribe.statement.orders import END
from transcribe.verifier.derivatives import Derivatives
from transcribe.verifier.deviations import SHIFT, Deviations, Points, matrix

_BEGUN = "begun#"


class Block:
    """A name is read at the `points` of its suffix, such as "@before", and has its `values` there.

    `scatter` adds the outputs, numbered point by point, into the rows of the whole expansion.
    """

    def __init__(
        self,
        deviations: Deviations,
        outputs: Sequence[Expr],
        points: Mapping[str, Points],
        values: Mapping[str, Any],
        scatter: sparse.csr_array,
    ) -> None:
        self.scatter, count = scatter, len(points[""].times)
        values = {**values, END: deviations.cells.run.policy.end}
        for suffix, own in points.items():
            meanings, data = _moving(deviations, own, suffix)
            outputs, values = substitute(outputs, meanings) if meanings else outputs, values | data
        outputs = replace(outputs, deviations.moves.phases.truths)
        found = {}
        for name in sorted(names_in(outputs)):
            suffix = max((suffix for suffix in points if name.endswith(suffix)), key=len)
            if moved := deviations.of(name.removesuffix(suffix), points[suffix]):
                found[name] = moved
        parts = [(rows * len(found) + k, *rest) for k, (rows, *rest) in enumerate(found.values())]
        self._gather = matrix(parts, (count * len(found), deviations.count))  # type: ignore[arg-type]
        self._derivatives = Derivatives(outputs, [*found], dict.fromkeys(found, 0.0) | values, count)
        self.slopes = scatter @ self._derivatives.slopes() @ self._gather
        self._count = count

    def weights(self, multipliers: np.ndarray) -> np.ndarray:
        """(point, output): the Lagrangian's slope in each."""
        return np.asarray(multipliers @ self.scatter).reshape(self._count, -1)

    def curvature(self, multipliers: np.ndarray) -> sparse.csr_array:
        return self._gather.T @ (self._derivatives.curvature(self.weights(multipliers)) @ self._gather)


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
