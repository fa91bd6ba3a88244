"""What a fit's model gives past the data, for seeded draws from the uncertainty of its parameters."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from transcribe.fitting.bands import Draws
from transcribe.fitting.clouds import Cloud, admissible, on_equalities
from transcribe.fitting.estimate import Estimate
from transcribe.screening.readings import priors
from transcribe.screening.tangent import Tangent
from transcribe.statement.expression import compute, names_in
from transcribe.statement.model import Model
from transcribe.statement.noise import MEAN, SPREAD
from transcribe.watch import Watch

_DRAWS, _CANDIDATES = 2**10, 2**15  # Sobol's points are even in powers of two
_AT_ONCE = 64  # draws whose whole trajectories are in memory
_INTEGRATION = 1e-7
_WIDEST = np.log(100)  # standard deviation of a logarithm
_WORSE = 3  # times the rise of χ² that a draw should have: past that it has left the valley
_SAME_FIT = 0.01  # of χ²
_MOVES = 1e-4  # of a forecast: far more than the integrator's error


class Ensemble:
    """`ahead` is the fitted model with a later end, and with the series that are forecast."""

    def __init__(self, estimate: Estimate, ahead: Model) -> None:
        self._estimate, self._fitted = estimate, estimate.model.series
        # The guesses say which events fall inside the horizon.
        found = tuple(replace(p, guess=v) for p, v in zip(ahead.parameters, estimate.values, strict=True))
        both = replace(ahead, parameters=found, series=(*self._fitted, *ahead.series))
        self._flow = Tangent(both, _INTEGRATION, with_slopes=False)
        self._stiff = bool(np.isnan(self._flow.predicted(estimate.values[None], False)[0]).all())

    def _followed(self, rows: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """Each row's χ², and by series its forecast, as (mean and spread, row, time)."""
        found = self._flow.predicted(rows, self._stiff)
        costs = np.array([priors(self._estimate.model, row).cost for row in rows])
        for series, (mean, spread) in zip(self._fitted, found, strict=False):
            (losses,) = compute([series.noise.loss], series.columns | {MEAN: mean, SPREAD: spread})
            costs += losses.sum(axis=1)
        return 2 * costs / self._estimate.noise, found[len(self._fitted) :]

    def drawn(self, about: Estimate, seed: int, watch: Watch) -> tuple[list[Draws], float]:
        """By series; and the share of the draws that fit the data, and could be followed in time."""
        from scipy.stats import qmc  # slow to import, and only a forecast needs it

        cloud, model = _cloud(about), about.model
        shares = qmc.Sobol(1 + cloud.dimensions, rng=seed).random(_CANDIDATES)
        scales = np.append(1, about.noise_scales(shares[:, 0]))
        # The minimum itself comes first.
        z = np.vstack([np.zeros(cloud.dimensions), ndtri(shares[:, 1:])]) * scales[:, None]
        rows = cloud.at(z)
        # A parameter that is only assumed must not cut the others short.
        assumed = {name for name, idle in zip(about.names, about.assumed, strict=True) if idle}
        limits = tuple(c for c in model.terminal if not names_in([c.excess]) & assumed)
        inside = admissible(replace(model, terminal=limits), rows[1:])
        chosen, parts = np.append(0, 1 + np.flatnonzero(inside)[:_DRAWS]), []
        for some in np.split(chosen, range(_AT_ONCE, len(chosen), _AT_ONCE)):
            parts.append(self._followed(np.array([on_equalities(model, row) for row in rows[some]])))
            if watch.remaining <= 0:
                break
        misfits = np.concatenate([misfit for misfit, _ in parts])
        chosen = chosen[: len(misfits)]
        kept = (misfits - misfits[0] <= _WORSE * (np.sum(z[chosen] ** 2, axis=1) + 1)) | (chosen == 0)
        found = [np.concatenate(each, axis=1) for each in zip(*(ahead for _, ahead in parts), strict=True)]
        draws = [Draws(means[kept].T, spreads[kept].T, scales[chosen[kept]]) for means, spreads in found]
        return draws, float(kept[1:].sum() / _DRAWS)

    def means(self, points: Sequence[np.ndarray]) -> list[np.ndarray]:
        """By series, as (point, time). Each takes the assumed values, unless it then fits worse."""
        best = self._estimate
        rows = np.array([best.values, *points])
        own, theirs = self._followed(rows)
        misfits, ours = self._followed(np.where(best.assumed, best.values, rows))
        same = misfits[:, None] <= own[:, None] + _SAME_FIT
        return [np.where(same, one[0], other[0]) for one, other in zip(ours, theirs, strict=True)]

    def moved_by(self, index: int) -> list[bool]:
        """By series, whether a parameter matters. A slope would miss a day past the forecast."""
        best = self._estimate
        unknown, value, size = best.model.parameters[index], best.values[index], best.sizes[index]
        trials = np.clip(value + size * np.array([0, -1, -0.1, 0.1, 1]), unknown.lower, unknown.upper)
        trials = np.append(trials, [end for end in (unknown.lower, unknown.upper) if np.isfinite(end)])
        rows = np.where(np.arange(len(best.values)) == index, trials[:, None], best.values)
        return [
            (np.abs(each - each[:, :1]) > _MOVES * np.abs(each[:, :1]).max(axis=2, keepdims=True)).any()
            for each in self._followed(rows)[1]
        ]


def _cloud(estimate: Estimate) -> Cloud:
    """A spread is drawn with the noise, and not here."""
    unknowns, values, covariance = estimate.model.parameters, estimate.values, estimate.found.covariance
    logs = np.array([p.prior.log if p.prior else p.log for p in unknowns], dtype=bool)
    lower, upper = np.reshape([(p.lower, p.upper) for p in unknowns], (-1, 2)).T
    # Bounds count as a wide prior, or the draws of a few loose parameters would never all fall inside them.
    widths = np.where(logs, values * np.fmin(np.log(upper / lower), _WIDEST), upper - lower)
    bare = np.array([p.prior is None for p in unknowns], dtype=bool)
    weights = np.where(bare & (widths > 0), estimate.sizes / widths, 0) ** 2
    sizes = np.outer(estimate.sizes, estimate.sizes)
    narrowed = np.linalg.solve(np.eye(len(values)) + covariance / sizes * weights, covariance / sizes) * sizes
    held = np.isin(estimate.names, [*estimate.spreading]) | estimate.assumed | (np.diag(narrowed) <= 0)
    return Cloud(estimate.model, values, narrowed, held, estimate.noise, logs)
