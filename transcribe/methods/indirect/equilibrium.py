"""Nash equilibria from the agent's adjoint gradient, taken where everyone does as the agent does."""

import numpy as np

from transcribe.methods.indirect.descent import TINY, Search
from transcribe.methods.indirect.projected_gradient import step_across, step_per_unit

MAX_UNKNOWNS = 1500  # of the dense Newton system
_FIXED_STEP = 0.15  # of the step across a range: the iteration contracts only for short ones
_NUDGE, _LEAST_ENTRY = 1e-7, 1e-2  # of a finite difference: near the root of rounding, also at zero
_ACTIVE_SETS = 30  # they settle in a few rounds, or cycle
_INERTIA = 10.0  # times the residual, and at most: the first steps follow the projected iteration
_LEAST_INERTIA, _MOST_INERTIA = 1e-6, 1e9  # after a failed step; and where steps no longer move
_TRUSTED, _FORESEEN = 0.5, 0.15  # the linear model's relative miss, for a step to stand, and to grow fast
_FAST, _SLOW = 4, 1.5  # the inertia's factors
_SETTLED = 1e-3  # of the tolerance: the costs of an equilibrium err in the first order of the residual


def projected_iteration(search: Search) -> None:
    """β ← clip(β − h∇₁C(β, β)), with a fixed step h."""
    sweep = search.shooting.at(search.z)
    while True:
        slope = search.slope(sweep)
        direction = slope * step_per_unit(search)
        search.step = search.step or _FIXED_STEP * step_across(search, direction)
        # The stop looks at the gradient, since any iteration takes small steps if h is small.
        if not np.sum((search.clipped(search.z - slope) - search.z) ** 2) > search.tol:
            return
        z = search.clipped(search.z - search.step * direction)
        sweep = search.shooting.at(z)
        search.accept(z, sweep.cost)


class _Field:
    """The agent's gradient, then its slack in each constraint, at (z, multipliers)."""

    def __init__(self, search: Search) -> None:
        self.shooting, self.split = search.shooting, len(search.z)
        self.lower = np.append(self.shooting.choices.lower, np.where(self.shooting.equality, -np.inf, 0))
        self.upper = np.append(self.shooting.choices.upper, np.full(len(search.multipliers), np.inf))

    def __call__(self, point: np.ndarray) -> np.ndarray:
        sweep, size = self.shooting.at(point[: self.split]), self.shooting.size
        return np.append(sweep.backward(point[self.split :] * size)[0] / size, -sweep.excess)

    def jacobian(self, point: np.ndarray, value: np.ndarray) -> np.ndarray:
        inward = np.where(self.upper - point < point - self.lower, -1, 1)
        nudges = _NUDGE * (np.abs(point) + _LEAST_ENTRY) * inward
        return np.array([(self(point + move) - value) / move.sum() for move in np.diag(nudges)]).T

    def residual(self, point: np.ndarray, value: np.ndarray) -> float:
        return float(np.linalg.norm(point - np.clip(point - value, self.lower, self.upper)))


def _newton_step(matrix: np.ndarray, value: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The δ in [lower, upper] at which value + matrix δ is zero or pushes outward, by active sets."""
    step, push, stiffness = np.zeros(len(value)), value, np.abs(np.diag(matrix))
    for _ in range(_ACTIVE_SETS):
        trial = step - push / stiffness
        free, previous = (trial > lower) & (trial < upper), step
        step = np.where(free, 0, np.clip(trial, lower, upper))
        step[free] = np.linalg.solve(matrix[np.ix_(free, free)], -(value + matrix @ step)[free])
        push = value + matrix @ step
        if np.array_equal(step, previous):
            break
    return np.clip(step, lower, upper)


def implicit_iteration(search: Search) -> None:
    """The projected iteration with implicit steps that grow until they are Newton's."""
    field = _Field(search)
    point = np.append(search.z, search.multipliers)
    value = field(point)
    residual = field.residual(point, value)
    inertia, jacobian = _INERTIA * min(1.0, residual), None
    while residual**2 > _SETTLED * search.tol and inertia < _MOST_INERTIA:
        fresh = jacobian is None
        jacobian = field.jacobian(point, value) if jacobian is None else jacobian
        matrix = jacobian + inertia * np.eye(len(point))
        step = _newton_step(matrix, value, field.lower - point, field.upper - point)
        reached = field(point + step)
        # The step is trusted as far as the linear model foresaw the gradient that it led to.
        surprise = reached - value - jacobian @ step
        moving = (step != 0) | (np.abs(surprise) > np.abs(value))
        foreseen = np.linalg.norm((jacobian @ step)[moving]) + inertia * np.linalg.norm(step) + TINY
        miss = np.linalg.norm(surprise[moving]) / foreseen
        search.watch.check()
        if not miss < _TRUSTED:
            inertia, jacobian = (_FAST * inertia + _LEAST_INERTIA, jacobian) if fresh else (inertia, None)
            continue
        if not step.any():
            return
        jacobian = jacobian + np.outer(surprise, step) / (step @ step)
        point, value, inertia = point + step, reached, inertia / (_FAST if miss < _FORESEEN else _SLOW)
        residual, search.multipliers = field.residual(point, value), point[field.split :]
        search.accept(point[: field.split], search.shooting.at(point[: field.split]).cost)
