"""How a quadratic programme's Newton systems are solved.

A wide model begins with preconditioned conjugate gradients in the inputs alone. An iteration is one sweep
forward and one back, so its cost is that of the model's own sparsity. It converges quickly unless many limits
on the states bind or the cost is linear, and from then on the systems are factorised.
"""

from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from transcribe.verifier.kkt import Dynamics, Kkt, Minimiser, NotConvex
from transcribe.verifier.riccati import Riccati
from transcribe.watch import Watch

_FORCING = 1e-3  # of the residual, in the preconditioner's norm and in the one by which the search counts it
_FEWEST = 20  # iterations: a model that is worth fewer is factorised from the first


class NewtonSystems:
    """`pattern` gives a matrix with an entry wherever the curvature may have one.

    `coupled` is the size of the largest group of states that read one another.
    """

    def __init__(
        self, dynamics: Dynamics, rows: sparse.csr_array, pattern: Callable[[], Any], coupled: int
    ) -> None:
        self._dynamics, self._rows, self._pattern, self._coupled = dynamics, rows, pattern, coupled
        self._most = dynamics.states // 3  # iterations, which is about what a factorisation costs
        self.exact = self._most < _FEWEST or dynamics.inputs < dynamics.states

    @cached_property
    def _direct(self) -> Kkt | Riccati:
        if not self._dynamics.wide:
            return Kkt(self._dynamics, self._rows)
        dense = Riccati(self._dynamics, self._rows, pattern := self._pattern())
        return dense if dense.suits(self._coupled) else Kkt(self._dynamics, self._rows, pattern)

    def factorised(
        self, curvature: Any, stiffness: np.ndarray, damping: np.ndarray, watch: Watch
    ) -> Minimiser:
        """Of curvature + Σ stiffness × rowᵀ row + damping."""
        directly = cache(lambda: self._direct.factorised(curvature, stiffness, damping))
        if self.exact:
            return directly()
        dynamics, rows, own = self._dynamics, self._rows, self._rows[:, : self._dynamics.inputs]
        diagonal = sparse.diags_array(np.abs(curvature.diagonal()[: dynamics.inputs]) + damping)
        factor = splu((own.T @ sparse.diags_array(stiffness) @ own + diagonal).tocsc())

        def minimiser(slopes: np.ndarray) -> np.ndarray:
            total, residual = np.zeros(len(slopes)), -dynamics.reduced(slopes)
            direction = factor.solve(residual)
            first = size = residual @ direction
            enough = _FORCING * np.abs(residual).sum()
            for _ in range(0 if self.exact else self._most):
                watch.check()
                if not (size > _FORCING**2 * first or np.abs(residual).sum() > enough):
                    return total
                moves = dynamics.followed(direction)
                bent = dynamics.reduced(curvature @ moves + (stiffness * (rows @ moves)) @ rows)
                bent += damping * direction
                if not (height := direction @ bent) > 0:
                    raise NotConvex
                total, residual = total + size / height * moves, residual - size / height * bent
                eased = factor.solve(residual)
                direction, size = eased + (residual @ eased) / size * direction, residual @ eased
            self.exact = True
            return directly()(slopes)

        return minimiser
