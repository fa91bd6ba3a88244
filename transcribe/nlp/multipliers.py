"""Multipliers from stationarity, for a solver that returns none."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from transcribe.nlp.program import Nlp
from transcribe.statement.calculus import gradient
from transcribe.statement.expression import compute

_BINDING = 1e-7  # scaled slack under which a bound holds: an active-set solver lands on its bounds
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
    system = sparse.block_array(
        [[sparse.eye_array(rows.shape[1]), rows.T], [rows, -_DAMPING * sparse.eye_array(len(binding))]]
    )
    solution = spsolve(system.tocsc(), np.append(-jacobian[:1].toarray(), np.zeros(len(binding))))
    multipliers[binding] = np.nan_to_num(solution[rows.shape[1] :])
    return multipliers
