"""95 % bands for a series' model value and for new observations, and its residuals, by kind of noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, xlogy

from transcribe.fitting.estimate import UPPER_TAIL, Z95, Estimate
from transcribe.screening.misfit import spans_decades
from transcribe.screening.readings import Reading
from transcribe.statement.model import Series
from transcribe.statement.noise import LogNormal, NegativeBinomial

_SIDES = np.array([[-1.0], [1.0]])
_WIDEST = np.log(1e4)  # of a band on the log scale, where the model's value is all but zero
_POISSON = 1e12  # a dispersion that stands for none
_HALVINGS = 64


@dataclass(frozen=True, eq=False)
class Bands:
    """Each is (lower and upper, time)."""

    model: np.ndarray
    data: np.ndarray


def _count_quantile(share: np.ndarray, mean: np.ndarray, k: np.ndarray) -> np.ndarray:
    """Of the negative binomial."""
    low = np.full(mean.shape, -1.0)
    high = np.ceil(mean + np.sqrt((mean + mean**2 / k) / (1 - UPPER_TAIL)))  # Chebyshev's bound
    for _ in range(_HALVINGS):
        middle = np.maximum(np.floor((low + high) / 2), 0)
        reaches = 1 - betainc(middle + 1, k, mean / (k + mean)) >= share
        low, high = np.where(reaches, low, middle), np.where(reaches, middle, high)
        if np.all(high - low <= 1):
            break
    return high


@dataclass(frozen=True, eq=False)
class Plausible:
    """Model values that fit within the threshold. `along` are on the profile of the parameter `held`."""

    others: Sequence[np.ndarray] = ()
    held: int | None = None
    along: Sequence[np.ndarray] = ()


def bands(estimate: Estimate, fitted: Series, reading: Reading, plausible: Plausible) -> Bands:
    """`reading` is of a series like `fitted`."""
    noise, mean, slopes = fitted.noise, reading.mean, reading.mean_slopes
    covariance, held = estimate.found.covariance, plausible.held
    if held is not None:  # a straight line is no guide along a loose parameter, so its profile stands in
        covariance = covariance - np.outer(covariance[held], covariance[held]) / covariance[held, held]
    reach = estimate.quantile * np.sqrt(np.maximum(np.einsum("op,pq,oq->o", slopes, covariance, slopes), 0))
    along = np.array([np.min([mean, *plausible.along], axis=0), np.max([mean, *plausible.along], axis=0)])
    band, positive = mean + _SIDES * np.hypot(reach, along - mean), mean > 0
    with np.errstate(all="ignore"):
        if noise.counts or noise.positive or spans_decades(fitted):  # what grows is wrong by a factor
            factors = np.hypot(np.minimum(reach / mean, _WIDEST), np.log(np.maximum(along, 0) / mean))
            band = np.where(positive, mean * np.exp(_SIDES * factors), band)
        band = np.array(
            [np.min([band[0], *plausible.others], axis=0), np.max([band[1], *plausible.others], axis=0)]
        )
        logs = np.where(positive, np.minimum(np.abs(np.log(np.maximum(band, 0) / mean)), _WIDEST), 0)
    if noise.counts:
        # The model's own doubt widens the counts as a further dispersion does.
        doubt = np.expm1(np.minimum(logs / Z95, np.sqrt(_WIDEST)) ** 2)
        own = 1 / reading.spread if isinstance(noise, NegativeBinomial) else 0
        k = 1 / np.maximum(own + doubt * (1 + own), 1 / _POISSON)
        data = _count_quantile(0.5 + _SIDES * (UPPER_TAIL - 0.5), np.maximum(mean, 0) * np.sqrt(1 + doubt), k)
        data[1] = np.maximum(data[1], np.floor(band[1]))
    elif isinstance(noise, LogNormal):
        data = mean * np.exp(_SIDES * np.hypot(logs, estimate.quantile * reading.spread))
    else:
        data = mean + _SIDES * np.hypot(
            band - mean, estimate.quantile * np.sqrt(estimate.noise) * reading.spread
        )
    counted = noise.counts or (fitted.seen.min() >= 0 and np.array_equal(fitted.seen, np.round(fitted.seen)))
    least = 0 if counted or noise.positive else -np.inf
    return Bands(np.maximum(band, least), np.maximum(data, least))


def residuals(reading: Reading, noise_factor: float) -> np.ndarray:
    """About standard normal under the stated noise: for counts, deviance residuals."""
    noise, seen, mean, k = reading.series.noise, reading.series.seen, reading.mean, reading.spread
    if not (noise.counts and noise.exact):
        return -reading.squared()[0].residuals / np.sqrt(noise_factor)
    mean = np.maximum(mean, np.finfo(float).tiny)
    spent = (
        (seen + k) * np.log1p((seen - mean) / (mean + k))
        if isinstance(noise, NegativeBinomial)
        else seen - mean
    )
    return np.sign(seen - mean) * np.sqrt(2 * np.maximum(xlogy(seen, seen) - xlogy(seen, mean) - spent, 0))
