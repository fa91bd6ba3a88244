"""How observations scatter about a model's value: the loss of each, and the information that it holds.

A loss is an expression in elementary functions, so every back end can state it. Its names are MEAN, SPREAD
and the keys of `columns`.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property, partial

import numpy as np
from numpy.random import Generator

from transcribe.statement.calculus import gradient
from transcribe.statement.expression import ONE, Expr, apply, compute, symbol

MEAN, SPREAD, SEEN, GIVEN = "mean#", "spread#", "seen#", "given#"
_log = partial(apply, "log")
_m, _s, _y = symbol(MEAN), symbol(SPREAD), symbol(SEEN)
_constant = symbol("constant#")
_zero = symbol("zero#")  # 1 where nothing was seen, so that 0 log 0 is never taken
_LOG_RATIO = _log((_m + _zero) / (_y + _zero))
_LOG_ROOT_TAU = math.log(2 * math.pi) / 2
_SHIFT = 5  # from here on, Stirling's series with four terms holds to 4e-10
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680)
_NEARLY_POISSON = 1e3  # a dispersion from which its information has its limiting form
_MOST_COUNTED = 1e18  # NumPy draws no larger count
_DECAYS = np.exp(np.arange(-30, 12, 0.25))  # the trapezoid rule in log t is exact to rounding on these

Pair = tuple[np.ndarray, np.ndarray]


class Noise(ABC):
    name: str
    loss: Expr
    spread_key: str | None = None  # the key of [fit] that gives its spread
    counts = False
    exact = True  # the loss is the whole negative log-likelihood
    positive = False  # it has no value where the model's is negative

    def columns(self, seen: np.ndarray) -> dict[str, np.ndarray]:
        return {SEEN: seen}

    @abstractmethod
    def information(self, mean: np.ndarray, spread: np.ndarray) -> Pair:
        """Fisher's, on the mean and on the spread. In each family here, the two are orthogonal."""

    def drawn(self, mean: np.ndarray, spread: np.ndarray, scale: np.ndarray, random: Generator) -> np.ndarray:
        """An observation for each mean. `scale` multiplies the scatter that the spread stands for."""
        if self.counts:
            return random.poisson(np.clip(mean, 0, _MOST_COUNTED))
        return mean + spread * scale * random.standard_normal(len(mean))

    @cached_property
    def _with_slopes(self) -> list[Expr]:
        return [self.loss, *gradient(self.loss, (MEAN, SPREAD))]

    def scored(
        self, mean: np.ndarray, spread: np.ndarray, columns: dict[str, np.ndarray]
    ) -> tuple[np.ndarray, Pair, Pair]:
        """The losses, and for the mean and the spread a residual and a weight.

        Σ (residual + weight × change)² / 2 has the losses' slopes and their expected curvature, so a method
        for least squares minimises any likelihood.
        """
        losses, *slopes = compute(self._with_slopes, {**columns, MEAN: mean, SPREAD: spread})
        with np.errstate(all="ignore"):
            weights = [np.sqrt(each) for each in self.information(mean, spread)]
            parts = [(np.where(w > 0, s / w, 0), w) for s, w in zip(slopes, weights, strict=True)]
        return losses, parts[0], parts[1]


class Squares(Noise):
    """Weighted least squares, with a standard deviation given for each observation."""

    name, exact = "least squares", False
    loss = ((_m - _y) / _s) ** 2 / 2

    def information(self, mean: np.ndarray, spread: np.ndarray) -> Pair:
        return 1 / spread**2, 0 * spread


class CountSquares(Squares):
    """Weighted by the counts themselves."""

    counts = True


class Normal(Noise):
    name, spread_key = "normal", "sd"
    loss = Squares.loss + _log(_s) + _LOG_ROOT_TAU

    def information(self, mean: np.ndarray, spread: np.ndarray) -> Pair:
        return 1 / spread**2, 2 / spread**2


class LogNormal(Noise):
    """The model's value is the median."""

    name, spread_key, positive = "log-normal", "sd", True
    loss = (_log(_m / _y) / _s) ** 2 / 2 + _log(_s) + _log(_y) + _LOG_ROOT_TAU

    def information(self, mean: np.ndarray, spread: np.ndarray) -> Pair:
        return 1 / (spread * mean) ** 2, 2 / spread**2

    def drawn(self, mean: np.ndarray, spread: np.ndarray, scale: np.ndarray, random: Generator) -> np.ndarray:
        return mean * np.exp(super().drawn(0 * mean, spread, scale, random))


class Poisson(Noise):
    name, counts, positive = "poisson", True, True
    # Measured from a perfect fit, since the plain terms are large and cancel.
    loss = _m - _y - _y * _LOG_RATIO + _constant

    def columns(self, seen: np.ndarray) -> dict[str, np.ndarray]:
        zero = (seen == 0).astype(float)
        factorials = np.array([math.lgamma(count + 1) for count in seen])
        return {SEEN: seen, _zero.name: zero, _constant.name: factorials + seen - seen * np.log(seen + zero)}

    def information(self, mean: np.ndarray, spread: np.ndarray) -> Pair:
        return np.where(mean > 0, 1 / mean, 0), 0 * mean


def _log_rising(k: Expr, y: Expr) -> Expr:
    """log Γ(k + y) − log Γ(k) − y log k. No back end has Γ, and this form stays exact as k grows."""
    shifted, product = k + _SHIFT, ONE
    for j in range(_SHIFT):
        product *= 1 + y / (k + j)

    def tail(x: Expr) -> Expr:
        inverse = 1 / x**2
        a, b, c, d = _STIRLING
        return (a + inverse * (b + inverse * (c + inverse * d))) / x

    leading = (shifted + y - 0.5) * _log(1 + y / shifted) + y * _log(shifted / k) - y
    return leading + tail(shifted + y) - tail(shifted) - _log(product)


class NegativeBinomial(Poisson):
    """The variance is m + m²/k, and the spread is k."""

    name, spread_key = "negative-binomial", "dispersion"
    loss = (_s + _y) * _log(1 + _m / _s) - _y - _y * _LOG_RATIO - _log_rising(_s, _y) + _constant

    def information(self, mean: np.ndarray, spread: np.ndarray) -> Pair:
        m, k = np.maximum(mean, 0)[:, None], spread[:, None]
        # The expected trigamma function, as an integral over the generating function of the counts.
        t, faded = _DECAYS, -np.expm1(-_DECAYS)
        gaps = t / faded * -np.expm1(-k * np.log1p(m / k * faded)) + np.expm1(-m * t)
        exact = (np.exp(-k * t) * gaps) @ t * np.log(t[1] / t[0])
        limiting = (mean / (spread * (spread + mean))) ** 2 / 2
        on_mean = np.where(mean > 0, 1 / (mean + mean**2 / spread), 0)
        return on_mean, np.where((spread < _NEARLY_POISSON) & (exact > 0), exact, limiting)

    def drawn(self, mean: np.ndarray, spread: np.ndarray, scale: np.ndarray, random: Generator) -> np.ndarray:
        k = np.maximum(spread / scale**2, np.finfo(float).tiny)
        return super().drawn(mean * (random.standard_gamma(k) / k), spread, scale, random)


LIKELIHOODS = {noise.name: noise for noise in (Poisson(), NegativeBinomial(), Normal(), LogNormal())}
SQUARES = {"gaussian": Squares(), "poisson": CountSquares()}
