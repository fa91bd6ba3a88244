"""A solution or a guess on a mesh, as polynomials."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from transcribe.methods.collocation.mesh import Mesh
from transcribe.ode.guesses import Reach
from transcribe.ode.history import History
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy
from transcribe.statement.signal import Signal

_FIRST_STRIDE = 0.03


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Each array holds a Signal's coefficients for several quantities: (quantity, interval, power)."""

    mesh: Mesh
    policy: Policy
    states: np.ndarray
    costates: np.ndarray | None = None
    densities: np.ndarray | None = None  # of the path constraints' multipliers
    masses: np.ndarray | None = None  # (constraint, interval): those multipliers, summed
    least_masses: np.ndarray | None = None  # and the least of them
    inner_masses: np.ndarray | None = None  # and the sum without the one at the interval's end
    multipliers: Mapping[str, Any] = field(default_factory=dict)  # of the endpoints, and of each integral
    quadratures: np.ndarray | None = None  # (integral, interval): each one's share, as the scheme sums it
    reach: Reach | None = None  # of a cold start, whose own sizes may mislead
    cost_size: float = 1.0
    tol: float = np.inf  # that the NLP was solved to, if it converged
    barrier: float = 0.0  # the most of the cost that the barrier may have left on the table
    held_back: bool = False  # a switch time went as far as it was allowed
    # Under a delay, as shares of the horizon: how far the next NLP may move a reading, and this one did.
    stride: float = _FIRST_STRIDE
    drift: float = 0.0

    def signals(self, model: Model, coefficients: np.ndarray) -> dict[str, Signal]:
        by_state = zip(model.state_names, coefficients, strict=True)
        return {name: Signal(self.mesh.edges, rows) for name, rows in by_state}

    def history(self, model: Model) -> History:
        return History(model, self.policy, self.signals(model, self.states))

    def sample(
        self, coefficients: np.ndarray, times: np.ndarray, near: np.ndarray | None = None
    ) -> np.ndarray:
        intervals = self.mesh.parents(times if near is None else times + 1e-6 * (near - times))
        s = np.clip(2 * (times - self.mesh.middles[intervals]) / self.mesh.widths[intervals], -1, 1)
        total = np.zeros((len(coefficients), *np.shape(times)))
        for power in np.moveaxis(coefficients, 2, 0)[::-1]:
            total = total * s + power[:, intervals]
        return total
