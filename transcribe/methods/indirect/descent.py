"""What the gradient methods share: the function that they minimise, and how they report."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from transcribe.methods.indirect.shooting import Shooting, Sweep
from transcribe.watch import Watch

TINY = 1e-300  # keeps a divisor off zero
_BOTTOMLESS, _FAR_OUT = 1e12, 1e9  # times the sizes of the cost and of z: no optimum lies beyond both
_ZERO_COST = 1e-6  # of its first size: a cost that tends to zero has no size of its own
_FEASIBLE = 100  # times a descent's tolerance, which makes a tenth of what the verifier allows
_FIRST_PENALTY = 10.0  # breaking a constraint by half its size then costs about the whole cost
_MOST_PENALTY = 1e9  # beyond it, the cost is lost in the penalty's rounding
_STIFFEN, _PROGRESS = 10, 0.25  # the penalty's factor, after a round that leaves more of the violation
_ROUNDS = 30  # at that rate of progress, more than any tolerance needs


class IterationCap(Exception):
    """A method has used all its iterations, which counts as a failure."""


class Divergence(Exception):
    """The cost falls without end."""


class Outgrown(Exception):
    """The iterate is so far from the start that the scales taken there mislead."""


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
    promise: float | None = None  # the share of the cost that is likely left to gain; None from a cold start
    penalty: float = 0.0  # of the augmented Lagrangian
    history: list[float] = field(default_factory=list)

    def accept(self, z: np.ndarray, cost: float) -> None:
        self.z = z.copy()
        self.history.append(cost)
        self.watch.count(1)
        self.watch.report(f"adjoint: iteration {self.watch.iterations}, cost {cost:.8g}")
        self.watch.check()
        bottomless = not len(self.multipliers) and cost < -_BOTTOMLESS * self.shooting.size
        if bottomless and np.abs(z).max() > _FAR_OUT:
            raise Divergence
        if len(self.history) >= self.cap:
            raise IterationCap

    def reference(self, cost: float, most: float = 1.0) -> float:
        """The cost as a share of its first size: a poor guess must not loosen the tolerance."""
        return float(np.clip(abs(cost) / self.shooting.size, _ZERO_COST, most))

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


def augmented_lagrangian(search: Search, minimise: Descent) -> None:
    """Meet the constraints with any method that can only keep to bounds."""
    if not len(search.multipliers):
        minimise(search)
        return
    search.penalty, before = search.penalty or _FIRST_PENALTY, np.inf
    for _ in range(_ROUNDS):
        minimise(search)
        sweep = search.shooting.at(search.z)
        updated = search.shifted(sweep)
        # This also counts slack in a constraint that still has a multiplier.
        missed, search.multipliers = np.abs(updated - search.multipliers).max() / search.penalty, updated
        if missed <= _FEASIBLE * search.tol or search.penalty > _MOST_PENALTY:
            return
        if missed > _PROGRESS * before:
            search.penalty *= _STIFFEN
        before = missed
