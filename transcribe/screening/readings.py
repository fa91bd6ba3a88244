"""What a trajectory and its derivatives give for each observation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from transcribe.statement.calculus import gradient
from transcribe.statement.expression import compute, names_in
from transcribe.statement.model import BEFORE, Model, Series
from transcribe.statement.priors import residuals


@dataclass(frozen=True, eq=False)
class Squared:
    """A cost, and rows with which |residuals + matrix × step|² / 2 changes as that cost does."""

    cost: float
    residuals: np.ndarray
    matrix: np.ndarray

    @staticmethod
    def sum(parts: list["Squared"]) -> "Squared":
        rows = np.concatenate([part.residuals for part in parts]), np.vstack([part.matrix for part in parts])
        return Squared(sum(part.cost for part in parts), *rows)

    @staticmethod
    def of(residuals: np.ndarray, matrix: np.ndarray) -> "Squared":
        return Squared(float(residuals @ residuals / 2), residuals, matrix)

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.cost + self.residuals @ self.residuals + np.sum(self.matrix**2)))


@dataclass(frozen=True, eq=False)
class Reading:
    """Slopes are (observation, parameter)."""

    series: Series
    mean: np.ndarray
    spread: np.ndarray
    mean_slopes: np.ndarray
    spread_slopes: np.ndarray

    def squared(self) -> tuple[Squared, Squared]:
        """The rows of the mean, with the whole cost, and those of the spread."""
        scores = self.series.noise.scored(self.mean, self.spread, self.series.columns)
        losses, (misses, weights), (more, stiffness) = scores
        moves = self.spread_slopes.any(axis=1)
        of_spread = Squared(0.0, more[moves], (stiffness[:, None] * self.spread_slopes)[moves])
        return Squared(float(losses.sum()), misses, weights[:, None] * self.mean_slopes), of_spread


class Reader:
    """For one series, from the states that are known at `times`, or from what else has these `names`."""

    def __init__(self, model: Model, series: Series, times: np.ndarray, names: Sequence[str] = ()) -> None:
        self._series, self._parameters = series, model.parameter_names
        parts, self._known = [series.expression, series.spread], dict(series.columns)
        used = names_in(parts)
        self._states: dict[str, tuple[int, np.ndarray]] = {}
        for suffix, when in (("", series.times), (BEFORE, series.before)):
            index = np.searchsorted((times[:-1] + times[1:]) / 2, when)
            given = {"t": when, **model.inputs_at(when)}
            self._known |= {name + suffix: values for name, values in given.items() if name + suffix in used}
            rows = enumerate(name + suffix for name in names or model.state_names)
            self._states |= {name: (row, index) for row, name in rows if name in used}
        self._direct = [k for k, name in enumerate(self._parameters) if name in used]
        varied = [*self._states, *(self._parameters[k] for k in self._direct)]
        self._expressions = [each for part in parts for each in (part, *gradient(part, varied))]

    def predicted(self, rows: np.ndarray, states: np.ndarray) -> np.ndarray:
        """As (mean and spread, row, time), for rows of parameters. `states` is (row, state, time)."""
        known = self._known | {name: states[:, row, index] for name, (row, index) in self._states.items()}
        known |= {self._parameters[k]: rows[:, k, None] for k in self._direct}
        shape = {"": np.empty((len(rows), len(self._series.times)))}
        return compute([self._series.expression, self._series.spread], known | shape)

    def read(self, values: np.ndarray, states: np.ndarray, slopes: np.ndarray) -> Reading:
        """`states` is (state, time), and `slopes` is (state, time, parameter)."""
        known = self._known | {name: states[place] for name, place in self._states.items()}
        known |= {self._parameters[k]: values[k] for k in self._direct}
        table = compute(self._expressions, known).reshape(2, -1, len(self._series.times))
        moved = np.zeros((2, table.shape[2], len(values)))
        for row, place in enumerate(self._states.values(), 1):
            moved += table[:, row, :, None] * slopes[place]
        moved[:, :, self._direct] += table[:, 1 + len(self._states) :].transpose(0, 2, 1)
        return Reading(self._series, table[0, 0], table[1, 0], moved[0], moved[1])


def priors(model: Model, values: np.ndarray) -> Squared:
    misses, slopes = residuals([unknown.prior for unknown in model.parameters], values)
    given = slopes != 0
    return Squared.of(misses[given], np.diag(slopes)[given])


def total(model: Model, values: np.ndarray, readings: list[Reading]) -> Squared:
    """The fit's whole objective. The first rows are those of the observations' means."""
    means, spreads = zip(*(reading.squared() for reading in readings), strict=True)
    return Squared.sum([*means, *spreads, priors(model, values)])
