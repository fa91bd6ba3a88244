"""Levenberg and Marquardt's method, with Fisher's scoring for a likelihood."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from transcribe.screening.misfit import Misfit, Point

_FIRST_DAMPING = 1.0  # times the unit: the price of a large change
_LEAST_DAMPING = 1e-5  # at which a step shows all that is left to gain nearby
_MOST_DAMPING = 1e14
_NOISY = 30  # times the tolerance: a gain that the integrator's own error may hide
_LOWER = 8  # the most that a good step divides the damping by


@dataclass(frozen=True, eq=False)
class Descent:
    point: Point
    converged: bool


@dataclass(frozen=True)
class Goal:
    tolerance: float  # on what is left to gain, in units
    iterations: int
    kindly: bool = False


def _proposed(
    misfit: Misfit, point: Point, free: np.ndarray, reduced: np.ndarray, damping: float
) -> tuple[np.ndarray | None, float]:
    """A step, and the gain that it promises. `reduced` is the triangular factor of [matrix, −residuals]."""
    count = reduced.shape[1] - 1
    damped = np.linalg.qr(np.vstack([reduced, np.sqrt(damping) * np.eye(count, count + 1)]), mode="r")
    step = misfit.space.step(point.z, free, damped[:count, :count], damped[:count, -1])
    if step is None:
        return None, np.inf
    change = reduced[:, :-1] @ step[free]
    return step, float(change @ (reduced[:, -1] - change / 2))


def descended(
    misfit: Misfit,
    point: Point,
    goal: Goal,
    free: np.ndarray | None = None,
    enough: Callable[[Point, float], bool] | None = None,
) -> Descent:
    """`enough` is shown each point and the gain that is promised from it, and may end the descent."""
    space, raise_by, damping, fresh = misfit.space, 4.0, _FIRST_DAMPING * point.unit, True
    free = space.free if free is None else free
    for _ in range(goal.iterations if free.any() else 0):
        if fresh:
            reduced = np.linalg.qr(
                np.column_stack([point.squared.matrix[:, free], -point.squared.residuals]), mode="r"
            )
            left = _proposed(misfit, point, free, reduced, _LEAST_DAMPING * point.unit)[1]
            if left < goal.tolerance * point.unit:
                return Descent(point, True)
            if enough and enough(point, left):
                break
        step, promised = _proposed(misfit, point, free, reduced, damping)
        if promised < goal.tolerance * point.unit / _NOISY and not fresh:
            # Even a short step fails: the rest is the integrator's noise, or a curvature that the rows lack.
            slope = _proposed(misfit, point, free, reduced, _FIRST_DAMPING * point.unit)[1]
            return Descent(point, slope < _NOISY * goal.tolerance * point.unit)
        z = None if step is None else space.allowed(point.z + step, free)
        trial = None if z is None else misfit.at(z, point.stiff, goal.kindly)
        if fresh := trial is not None and trial.cost < point.cost:
            assert trial is not None
            share = (point.cost - trial.cost) / promised if promised > 0 else 0.0
            point, raise_by = trial, 4.0
            damping = max(
                damping * max(1 / _LOWER, 1 - (2 * min(share, 1) - 1) ** 3), _LEAST_DAMPING * point.unit
            )
        else:
            damping, raise_by = damping * raise_by, 2 * raise_by
            if damping > _MOST_DAMPING * point.unit:
                break
    return Descent(point, not free.any())
