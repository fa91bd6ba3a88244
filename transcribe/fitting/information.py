"""The information matrix of a fit, and how much of it is left when the residuals are not independent."""

from dataclasses import dataclass

import numpy as np

_NO_INFORMATION = 1e-7  # a singular value this far under the largest is the integrator's noise


@dataclass(frozen=True, eq=False)
class Information:
    """SᵀΣ⁻¹S in relative units: each parameter is divided by its `sizes` entry."""

    sizes: np.ndarray
    eigenvalues: np.ndarray  # rising
    eigenvectors: np.ndarray  # one a row
    covariance: np.ndarray  # in the parameters' own units, along the directions that hold information
    errors: np.ndarray  # infinite for a parameter that takes part in a direction that holds none

    @property
    def correlations(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            product = np.outer(self.errors, self.errors)
            return np.where(np.isfinite(product), self.covariance / product, np.nan)


def information(matrix: np.ndarray, sizes: np.ndarray, held: np.ndarray) -> Information:
    """`held` has a row for each direction in which an equality constraint allows no move."""
    rank = np.linalg.matrix_rank(held * sizes) if len(held) else 0
    basis = np.linalg.svd(held * sizes)[2][rank:] if len(held) else np.eye(len(sizes))
    scaled = np.vstack([np.nan_to_num(matrix * sizes) @ basis.T, np.zeros((len(basis), len(basis)))])
    _, singular, directions = np.linalg.svd(scaled, full_matrices=False)
    singular, directions = singular[::-1], (directions @ basis)[::-1]
    blind = singular <= _NO_INFORMATION * singular.max(initial=0)
    spread = directions[~blind] / singular[~blind, None] * sizes
    unseen = np.abs(directions[blind]).max(axis=0, initial=0) > 1e-3
    errors = np.where(unseen, np.inf, np.linalg.norm(spread, axis=0))
    return Information(sizes, singular**2, directions, spread.T @ spread, errors)


def lag_correlation(residuals: np.ndarray) -> float:
    """Of each residual with the next; zero where chance or rounding would explain it."""
    power = residuals @ residuals
    if len(residuals) < 10 or power < 1e-8:
        return 0.0
    lagged = float(residuals[1:] @ residuals[:-1] / power)
    return lagged if lagged > max(0.5, 3 / np.sqrt(len(residuals))) else 0.0


def inflation(found: Information, series: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """By what factor each parameter's variance grows if each series' errors are AR(1), as its residuals are.

    `series` holds each one's weighted residuals and their derivatives. This is the sandwich estimate.
    """
    extra = np.zeros(len(found.sizes))
    for residuals, matrix in series:
        influence, carried, lagged = matrix @ found.covariance, 0.0, lag_correlation(residuals)
        for row in influence if lagged else ():
            extra += 2 * row * carried
            carried = lagged * (carried + row)
    return np.maximum(1 + extra / (np.diag(found.covariance) + 1e-300), 1)
