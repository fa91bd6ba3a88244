"""Multipliers from stationarity, for a solver that returns none, or whose signs are in doubt."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from transcribe.nlp.program import Nlp
from transcribe.statement.calculus import gradient
from transcribe.statement.expression import compute

_BINDING = 1e-7  # scaled slack under which a bound holds: an active-set solver lands on its bounds
_CLEAR = 1e-4  # scaled slack from which even a barrier leaves a variable alone
_DAMPING = 1e-14  # keeps the system regular where binding rows depend on each other


def _jacobian(nlp: Nlp, z: np.ndarray) -> Any:
    total = nlp.linear
    for block in nlp.blocks:
        slopes = [slope for output in block.outputs for slope in gradient(output, block.inputs)]
        local = compute(slopes, block.arguments(z)).T.reshape(block.points, len(block.outputs), -1)
        diagonal = sparse.bsr_array((local.copy(), np.arange(block.points), np.arange(block.points + 1)))
        total = total + block.scatter @ diagonal @ block.gather
    return total.tocsr()


def stationary_multipliers(nlp: Nlp, z: np.ndarray) -> np.ndarray:
    """Those of the binding rows that best cancel the gradient in the variables that are off their bounds."""
    jacobian = _jacobian(nlp, z)[:, np.minimum(z - nlp.lower, nlp.upper - z) > _BINDING]
    binding = np.flatnonzero((nlp.row_lower == nlp.row_upper) | (nlp.row_upper - nlp.rows(z) < _BINDING))
    rows, multipliers = jacobian[binding], np.eye(1, len(nlp.row_lower))[0]
    identity, damping = sparse.eye_array(rows.shape[1]), -_DAMPING * sparse.eye_array(len(binding))
    system = sparse.block_array([[identity, rows.T], [rows, damping]])
    solution = spsolve(system.tocsc(), np.append(-jacobian[:1].toarray(), np.zeros(len(binding))))
    multipliers[binding] = np.nan_to_num(solution[rows.shape[1] :])
    return multipliers


def sensible_multipliers(nlp: Nlp, z: np.ndarray, given: np.ndarray) -> np.ndarray:
    """An unknown solver's, with whichever sign cancels the gradient. Zeros mean that it gave none."""
    if not np.isfinite(z).all():
        return np.eye(1, len(given))[0]
    if not (given[1:].any() and np.isfinite(given).all()):
        return stationary_multipliers(nlp, z)
    jacobian = _jacobian(nlp, z)[:, np.minimum(z - nlp.lower, nlp.upper - z) > _CLEAR]
    turned = np.append(1, -given[1:])
    # Where the gradient is all but zero, neither sign does much better, and AMPL's convention stands.
    return turned if 2 * np.linalg.norm(turned @ jacobian) < np.linalg.norm(given @ jacobian) else given
