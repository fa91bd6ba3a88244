"""Which states can grow exponentially from next to nothing, as the infected do."""

from functools import lru_cache

import numpy as np

from transcribe.ode.scales import random_points, state_sizes, stays_positive
from transcribe.statement.calculus import gradient
from transcribe.statement.expression import compute
from transcribe.statement.model import Model

_EIGEN_WORK = 2e6  # points × states³ that the search may spend
_TAKES_PART = 1e-2  # of a growing mode. The susceptible of a young epidemic have far less
_ROUNDING = 1e-9  # of the fastest mode: a conserved total has a rate of zero but for this


@lru_cache(maxsize=16)
def _jacobians(model: Model) -> np.ndarray:
    """(point, rate, state), with the states at most as large as they start, and any controls."""
    count, initial = len(model.states), model.initial_guess
    points = random_points(model, state_sizes(initial[:, None]), stays_positive(model))
    points = {name: values[: max(int(_EIGEN_WORK / count**3), 2)] for name, values in points.items()}
    slopes = [slope for rate in model.undelayed(model.rates) for slope in gradient(rate, model.state_names)]
    return np.nan_to_num(compute(slopes, points).T.reshape(-1, count, count), posinf=0, neginf=0)


@lru_cache(maxsize=16)
def _growth(model: Model) -> tuple[np.ndarray, float]:
    """The modes of what the positive states feed one another."""
    positive = stays_positive(model)
    growing = np.zeros(len(positive), dtype=bool)
    if not positive.any():
        return growing, 0.0
    jacobians = _jacobians(model)[:, positive][:, :, positive]
    feeding = np.where(np.eye(positive.sum(), dtype=bool), jacobians, np.maximum(jacobians, 0))
    rates, modes = np.linalg.eig(feeding)
    parts = np.abs(modes * np.linalg.pinv(modes).transpose(0, 2, 1))
    grows = rates.real > _ROUNDING * np.abs(rates).max(axis=1, keepdims=True)
    growing[positive] = (parts * grows[:, None]).max(axis=(0, 2)) > _TAKES_PART
    return growing, float(np.max(rates.real * grows))


def growing_states(model: Model) -> np.ndarray:
    """For each state, whether it is positive and takes part in a mode that can feed its own growth."""
    return _growth(model)[0]


def growth_rate(model: Model) -> float:
    """Of the fastest such mode."""
    return _growth(model)[1]


def outflow_rates(model: Model) -> np.ndarray:
    """The fastest that each state drains, for each unit of it."""
    return np.maximum(-np.diagonal(_jacobians(model), axis1=1, axis2=2).min(axis=0), 0)
