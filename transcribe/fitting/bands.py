"""95 % bands for a series' model value and for new observations, from draws of both; and its residuals."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, xlogy

from transcribe.fitting.estimate import UPPER_TAIL, Estimate
from transcribe.screening.misfit import spans_decades
from transcribe.screening.readings import Reading
from transcribe.statement.model import Series
from transcribe.statement.noise import NegativeBinomial

_WIDEST = np.log(100)  # standard deviation on the log scale, where the model's value is all but zero
_LINEAR_DRAWS, _GOLDEN = 1597, 987  # Fibonacci numbers: their lattice fills a square evenly
_OBSERVATIONS = 300_000  # drawn for one series, or else one for each time and draw of the model
_MOST_EACH = 50  # for one of those


@dataclass(frozen=True, eq=False)
class Draws:
    """Of the model's value and its spread, as (time, draw), and of the scale of the noise."""

    means: np.ndarray
    spreads: np.ndarray
    scales: np.ndarray


@dataclass(frozen=True, eq=False)
class Bands:
    """Each is (lower and upper, time)."""

    model: np.ndarray
    data: np.ndarray


def linear_draws(estimate: Estimate, fitted: Series, reading: Reading) -> Draws:
    """Along the model's tangent, which needs no integration and serves among the data."""
    mean, slopes, order = reading.mean[:, None], reading.mean_slopes, np.arange(_LINEAR_DRAWS)
    errors = np.sqrt(np.maximum(np.sum(slopes @ estimate.found.covariance * slopes, axis=1), 0))[:, None]
    scales = estimate.noise_scales((order * _GOLDEN % _LINEAR_DRAWS + 0.5) / _LINEAR_DRAWS)
    deviates = scales * ndtri((order + 0.5) / _LINEAR_DRAWS)
    means = mean + errors * deviates
    # What grows is wrong by a factor.
    if fitted.noise.counts or fitted.noise.positive or spans_decades(fitted):
        up = reading.mean > 0
        means[up] = mean[up] * np.exp(np.minimum(errors[up] / mean[up], _WIDEST) * deviates)
    return Draws(means, np.broadcast_to(reading.spread[:, None], means.shape), scales)


def _middle(draws: np.ndarray) -> np.ndarray:
    """The ends of the middle 95 %. Each is a draw itself, so a count is whole."""
    outside = int((1 - UPPER_TAIL) * len(draws))
    return np.sort(draws)[[outside, -1 - outside]]


def _hull(*rows: np.ndarray) -> np.ndarray:
    return np.array([np.fmin.reduce(np.vstack(rows)), np.fmax.reduce(np.vstack(rows))])


def _stretched(draws: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Moved out from their median, if their middle 95 % falls short of `reach`."""
    ends, median = _middle(draws), np.median(draws)
    moved = np.interp(draws, [ends[0], median, ends[1]], [reach[0], median, reach[1]])
    return np.where(draws < median, np.minimum(draws, moved), np.maximum(draws, moved))


def bands(estimate: Estimate, fitted: Series, minima: list[Draws], plausible: np.ndarray, seed: int) -> Bands:
    """They take in the band about each of `minima`, and the model's `plausible` values, as (row, time)."""
    noise, reach = fitted.noise, _hull(plausible)
    of_model, of_data = np.full((2, len(minima), *reach.shape), np.nan)
    for rank, draws in enumerate(minima):
        each = int(np.clip(_OBSERVATIONS // draws.means.size, 1, _MOST_EACH))
        scales, defined = draws.scales * np.sqrt(estimate.noise), np.isfinite(draws.means + draws.spreads)
        for k in np.flatnonzero(defined.any(axis=1)):
            means, *more = (row[defined[k]] for row in (draws.means[k], draws.spreads[k], scales))
            of_model[rank, :, k] = low, high = _middle(means)
            if reach[0, k] < low or high < reach[1, k]:
                means = _stretched(means, reach[:, k])
            # The same seed at each time keeps the edges smooth.
            mean, spread, scale = np.tile([means, *more], each)
            of_data[rank, :, k] = _middle(noise.drawn(mean, spread, scale, np.random.default_rng(seed)))
    model = _hull(*of_model, reach)
    data = _hull(*of_data, *((np.floor(model), np.ceil(model)) if noise.counts else [model]))
    counted = noise.counts or (fitted.seen.min() >= 0 and np.array_equal(fitted.seen, np.round(fitted.seen)))
    least = 0 if counted or noise.positive else -np.inf
    return Bands(np.maximum(model, least), np.maximum(data, least))


def residuals(reading: Reading, noise_factor: float) -> np.ndarray:
    """About standard normal under the stated noise: for counts, deviance residuals."""
    noise, seen, mean, k = reading.series.noise, reading.series.seen, reading.mean, reading.spread
    if not (noise.counts and noise.exact):
        return -reading.squared()[0].residuals / np.sqrt(noise_factor)
    mean = np.maximum(mean, np.finfo(float).tiny)
    spent = seen - mean
    if isinstance(noise, NegativeBinomial):
        spent = (seen + k) * np.log1p(spent / (mean + k))
    return np.sign(seen - mean) * np.sqrt(2 * np.maximum(xlogy(seen, seen) - xlogy(seen, mean) - spent, 0))
