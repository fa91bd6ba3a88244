"""Levenberg and Marquardt's method, with Fisher's scoring for a likelihood."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from transcribe.screening.misfit import Misfit, Point

_FIRST_DAMPING = 1.0  # times the unit: the price of a large change
_LEAST_DAMPING = 1e-5  # at which a step shows all that is left to gain nearby
_MOST_DAMPING = 1e14
_NOISY = 30  # times the tolerance: a gain that the integrator's own error may hide
_LOWER, _RAISE = 8, 4.0  # the damping's factor after the best step, and after a first failure
_POOR = 0.5  # of its promise: a step that gains less is corrected
_BEND = 0.7  # of a step: a larger correction is no correction


@dataclass(frozen=True, eq=False)
class Descent:
    point: Point
    converged: bool


@dataclass(frozen=True)
class Goal:
    tolerance: float  # on what is left to gain, in units
    iterations: int
    kindly: bool = False


class _Steps:
    """From one point, for its `free` coordinates."""

    def __init__(self, misfit: Misfit, point: Point, free: np.ndarray, kindly: bool) -> None:
        self._misfit, self._point, self._free, self._kindly = misfit, point, free, kindly
        self._basis, self._root = np.linalg.qr(point.squared.matrix[:, free])
        self._target = -point.squared.residuals @ self._basis

    def proposed(self, damping: float, target: np.ndarray | None = None) -> tuple[np.ndarray | None, float]:
        """A step, and the gain that it promises."""
        count, target = self._root.shape[1], self._target if target is None else target
        penalty = np.sqrt(damping) * np.eye(count, count + 1)
        stacked = np.vstack([np.column_stack([self._root, target]), penalty])
        damped = np.asarray(np.linalg.qr(stacked, mode="r"))
        step = self._misfit.space.step(self._point.z, self._free, damped[:count, :count], damped[:count, -1])
        if step is None:
            return None, np.inf
        change = self._root @ step[self._free]
        return step, float(change @ (target - change / 2))

    def taken(self, step: np.ndarray | None) -> Point | None:
        z = None if step is None else self._misfit.space.allowed(self._point.z + step, self._free)
        return None if z is None else self._misfit.at(z, self._point.stiff, self._kindly)

    def bent(self, trial: Point, damping: float) -> Point | None:
        """The same step along a curved valley: corrected for what `trial` shows the rows to have left out."""
        if len(trial.squared.residuals) != len(self._basis):
            return None
        straight = (trial.z - self._point.z)[self._free]
        step, _ = self.proposed(damping, self._root @ straight - trial.squared.residuals @ self._basis)
        most = _BEND * np.linalg.norm(straight)
        near = step is not None and np.linalg.norm(step[self._free] - straight) < most
        return self.taken(step) if near else None


def descended(
    misfit: Misfit,
    point: Point,
    goal: Goal,
    free: np.ndarray | None = None,
    enough: Callable[[Point, float], bool] | None = None,
) -> Descent:
    """`enough` is shown each point and the gain that is promised from it, and may end the descent."""
    raise_by, damping, fresh = _RAISE, _FIRST_DAMPING * point.unit, True
    free = misfit.space.free if free is None else free
    for _ in range(goal.iterations if free.any() else 0):
        if fresh:
            steps = _Steps(misfit, point, free, goal.kindly)
            left = steps.proposed(_LEAST_DAMPING * point.unit)[1]
            if left < goal.tolerance * point.unit:
                return Descent(point, True)
            if enough and enough(point, left):
                break
        step, promised = steps.proposed(damping)
        if promised < goal.tolerance * point.unit / _NOISY and not fresh:
            # Even a short step fails: the rest is the integrator's noise, or a curvature that the rows lack.
            slope = steps.proposed(_FIRST_DAMPING * point.unit)[1]
            return Descent(point, slope < _NOISY * goal.tolerance * point.unit)
        trial = steps.taken(step)
        if trial and point.cost - trial.cost < _POOR * promised and (bent := steps.bent(trial, damping)):
            trial = min(trial, bent, key=lambda each: each.cost)
        fresh = trial is not None and trial.cost < point.cost
        if trial and fresh:
            share = min((point.cost - trial.cost) / promised, 1) if promised > 0 else 0.0
            damping = max(damping * max(1 / _LOWER, 1 - (2 * share - 1) ** 3), _LEAST_DAMPING * trial.unit)
            point, raise_by = trial, _RAISE
        else:
            damping, raise_by = damping * raise_by, 2 * raise_by
            if damping > _MOST_DAMPING * point.unit:
                break
    return Descent(point, not free.any())
