"""The coordinates that a fit is searched in, and steps that keep to its bounds and relations."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from transcribe.statement.calculus import gradient
from transcribe.statement.expression import compute, names_in
from transcribe.statement.model import Constraint, Model, Unknown

_WIDE = 30  # the ratio of its bounds from which a positive parameter is searched on the log scale
_DEEPEST = 1e-14  # of its guess, or the reverse: how far such a parameter goes towards 0, or infinity
_STRIDE = 2.0  # the most that a logarithm moves in one step
_MET = 1e-8  # of a relation's slope
_CORRECTIONS = 12  # Newton steps onto the relations


def on_log_scale(unknown: Unknown) -> bool:
    positive = unknown.lower >= 0 and unknown.guess > 0
    return unknown.log or (positive and unknown.upper > _WIDE * unknown.lower)


def relations(model: Model) -> list[Constraint]:
    """The constraints between parameters alone."""
    return [c for c in model.terminal if names_in([c.excess]) <= {*model.parameter_names}]


class Space:
    """A coordinate is a logarithm, or a value over its size. A change of 1 is a large one.

    The logarithm is of the value plus its entry of `knees`. Without one, a parameter that has gone to
    zero would have no slope to come back by.
    """

    def __init__(self, model: Model, knees: np.ndarray | None = None) -> None:
        self._names, self._relations = model.parameter_names, relations(model)
        guess, *self._bounds = np.array([(p.guess, p.lower, p.upper) for p in model.parameters]).T
        self.logs, span = np.array([on_log_scale(p) for p in model.parameters]), np.ptp(self._bounds, axis=0)
        self._sizes = np.where((span > 0) & (span < np.inf), span / 4, np.where(guess != 0, np.abs(guess), 1))
        plain = [unknown.log or unknown.lower > 0 for unknown in model.parameters]
        self._knees = np.where(plain, 0, _DEEPEST * guess if knees is None else knees)
        self.guess, self.free = self.coordinates(guess), span > 0
        lower, upper = self._bounds
        self.boxed, self.floored = span < np.inf, lower > 0
        lower = np.where(self.logs & (lower + self._knees == 0), _DEEPEST * guess, lower)
        upper = np.where(self.logs, np.minimum(upper, guess / _DEEPEST), upper)
        self.lower, self.upper = self.coordinates(lower), self.coordinates(upper)
        self._slopes = [e for c in self._relations for e in (c.excess, *gradient(c.excess, self._names))]
        self._equal = np.array([c.equality for c in self._relations], dtype=bool)

    def coordinates(self, values: np.ndarray) -> np.ndarray:
        logs = np.log(np.maximum(values + self._knees, np.finfo(float).tiny))
        return np.where(self.logs, logs, values / self._sizes)

    def values(self, z: np.ndarray) -> np.ndarray:
        from_logs = np.exp(np.where(self.logs, z, 0)) - self._knees
        return np.clip(np.where(self.logs, from_logs, z * self._sizes), *self._bounds)

    def stretch(self, z: np.ndarray) -> np.ndarray:
        """∂value/∂coordinate."""
        return np.where(self.logs, self.values(z) + self._knees, self._sizes)

    def _linearised(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each relation as excess + slopes × step <= 0, with slopes of length 1."""
        table = compute(self._slopes, dict(zip(self._names, self.values(z), strict=True)))
        table = table.reshape(-1, 1 + len(z)) * np.append(1, self.stretch(z))
        table = table / (np.linalg.norm(table[:, 1:], axis=1, keepdims=True) + np.finfo(float).tiny)
        table = np.vstack([table, -table[self._equal]])
        return table[:, 0] - _MET / 10, table[:, 1:]

    def step(
        self, z: np.ndarray, free: np.ndarray, root: np.ndarray, target: np.ndarray
    ) -> np.ndarray | None:
        """The allowed step of the `free` coordinates that brings root × step nearest to `target`.

        `root` is upper triangular. This is Lawson and Hanson's least distance problem.
        """
        count, stride = len(target), np.where(self.logs, _STRIDE, np.inf)
        room = np.minimum([self.upper - z, z - self.lower], stride)[:, free].ravel()
        rows = np.vstack([np.eye(count), -np.eye(count)])
        if self._relations:
            excess, slopes = self._linearised(z)
            rows, room = np.vstack([rows, slopes[:, free]]), np.append(room, -excess)
        if np.isnan(room).any() or not np.isfinite(rows).all():
            return None
        rows, room, step = rows[room < np.inf], room[room < np.inf], np.zeros(len(z))
        step[free] = solve_triangular(root, target, check_finite=False)
        if np.all(rows @ step[free] <= room):
            return step
        turned = solve_triangular(root, rows.T, trans="T", check_finite=False)
        lengths = np.linalg.norm(turned, axis=0) + np.finfo(float).tiny
        missed = (rows @ step[free] - room) / lengths
        scale = missed.max()
        system, wanted = np.vstack([-turned / lengths, missed / scale]), np.eye(count + 1)[-1]
        try:
            left = system @ nnls(system, wanted)[0] - wanted
        except (RuntimeError, ValueError):
            return None
        if not left[-1] < -np.finfo(float).eps:
            return None
        step[free] += solve_triangular(root, -left[:-1] / left[-1] * scale, check_finite=False)
        return step

    def allowed(self, z: np.ndarray, free: np.ndarray) -> np.ndarray | None:
        """A point near `z` inside the bounds and the relations, if the `free` coordinates can reach one."""
        for _ in range(_CORRECTIONS):
            z = np.clip(z, self.lower, self.upper)
            if not self._relations or np.all(self._linearised(z)[0] <= _MET):
                return z
            step = self.step(z, free, np.eye(free.sum()), np.zeros(free.sum())) if free.any() else None
            if step is None:
                break
            z = z + step
        return None
