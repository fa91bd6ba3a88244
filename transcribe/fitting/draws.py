"""Seeded draws from a fit's uncertainty, each with the state in which its own epidemic ends.

A fit's valley is curved: a seed and a growth rate trade off as H₀·exp(χt). Straight Gaussian draws leave it,
miss the data, and spread the final state several times too widely. So each draw is bent along the valley, to
second order (geodesic acceleration).
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from transcribe.errors import InputError
from transcribe.fitting.residuals import constraint_rows, linearised
from transcribe.ode.integration import IntegrationFailure, integrate
from transcribe.ode.run import Run
from transcribe.ode.scales import state_sizes, unknown_size
from transcribe.records.record import Record
from transcribe.statement.expression import compute, names_in
from transcribe.statement.observations import with_observations
from transcribe.statement.policy import Policy
from transcribe.verifier.feasibility import violations

TOLERANCE = 1e-8  # of each draw's integration
BROKEN = 1e-6  # a relative excess under this is rounding
_PROBE = 0.01  # standard deviations, for the valley's curvature
_BATCH, _BATCHES = 2000, 500
_CHECKED = 15  # draws whose misfit is measured
_REFIT = "Fix what the data leave loose with --set, or give it a prior, and fit again."


@dataclass(frozen=True)
class Draw:
    parameters: dict[str, float]
    state: dict[str, float]


class Sampler:
    def __init__(self, fit: Record, needed: Collection[str]) -> None:
        """`needed` names the parameters and final states that will be used."""
        if fit.problem.kind != "fit" or not fit.solved or not fit.fit:
            raise InputError(
                f"fit: {fit.problem.name} is not a solved fit with free parameters, so it has no uncertainty "
                "to draw from. Give the result of `solve` on a problem with a [fit] table."
            )
        self._fit, (self._model, data) = fit, with_observations(fit.problem)
        if data.sha256 != (fit.data or {}).get("sha256"):
            raise InputError(f"{data.file}: has changed since {fit.problem.name} was fitted. Fit it again.")
        self._unobserved = replace(self._model, series=())
        self._names, self._noise = self._model.parameter_names, fit.fit["variance_factor"]
        self._estimate = np.array([fit.parameters[name] for name in self._names])
        self._local = linearised(self._model, self._estimate)
        loose = np.isin(self._names, fit.fit["undetermined"])
        self._require_determined(loose, needed)
        self._covariance = np.array(fit.fit["covariance"], dtype=float)
        # Through the correlations, since the parameters' sizes differ. The loose ones stay where they are.
        spread = np.where(loose, 0, np.sqrt(np.diag(self._covariance)))
        inverse = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
        variances, axes = np.linalg.eigh(self._covariance * np.outer(inverse, inverse))
        self._axes = (spread[:, None] * axes * np.sqrt(np.abs(variances)))[:, variances > 1e-12]
        self._bending = self._curvature()

    def _require_determined(self, loose: np.ndarray, needed: Collection[str]) -> None:
        model, run = self._model, self._local.run
        sizes = [unknown_size(*pair) for pair in zip(model.parameters, self._estimate, strict=True)]
        effects = (
            np.abs(self._local.state_slopes[: len(run.states), -1]) * sizes / state_sizes(run.states)[:, None]
        )
        moves = (effects[[name in needed for name in model.state_names]] > BROKEN).any(axis=0)
        matter = loose & (moves | [name in needed for name in self._names])
        if matter.any():
            raise InputError(
                f"fit: the data do not determine {', '.join(np.array(self._names)[matter])}, on which the "
                f"policy depends, so draws would understate its risk. {_REFIT}"
            )

    def _curvature(self) -> np.ndarray:
        """As (axis, parameter, axis): the move that has the same effect as the model's second derivative."""
        slopes = self._local.weighted()[1]
        pull = self._covariance @ slopes.T / self._noise
        moved = [
            linearised(self._model, self._estimate + _PROBE * axis).weighted()[1] for axis in self._axes.T
        ]
        bends = [pull @ (other - slopes) @ self._axes / _PROBE for other in moved]
        return np.reshape(bends, (len(moved), len(self._names), len(moved)))

    def _candidates(self, seed: int) -> Iterator[np.ndarray]:
        """Those inside the bounds and the relations between parameters, which need no integration."""
        model, random = self._model, np.random.default_rng(seed)
        lower, upper = np.array([(unknown.lower, unknown.upper) for unknown in model.parameters]).T
        relations = [
            c.excess for c in model.terminal if not c.equality and names_in([c.excess]) <= set(self._names)
        ]
        for _ in range(_BATCHES):
            z = random.standard_normal((_BATCH, self._axes.shape[1]))
            values = self._estimate + z @ self._axes.T - np.einsum("di,ipj,dj->dp", z, self._bending, z) / 2
            excess = compute(relations, dict(zip(self._names, values.T, strict=True)))
            yield from values[((lower <= values) & (values <= upper)).all(axis=1) & (excess <= 0).all(axis=0)]

    def _on_equalities(self, values: np.ndarray) -> np.ndarray:
        """The covariance keeps an equality to first order only."""
        for _ in range(4 if any(constraint.equality for constraint in self._model.terminal) else 0):
            if rows := [row for row in constraint_rows(self._model, values) if row[1]]:
                slopes = np.array([row[3] for row in rows])
                values = values - np.linalg.lstsq(slopes, np.array([row[2] for row in rows]))[0]
        return values

    def _run(self, parameters: dict[str, float], observed: bool) -> Run:
        """Stopping at each observation takes several times as long, so only the misfit does."""
        model, end = self._model if observed else self._unobserved, self._model.end.guess
        policy = Policy(self._fit.controls, parameters, end)
        return integrate(model, policy, np.linspace(model.start, end, 33), TOLERANCE)

    def draws(self, count: int, seed: int) -> Iterator[Draw]:
        found = 0
        for tried, values in enumerate(self._candidates(seed)):
            if tried > 100 + 20 * found:
                break
            parameters = dict(zip(self._names, self._on_equalities(values).tolist(), strict=True))
            try:
                run = self._run(parameters, observed=False)
            except IntegrationFailure:  # such an epidemic cannot have given the data
                continue
            if all(violation.worst <= BROKEN for violation in violations(run)):
                state = dict(zip(self._model.state_names, run.states[:, -1].tolist(), strict=True))
                yield Draw({**self._fit.parameters, **parameters}, state)
                if (found := found + 1) == count:
                    return
        raise InputError(
            f"fit: only {found} of {count} draws fell inside its bounds and constraints, so these set the "
            f"estimates more than the data do. {_REFIT}"
        )

    def doubts(self, draws: list[Draw]) -> list[str]:
        """Were the draws true to the fit, each would raise χ² by about 1 a parameter."""
        best, freedom = (
            self._run(dict(self._local.run.policy.parameters), observed=True).objective,
            self._axes.shape[1],
        )
        costs = [self._run(draw.parameters, observed=True).objective for draw in draws[:_CHECKED]]
        rise = 2 * (np.median(costs) - best) / self._noise
        if rise <= 3 * freedom + 3:
            return []
        return [
            f"The draws fit the data worse than they should: they raise χ² by about {rise:.3g}, where "
            f"{freedom} is expected. The fit is far from Gaussian, so these shares are only a guide."
        ]
