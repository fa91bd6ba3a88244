"""The parameters that fit about as well as one minimum does.

A fit's valley is curved: a seed and a growth rate trade off as H₀·exp(χt). Straight Gaussian draws leave it,
miss the data, and spread the final state several times too widely. So each draw is bent along the valley, to
second order (geodesic acceleration).
"""

import contextlib

import numpy as np

from transcribe.fitting.residuals import constraint_rows, linearised
from transcribe.ode.integration import IntegrationFailure
from transcribe.screening.space import relations
from transcribe.statement.expression import compute
from transcribe.statement.model import Model

_PROBE = 0.01  # standard deviations, for the valley's curvature
_FLAT = 1e-12  # of a correlation matrix: an axis with less variance is rounding


class Cloud:
    """The `loose` parameters stay where they are. `noise` is the factor that `covariance` was scaled by.

    Those in `logs` are drawn on the log scale.
    """

    def __init__(
        self,
        model: Model,
        centre: np.ndarray,
        covariance: np.ndarray,
        loose: np.ndarray,
        noise: float,
        logs: np.ndarray | bool = False,
    ) -> None:
        self.centre, self.local, self._logs = centre, linearised(model, centre), logs
        covariance = covariance / np.outer(*[np.where(logs, centre, 1)] * 2)
        # Through the correlations, since the parameters' sizes differ.
        spread = np.where(loose, 0, np.sqrt(np.diag(covariance)))
        inverse = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
        variances, axes = np.linalg.eigh(covariance * np.outer(inverse, inverse))
        kept = variances > _FLAT
        self._axes = (spread[:, None] * axes * np.sqrt(np.abs(variances)))[:, kept]
        self.dimensions = self._axes.shape[1]
        self.log_volume = float(np.log(spread[spread > 0]).sum() + np.log(variances[kept]).sum() / 2)
        # As (axis, parameter, axis): the move that has the same effect as the model's second derivative.
        slopes = self.local.weighted_slopes() * np.where(logs, centre, 1)
        pull = covariance @ slopes.T / noise
        self._bending = np.zeros((self.dimensions, len(centre), self.dimensions))
        for k, probe in enumerate(map(self._moved, _PROBE * self._axes.T)):
            with contextlib.suppress(IntegrationFailure):  # past a bound, the model may be undefined
                moved = linearised(model, probe).weighted_slopes() * np.where(logs, probe, 1)
                self._bending[k] = np.nan_to_num(pull @ (moved - slopes) @ self._axes / _PROBE)

    def _moved(self, steps: np.ndarray) -> np.ndarray:
        return np.where(self._logs, self.centre * np.exp(steps * self._logs), self.centre + steps)

    def at(self, z: np.ndarray) -> np.ndarray:
        """The parameters for each row of standard deviates."""
        bends = sum(along[:, None] * (z @ bend.T) for along, bend in zip(z.T, self._bending, strict=True))
        return self._moved(z @ self._axes.T - bends / 2)

    def drawn(self, count: int, random: np.random.Generator) -> np.ndarray:
        return self.at(random.standard_normal((count, self.dimensions)))


def admissible(model: Model, rows: np.ndarray) -> np.ndarray:
    """Which are inside the bounds and the inequalities between parameters, which need no integration."""
    lower, upper = np.reshape([(unknown.lower, unknown.upper) for unknown in model.parameters], (-1, 2)).T
    limits = [c.excess for c in relations(model) if not c.equality]
    excess = compute(limits, dict(zip(model.parameter_names, rows.T, strict=True)))
    return ((lower <= rows) & (rows <= upper)).all(axis=1) & (excess <= 0).all(axis=0)


def on_equalities(model: Model, values: np.ndarray) -> np.ndarray:
    """The covariance keeps an equality to first order only."""
    for _ in range(4 if any(constraint.equality for constraint in model.terminal) else 0):
        if rows := [row for row in constraint_rows(model, values) if row[1]]:
            slopes = np.array([row[3] for row in rows])
            values = values - np.linalg.lstsq(slopes, np.array([row[2] for row in rows]))[0]
    return values
