"""What the gradient methods share: the function that they minimise, and how they report."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from transcribe.methods.indirect.shooting import Shooting, Sweep
from transcribe.watch import Watch


class IterationCap(Exception):
    """A method has used all its iterations, which counts as a failure."""


class Divergence(Exception):
    """The cost falls without end."""


@dataclass
class Search:
    """One run of a method. It holds the latest iterate, so that a run that is cut short leaves an answer."""

    shooting: Shooting
    z: np.ndarray
    multipliers: np.ndarray  # of the scaled constraints, for the cost divided by its size
    tol: float  # on the relative change of the cost
    cap: int
    watch: Watch
    step: float | None = None
    penalty: float = 0.0  # of the augmented Lagrangian
    history: list[float] = field(default_factory=list)

    def accept(self, z: np.ndarray, cost: float) -> None:
        self.z = z.copy()
        self.history.append(cost)
        self.watch.count(1)
        self.watch.report(f"adjoint: iteration {self.watch.iterations}, cost {cost:.8g}")
        self.watch.check()
        if not len(self.multipliers) and cost < -1e12 * self.shooting.size and np.abs(z).max() > 1e9:
            raise Divergence
        if len(self.history) >= self.cap:
            raise IterationCap

    def clipped(self, z: np.ndarray) -> np.ndarray:
        return np.clip(z, self.shooting.choices.lower, self.shooting.choices.upper)

    def shifted(self, sweep: Sweep) -> np.ndarray:
        """The multipliers that the augmented Lagrangian implies at this sweep."""
        with np.errstate(all="ignore"):
            moved = self.multipliers + self.penalty * sweep.excess
        return np.where(self.shooting.equality, moved, np.maximum(moved, 0))

    def merit(self, sweep: Sweep) -> float:
        """The augmented Lagrangian over the cost's size; infinite where the model is not defined."""
        with np.errstate(all="ignore"):
            pressure = np.sum(self.shifted(sweep) ** 2 - self.multipliers**2) / (2 * self.penalty or 1)
            value = sweep.cost / self.shooting.size + pressure
        return float(value) if np.isfinite(value) else np.inf

    def slope(self, sweep: Sweep) -> np.ndarray:
        return sweep.backward(self.shifted(sweep) * self.shooting.size)[0] / self.shooting.size

    def violation(self, sweep: Sweep) -> float:
        return float(np.max(np.where(self.shooting.equality, np.abs(sweep.excess), sweep.excess), initial=0))


Descent = Callable[[Search], None]


def augmented_lagrangian(search: Search, minimise: Descent, feasibility: float) -> None:
    """Meet the constraints with any method that can only keep to bounds."""
    if not len(search.multipliers):
        minimise(search)
        return
    search.penalty, before = search.penalty or 10.0, np.inf
    for _ in range(30):
        minimise(search)
        sweep = search.shooting.at(search.z)
        updated = search.shifted(sweep)
        # This also counts slack in a constraint that still has a multiplier.
        missed, search.multipliers = np.abs(updated - search.multipliers).max() / search.penalty, updated
        if missed <= feasibility or search.penalty > 1e9:
            return
        if missed > 0.25 * before:
            search.penalty *= 10
        before = missed
