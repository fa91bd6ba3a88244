"""Profile likelihood: the best fit with one parameter held at each value, out to the 95 % threshold."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import lsq_linear

from transcribe.fitting.residuals import constraint_rows, linearised, prior_rows
from transcribe.ode.integration import IntegrationFailure
from transcribe.statement.model import Model
from transcribe.watch import Watch

_FARTHEST = 100  # times the estimate, or a hundredth of it: past that a side counts as open
_STIFFNESS = 1e4  # of the penalty that keeps constraints between parameters


@dataclass(frozen=True)
class Profile:
    """An end is None where the data do not close the interval on that side."""

    lower: float | None
    upper: float | None
    values: list[float]
    rises: list[float]  # of χ² above its least


class Profiler:
    """`noise` is the factor on every variance, and `threshold` the rise of χ² that ends an interval."""

    def __init__(
        self,
        model: Model,
        estimate: np.ndarray,
        sizes: np.ndarray,
        noise: float,
        threshold: float,
        watch: Watch,
    ) -> None:
        self.model, self.estimate, self.sizes, self.noise = model, estimate, sizes, noise
        self.threshold, self.watch = threshold, watch
        self.lower, self.upper = np.array([(unknown.lower, unknown.upper) for unknown in model.parameters]).T

    @cached_property
    def base(self) -> tuple[np.ndarray, np.ndarray]:
        return self._system(self.estimate)

    def _system(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self.watch.check()
        try:
            residuals, matrix = linearised(self.model, values, tolerance=1e-7).weighted()
        except IntegrationFailure:
            return np.array([np.inf]), np.zeros((1, len(values)))
        parts = [
            (residuals / np.sqrt(self.noise), matrix / np.sqrt(self.noise)),
            prior_rows(self.model, values),
        ]
        for _, equality, excess, slopes in constraint_rows(self.model, values):
            reach = np.abs(slopes) @ self.sizes + 1e-300
            if equality or excess > -1e-6 * reach:
                parts.append((np.array([excess]) * _STIFFNESS / reach, slopes[None] * _STIFFNESS / reach))
        return np.concatenate([part[0] for part in parts]), np.vstack([part[1] for part in parts])

    def _step(
        self, values: np.ndarray, residuals: np.ndarray, matrix: np.ndarray, free: np.ndarray, damping: float
    ) -> np.ndarray:
        moved, sizes = values.copy(), self.sizes[free]
        if free.any() and np.all(np.isfinite(matrix)) and np.all(np.isfinite(residuals)):
            stacked = np.vstack([matrix[:, free] * sizes, np.sqrt(damping) * np.eye(len(sizes))])
            room = ((self.lower - values)[free] / sizes, (self.upper - values)[free] / sizes)
            moved[free] += (
                sizes * lsq_linear(stacked, np.append(-residuals, 0 * sizes), room, method="bvls").x
            )
        return np.clip(moved, self.lower, self.upper)

    def _held_at(
        self, index: int, value: float, near: np.ndarray, system: tuple[np.ndarray, np.ndarray]
    ) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
        """The best parameters with one held, by damped Gauss-Newton steps from a neighbouring answer."""
        free = (self.lower < self.upper) & (np.arange(len(near)) != index)
        values, damping = np.where(np.arange(len(near)) == index, value, near), 1e-2
        values = self._step(values, system[0] + system[1] @ (values - near), system[1], free, damping)
        system = self._system(values)
        for _ in range(12):
            trial, rise = self._step(values, *system, free, damping), _chi2(system[0]) - _chi2(self.base[0])
            foreseen = _chi2(system[0]) - _chi2(system[0] + system[1] @ (trial - values))
            if foreseen < 5e-3 * max(1, rise) or rise < 0.1 * self.threshold:
                break
            reached = self._system(trial)
            better = _chi2(reached[0]) < _chi2(system[0])
            values, system, damping = (
                (trial, reached, damping / 5) if better else (values, system, damping * 20)
            )
        return values, system

    def _side(self, index: int, direction: int, error: float) -> tuple[float | None, dict[float, float]]:
        centre, size, target = self.estimate[index], self.sizes[index], np.sqrt(self.threshold)
        bound = (self.upper if direction > 0 else self.lower)[index]
        room = abs(bound - centre) * (1 - 1 / _FARTHEST if bound == 0 else 1)
        room, least = min(room, _FARTHEST * size), _chi2(self.base[0])
        inside, outside, points = (0.0, 0.0, self.estimate, self.base), None, {}
        distance = min(error, 0.5 * size)
        for _ in range(16):
            distance = min(distance, room)
            value = float(centre + direction * distance)
            values, system = self._held_at(index, value, *inside[2:])
            points[value] = _chi2(system[0]) - least
            root = np.sqrt(np.clip(points[value], 0, 1e4))  # close to linear in the distance
            if abs(root - target) < 0.02:
                return float(centre + direction * distance * target / root), points
            if root > target:
                outside = (distance, root)
            elif distance >= room:
                return None, points
            else:
                inside = (distance, root, values, system)
            if outside is None:
                distance *= min(3, target / (root + 1e-9))
            else:
                share = np.clip((target - inside[1]) / (outside[1] - inside[1]), 0.05, 0.95)
                distance = inside[0] + share * (outside[0] - inside[0])
        return None if outside is None else float(centre + direction * distance), points

    def tenfold_fits(self, index: int, threshold: float) -> bool:
        """Whether ten times the estimate is allowed, and raises χ² by less than `threshold`."""
        values, system, far = self.estimate, self.base, 10 * self.estimate[index]
        if not far or not self.lower[index] <= far <= self.upper[index]:
            return False
        for value in np.geomspace(self.estimate[index], far, 7)[1:]:
            values, system = self._held_at(index, value, values, system)
            if _chi2(system[0]) - _chi2(self.base[0]) > 2 * threshold:
                return False
        return _chi2(system[0]) - _chi2(self.base[0]) < threshold

    def profile(self, index: int, error: float) -> Profile:
        self.watch.report(f"profiling {self.model.parameter_names[index]}")
        (lower, below), (upper, above) = (self._side(index, direction, error) for direction in (-1, 1))
        points = sorted({**below, **above, float(self.estimate[index]): 0.0}.items())
        return Profile(lower, upper, [value for value, _ in points], [rise for _, rise in points])


def _chi2(residuals: np.ndarray) -> float:
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(residuals @ residuals, nan=np.inf, posinf=np.inf))
