"""Where in time the verifier finds fault with a policy."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Blame:
    """Where in time the verifier finds fault. A weight of 1 uses up the whole tolerance."""

    times: np.ndarray
    weights: np.ndarray

    def per_interval(self, edges: np.ndarray) -> np.ndarray:
        return np.histogram(self.times, edges, weights=self.weights)[0]
