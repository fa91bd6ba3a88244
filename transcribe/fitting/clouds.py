"""The parameters that fit about as well as one minimum does.

A fit's valley is curved: a seed and a growth rate trade off as H₀·exp(χt). Straight Gaussian draws leave it,
miss the data, and spread the final state several times too widely. So each draw is bent along the valley, to
second order (geodesic acceleration).
"""

import numpy as np

from transcribe.fitting.residuals import linearised
from transcribe.statement.model import Model

_PROBE = 0.01  # standard deviations, for the valley's curvature
_FLAT = 1e-12  # of a correlation matrix: an axis with less variance is rounding


class Cloud:
    """The `loose` parameters stay where they are. `noise` is the factor that `covariance` was scaled by."""

    def __init__(
        self, model: Model, centre: np.ndarray, covariance: np.ndarray, loose: np.ndarray, noise: float
    ) -> None:
        self.centre, self.local = centre, linearised(model, centre)
        # Through the correlations, since the parameters' sizes differ.
        spread = np.where(loose, 0, np.sqrt(np.diag(covariance)))
        inverse = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
        variances, axes = np.linalg.eigh(covariance * np.outer(inverse, inverse))
        self._axes = (spread[:, None] * axes * np.sqrt(np.abs(variances)))[:, variances > _FLAT]
        self.dimensions = self._axes.shape[1]
        self.log_volume = float(
            np.log(spread[spread > 0]).sum() + np.log(variances[variances > _FLAT]).sum() / 2
        )
        # As (axis, parameter, axis): the move that has the same effect as the model's second derivative.
        slopes = self.local.weighted()[1]
        pull = covariance @ slopes.T / noise
        moved = [linearised(model, centre + _PROBE * axis).weighted()[1] for axis in self._axes.T]
        bends = [pull @ (other - slopes) @ self._axes / _PROBE for other in moved]
        self._bending = np.reshape(bends, (len(moved), len(centre), len(moved)))

    def drawn(self, count: int, random: np.random.Generator) -> np.ndarray:
        z = random.standard_normal((count, self.dimensions))
        return self.centre + z @ self._axes.T - np.einsum("di,ipj,dj->dp", z, self._bending, z) / 2
