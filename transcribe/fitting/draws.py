"""Seeded draws from a fit's uncertainty, each with the state in which its own epidemic ends.

Every minimum that fits about as well as the best has its share of them, by Laplace's approximation.
"""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from transcribe.errors import InputError
from transcribe.fitting.clouds import Cloud, admissible, on_equalities
from transcribe.fitting.estimate import Z95, Estimate, is_unscaled
from transcribe.fitting.residuals import policy_at
from transcribe.ode.integration import IntegrationFailure, integrate
from transcribe.ode.run import Run
from transcribe.ode.scales import state_sizes, unknown_size
from transcribe.records.record import Record
from transcribe.statement.observations import with_observations
from transcribe.verifier.batches import Batch
from transcribe.verifier.feasibility import violations
from transcribe.watch import Watch

TOLERANCE = 1e-8  # of each draw's integration
BROKEN = 1e-6  # a relative excess under this is rounding
_BATCH, _BATCHES = 2000, 500
_TOGETHER = 300  # draws, from which stepping them all at once repays the search for its step
_WITNESSES, _AGREES = 4, 1e-5  # draws that the adaptive integrator checks that step on; and how closely
_CHECKED = 15  # draws whose misfit is measured
_REFIT = "Fix what the data leave loose with --set, or give it a prior, and fit again."


@dataclass(frozen=True)
class Draw:
    parameters: dict[str, float]
    state: dict[str, float]


class Sampler:
    def __init__(self, fit: Record, needed: Collection[str], end: float | None = None) -> None:
        """`needed` names the parameters and states that will be used. `end` is the states' time."""
        if fit.problem.kind != "fit" or not fit.solved or not fit.fit:
            cause = "is not a solved fit with free parameters, so it has no uncertainty to draw from"
            remedy = "Give the result of `solve` on a problem with a [fit] table."
            raise InputError(f"fit: {fit.problem.name} {cause}. {remedy}")
        self._fit, (self._model, data) = fit, with_observations(fit.problem)
        if data.sha256 != (fit.data or {}).get("sha256"):
            raise InputError(f"{data.file}: has changed since {fit.problem.name} was fitted. Fit it again.")
        self._end = self._model.end.guess if end is None else end
        self._unobserved = replace(self._model, series=())
        self._names, self._noise = self._model.parameter_names, fit.fit["variance_factor"]
        loose = np.isin(self._names, fit.fit["undetermined"])
        covariance = np.array(fit.fit["covariance"], float)
        self._best = Cloud(self._model, self._values(fit.parameters), covariance, loose, self._noise)
        self._require_determined(loose, needed)
        self._clouds, logs = [self._best], [0.0]
        for minimum in [each for each in fit.fit.get("minima", ()) if each["close"]]:
            rival = Estimate(self._model, self._values(minimum["parameters"]), is_unscaled(fit.problem))
            blind = loose | ~np.isfinite(rival.found.errors)
            cloud = Cloud(self._model, rival.values, rival.found.covariance, blind, rival.noise)
            self._clouds.append(cloud)
            wider = cloud.log_volume - self._best.log_volume if np.array_equal(blind, loose) else 0
            logs.append(wider - minimum["rise"] / 2)
        weights = np.exp(np.array(logs) - max(logs))
        self._shares = weights / weights.sum()

    def _values(self, parameters: Mapping[str, float]) -> np.ndarray:
        return np.array([parameters[name] for name in self._names])

    def _require_determined(self, loose: np.ndarray, needed: Collection[str]) -> None:
        model, local = self._model, self._best.local
        sizes = [unknown_size(*pair) for pair in zip(model.parameters, self._best.centre, strict=True)]
        final_slopes = local.state_slopes[: len(model.states), -1]
        effects = np.abs(final_slopes) * sizes / state_sizes(local.run.states)[:, None]
        moves = (effects[[name in needed for name in model.state_names]] > BROKEN).any(axis=0)
        matter = loose & (moves | [name in needed for name in self._names])
        if matter.any():
            names = ", ".join(np.array(self._names)[matter])
            cause = f"the data do not determine {names}, on which the policy depends"
            raise InputError(f"fit: {cause}, so draws would understate its risk. {_REFIT}")

    def _candidates(self, seed: int) -> Iterator[np.ndarray]:
        model, random = self._model, np.random.default_rng(seed)
        for _ in range(_BATCHES):
            each = np.array([cloud.drawn(_BATCH, random) for cloud in self._clouds])
            values = each[0]
            if len(each) > 1:
                values = each[random.choice(len(each), _BATCH, p=self._shares), range(_BATCH)]
            yield from (on_equalities(model, row) for row in values[admissible(model, values)])

    def _run(self, values: np.ndarray, observed: bool = False) -> Run:
        """Stopping at each observation takes several times as long, so only the misfit does."""
        model, end = self._model if observed else self._unobserved, self._model.end.guess
        times = np.append(np.linspace(model.start, end, 33), self._end)
        return integrate(model, policy_at(model, values), times, TOLERANCE)

    def _state(self, values: np.ndarray) -> np.ndarray:
        """NaN for an epidemic that cannot have given the data."""
        try:
            run = self._run(values)
            if all(violation.worst <= BROKEN for violation in violations(run)):
                return run.states[:, run.index(self._end)]
        except IntegrationFailure:
            pass
        return np.full(len(self._model.states), np.nan)

    def _states(self, rows: np.ndarray) -> np.ndarray:
        if len(rows) >= _TOGETHER and self._end == self._model.end.guess:
            run = self._run(self._best.centre)
            batch, true = Batch(run, Watch()), np.array([*map(self._state, rows[:_WITNESSES])])

            def stepped(some: np.ndarray) -> np.ndarray:
                return batch.final_states(dict(zip(self._names, some.T, strict=True)), BROKEN).T

            sizes = np.abs(true) + _AGREES * state_sizes(run.states)
            if batch.trusted(lambda: np.max(np.abs(stepped(rows[:_WITNESSES]) - true) / sizes), _AGREES):
                pairs = zip(rows, stepped(rows), strict=True)
                return np.array([self._state(row) if np.isnan(x).any() else x for row, x in pairs])
        return np.array([*map(self._state, rows)])

    def draws(self, count: int, seed: int) -> Iterator[Draw]:
        found, tried, candidates = 0, 0, self._candidates(seed)
        while found < count:
            wanted = count - found if found else min(count, _TOGETHER // 3)
            rows = np.array([*itertools.islice(candidates, wanted)])
            if not len(rows) or tried > 100 + 20 * found:
                cause = f"only {found} of {count} draws fell inside its bounds and constraints"
                raise InputError(f"fit: {cause}, so these set the estimates more than the data do. {_REFIT}")
            tried += len(rows)
            for values, state in zip(rows.tolist(), self._states(rows).tolist(), strict=True):
                if np.isfinite(state).all():
                    found += 1
                    parameters = {**self._fit.parameters, **dict(zip(self._names, values, strict=True))}
                    yield Draw(parameters, dict(zip(self._model.state_names, state, strict=True)))

    def doubts(self, draws: list[Draw]) -> list[str]:
        """Were the draws true to the fit, each would raise χ² by about 1 a parameter."""
        best, freedom = self._run(self._best.centre, observed=True).objective, self._best.dimensions
        costs = [self._run(self._values(d.parameters), observed=True).objective for d in draws[:_CHECKED]]
        rise = 2 * (np.median(costs) - best) / self._noise
        if rise <= 3 * freedom + 3:
            return []
        return [
            f"The draws fit the data worse than they should: they raise χ² by about {rise:.3g}, where "
            f"{freedom} is expected. The fit is far from Gaussian, so these shares are only a guide."
        ]


def frequency(count: int, draws: int) -> dict[str, Any]:
    """With Wilson's 95 % interval for the Monte Carlo error."""
    middle, half = count + Z95**2 / 2, Z95 * math.sqrt(count * (draws - count) / draws + Z95**2 / 4)
    interval = np.clip(np.round(np.array([middle - half, middle + half]) / (draws + Z95**2), 12), 0, 1)
    return {"exceeded": count, "share": count / draws, "interval": interval}
