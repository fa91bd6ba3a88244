"""One minimum of a fit, with the information that the data hold there."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri, ndtri, stdtrit

from transcribe.fitting.information import information
from transcribe.fitting.residuals import constraint_rows, linearised
from transcribe.ode.scales import unknown_size
from transcribe.screening.readings import Squared, priors
from transcribe.statement.expression import names_in
from transcribe.statement.model import Model
from transcribe.statement.problem import Problem

UPPER_TAIL = 0.975
Z95 = float(ndtri(UPPER_TAIL))
DOUBTFUL = 0.25  # a relative standard error from which the linear picture is checked by a profile
_ON_BOUND = 1e-4  # of a parameter's size
_UNTOUCHED = 1e-6  # of χ²: the most that a change by a parameter's whole size may add
_LONGEST_LOG = 50.0  # of an interval's reach, which must not overflow


def is_unscaled(problem: Problem) -> bool:
    stated = problem.to_dict()["fit"]
    return stated.get("noise") != "poisson" and not stated.keys() & {"variance", "likelihood"}


class Estimate:
    """With `unscaled`, the weights of least squares say nothing of the noise, so the residuals must."""

    def __init__(self, model: Model, values: np.ndarray, unscaled: bool, times: ArrayLike = ()):
        self.model, self.values, self.names = model, values, model.parameter_names
        self.unscaled = unscaled
        self.sizes = np.array([unknown_size(*pair) for pair in zip(model.parameters, values, strict=True)])
        self.local = linearised(model, values, times)
        self.readings = [self.local.reading(series) for series in model.series]
        self.rows, of_spreads = zip(*(reading.squared() for reading in self.readings), strict=True)
        self.data, self.exact = Squared.sum(list(self.rows)), model.series[0].noise.exact
        self.relations = constraint_rows(model, values)
        held = [slopes for _, equality, _, slopes in self.relations if equality]
        held += [np.eye(len(values))[k] for k, unknown in enumerate(model.parameters) if not unknown.free]
        count, misfit = len(self.data.residuals), float(self.data.residuals @ self.data.residuals)
        effects = np.vstack([part.matrix for part in (self.data, *of_spreads)]) * self.sizes
        self.untouched = self._untouched(effects, misfit / count if unscaled else 1.0, held)
        binding = sum(slopes[~self.untouched].any() for slopes in held)
        self.chosen = int(np.sum(~self.untouched) - binding)
        initials = [state.initial for state in model.states]
        shaping = names_in([*model.rates, *initials, *(series.expression for series in model.series)])
        touched = {name for name, idle in zip(self.names, self.untouched, strict=True) if not idle}
        self.spreading = spreading = names_in(series.spread for series in model.series) & touched - shaping
        self.freedom = count - self.chosen + len(spreading)
        self.reduced = misfit / self.freedom if self.freedom > 0 else np.nan
        self.noise_estimated = self.freedom > 0 and (unscaled or bool(spreading))
        self.noise = max(self.reduced, np.finfo(float).tiny) if unscaled and self.freedom > 0 else 1.0
        rows = [part.matrix / np.sqrt(self.noise) for part in (self.data, *of_spreads)]
        self.found = information(np.vstack([*rows, priors(model, values).matrix]), self.sizes, np.array(held))
        lost = count / max(self.freedom, 1)
        self._unbiased = {
            series.spread.name: 1 / lost if series.noise.counts else np.sqrt(lost)
            for series in model.series
            if series.spread.name in spreading and series.spread.name not in self.resting
        }
        self.quantile, self.threshold = Z95, Z95**2
        if self.noise_estimated:
            # Exact for a straight line. A likelihood's own variance is too small, since it divides by the
            # count.
            student = float(stdtrit(self.freedom, UPPER_TAIL))
            self.quantile = student * np.sqrt(count / self.freedom) if self.exact else student
            self.threshold = count * np.log1p(student**2 / self.freedom) if self.exact else student**2

    @staticmethod
    def _untouched(effects: np.ndarray, noise: float, held: list[np.ndarray]) -> np.ndarray:
        """Those on which no observation depends, not even through a chain of equalities."""
        touched = ~(np.sum(effects**2, axis=0) <= _UNTOUCHED * noise)
        for tied in [slopes != 0 for slopes in held] * len(held):
            if tied.sum() == 1 or touched[tied].any():
                touched |= tied
        return ~touched

    @property
    def assumed(self) -> np.ndarray:
        """The untouched parameters of which no prior says anything either."""
        return self.untouched & ~np.isfinite(self.found.errors)

    def noise_scales(self, shares: np.ndarray) -> np.ndarray:
        """Quantiles of the true scatter over the estimated one, which make a normal draw Student's."""
        if not self.noise_estimated:
            return np.ones(len(shares))
        count = len(self.data.residuals) if self.exact else self.freedom
        return np.sqrt(count / chdtri(self.freedom, shares))

    @cached_property
    def resting(self) -> dict[str, str]:
        """The parameters that rest on a bound, and on which."""
        return {
            unknown.name: side
            for unknown, value, size in zip(self.model.parameters, self.values, self.sizes, strict=True)
            for side, bound in (("lower", unknown.lower), ("upper", unknown.upper))
            if unknown.free and abs(value - bound) < _ON_BOUND * size
        }

    @property
    def loosest(self) -> int | None:
        """The parameter with the largest relative error that is finite, if that is doubtful."""
        shares = np.nan_to_num(self.found.errors / self.sizes, posinf=0)
        return int(shares.argmax()) if shares.max(initial=0) > DOUBTFUL else None

    @property
    def errors(self) -> dict[str, float | None]:
        pairs = zip(self.names, self.found.errors.tolist(), strict=True)
        return {name: error if np.isfinite(error) else None for name, error in pairs}

    @cached_property
    def intervals(self) -> dict[str, list[float]]:
        """From the standard errors, and inside the bounds. A positive parameter's may be on the log scale."""
        found = {}
        for unknown, value, error in zip(self.model.parameters, self.values, self.found.errors, strict=True):
            reach = self.quantile * error * np.array([-1, 1])
            ends, positive = value + reach, unknown.lower >= 0 and self.resting.get(unknown.name) != "lower"
            if positive and value > 0 and (unknown.log or self.exact or ends[0] <= 0):
                ends = value * np.exp(np.clip(reach / value, -_LONGEST_LOG, _LONGEST_LOG))
            ends = np.clip(ends * self._unbiased.get(unknown.name, 1), unknown.lower, unknown.upper)
            found[unknown.name] = (ends if np.isfinite(error) else reach).tolist()
        return found

    @property
    def log_likelihood(self) -> float | None:
        """Of the data alone. Weights that were taken from the counts stand for no likelihood."""
        if self.exact:
            return -self.data.cost
        if any(series.noise.counts for series in self.model.series):
            return None
        variances = np.concatenate([reading.spread for reading in self.readings]) ** 2
        scale = 2 * self.data.cost / len(variances) if self.noise_estimated else 1.0
        if not scale:
            return None
        return float(-self.data.cost / scale - np.sum(np.log(2 * np.pi * scale * variances)) / 2)

    @property
    def aic(self) -> float | None:
        if self.log_likelihood is None:
            return None
        return 2 * (self.chosen + (self.noise_estimated and not self.exact) - self.log_likelihood)
