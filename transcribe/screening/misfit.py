"""A fit's objective as a function of its coordinates, and a stand-in that is kinder to a distant start."""

from dataclasses import dataclass

import numpy as np

from transcribe.ode.scales import least_misfit
from transcribe.screening.readings import Reading, Squared, priors, total
from transcribe.screening.space import Space
from transcribe.screening.tangent import Tangent
from transcribe.statement.model import Model, Series
from transcribe.watch import Watch

_SPANS = 30  # the ratio of its values from which a series is compared on the log scale
_STRAIGHT = 1e-8  # of an observation: under it, the logarithm gives way to a line
_SKETCH = 1e-3  # the integration's tolerance, where logarithms are compared
_ROUNDING = 1e-3  # of the least size of the cost


@dataclass(frozen=True, eq=False)
class Point:
    z: np.ndarray
    squared: Squared  # its matrix is in the coordinates
    unit: float  # the noise's share of the cost for one observation, twice: 1 where the noise is as stated
    stiff: bool

    @property
    def cost(self) -> float:
        return self.squared.cost


def spans_decades(series: Series) -> bool:
    seen = series.seen
    return bool(seen.min() >= 0 and seen.max() > _SPANS * seen[seen > 0].min(initial=np.inf))


def _in_logarithms(reading: Reading) -> Squared:
    """Where a model is a thousand times too high or too low, only this still shows it the way."""
    seen, mean = reading.series.seen, reading.mean
    if not spans_decades(reading.series):
        size = float(np.std(seen)) or float(np.abs(seen).max()) or 1.0
        return Squared.of((mean - seen) / size, reading.mean_slopes / size)
    knee = np.where(seen > 0, _STRAIGHT * seen, seen[seen > 0].min())
    misses = np.arcsinh(mean / knee) - np.arcsinh(seen / knee)
    return Squared.of(misses, reading.mean_slopes / np.hypot(mean, knee)[:, None])


class Misfit:
    """`tolerance` is that of the integration."""

    def __init__(self, model: Model, space: Space, tolerance: float, watch: Watch) -> None:
        self.model, self.space, self.watch = model, space, watch
        self.count = sum(len(series.seen) for series in model.series)
        self._tangent, self._least = Tangent(model, tolerance), _ROUNDING * least_misfit(model) / self.count
        self._sketch = Tangent(model, _SKETCH)

    def at(self, z: np.ndarray, stiff: bool = False, kindly: bool = False) -> Point | None:
        """None where the model cannot be followed, or cannot have given the data."""
        self.watch.check()
        values = self.space.values(z)
        readings = (self._sketch if kindly else self._tangent).readings(values, stiff)
        if readings is None:
            return None
        with np.errstate(all="ignore"):
            if kindly:
                found = Squared.sum([*map(_in_logarithms, readings), priors(self.model, values)])
            else:
                found = total(self.model, values, readings)
            found = Squared(found.cost, found.residuals, found.matrix * self.space.stretch(z))
            if not found.finite:
                return None
        misses = found.residuals[: self.count]
        unit = float(misses @ misses / self.count)
        if not kindly and any(series.noise.exact for series in self.model.series):
            unit = float(np.clip(unit, 1, max(1, 2 * abs(found.cost) / self.count)))
        return Point(z, found, max(unit, self._least), stiff)

    def anyhow(self, z: np.ndarray, kindly: bool = False) -> Point | None:
        """By the implicit method, if the explicit one fails."""
        return self.at(z, False, kindly) or self.at(z, True, kindly)
