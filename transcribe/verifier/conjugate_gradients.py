"""Newton's systems of a wide model, by preconditioned conjugate gradients in the inputs alone.

An iteration is one sweep forward and one back, so its cost is that of the model's own sparsity. It converges
quickly unless many limits on the states bind, and then the KKT system is factorised after all.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from transcribe.verifier.kkt import Dynamics, Kkt, Minimiser, NotConvex
from transcribe.watch import Watch

_ITERATIONS = 2  # for each state, which is about what a factorisation costs
_FORCING = 1e-3  # of the residual, in the preconditioner's norm and in the one by which the search counts it


class ConjugateGradients:
    def __init__(self, dynamics: Dynamics, rows: sparse.csr_array, watch: Watch) -> None:
        self._dynamics, self._rows, self._columns, self._watch = dynamics, rows, rows.T.tocsr(), watch
        self._own = rows[:, : dynamics.inputs]
        self._direct: Kkt | None = None

    def factorised(self, curvature: Any, stiffness: np.ndarray, damping: np.ndarray) -> Minimiser:
        """Of curvature + Σ stiffness × rowᵀ row + damping."""
        dynamics, inputs, most = self._dynamics, self._dynamics.inputs, _ITERATIONS * self._dynamics.states

        @cache
        def directly() -> Minimiser:
            self._direct = self._direct or Kkt(dynamics, self._rows, curvature)
            return self._direct.factorised(curvature, stiffness, damping)

        if self._direct or inputs < most:
            return directly()
        diagonal = sparse.diags_array(np.abs(curvature.diagonal()[:inputs]) + damping)
        factor = splu((self._own.T @ sparse.diags_array(stiffness) @ self._own + diagonal).tocsc())

        def minimiser(slopes: np.ndarray) -> np.ndarray:
            total, residual = np.zeros(len(slopes)), -dynamics.reduced(slopes)
            direction = factor.solve(residual)
            first = size = residual @ direction
            enough = _FORCING * np.abs(residual).sum()
            for _ in range(0 if self._direct else most):
                self._watch.check()
                if not (size > _FORCING**2 * first or np.abs(residual).sum() > enough):
                    return total
                moves = dynamics.followed(direction)
                bent = curvature @ moves + self._columns @ (stiffness * (self._rows @ moves))
                bent = dynamics.reduced(bent) + damping * direction
                if not (height := direction @ bent) > 0:
                    raise NotConvex
                total, residual = total + size / height * moves, residual - size / height * bent
                eased = factor.solve(residual)
                direction, size = eased + (residual @ eased) / size * direction, residual @ eased
            return directly()(slopes)

        return minimiser
