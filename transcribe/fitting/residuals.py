"""A fit's weighted residuals and their derivatives, from the adaptive integrator and its tangent model."""

from dataclasses import dataclass

import numpy as np

from transcribe.ode.integration import Run, sensitivities
from transcribe.ode.policy import Policy
from transcribe.statement.calculus import gradient
from transcribe.statement.expression import compute
from transcribe.statement.model import BEFORE, Model, Series


@dataclass(frozen=True, eq=False)
class Linearisation:
    run: Run
    state_slopes: np.ndarray  # (state, time, parameter)

    def predicted(self, series: Series) -> tuple[np.ndarray, np.ndarray]:
        """The model's values for a series, and their derivatives as (observation, parameter)."""
        model, run = self.run.model, self.run
        values = run.at(series.times) | {
            name + BEFORE: value for name, value in run.at(series.before).items()
        }
        slopes = compute(gradient(series.expression, model.parameter_names), values).T
        for suffix, times in (("", series.times), (BEFORE, series.before)):
            by_state = compute(
                gradient(series.expression, [name + suffix for name in model.state_names]), values
            )
            slopes = slopes + np.einsum("so,sop->op", by_state, self.state_slopes[:, run.index(times)])
        return compute([series.expression], values)[0], slopes

    def weighted(self) -> tuple[np.ndarray, np.ndarray]:
        """(model − seen)/σ for every observation, and Σ^(-1/2) S."""
        residuals, rows = [], []
        for series in self.run.model.series:
            values, slopes = self.predicted(series)
            residuals.append((values - series.seen) / np.sqrt(series.variance))
            rows.append(slopes / np.sqrt(series.variance)[:, None])
        return np.concatenate(residuals), np.vstack(rows)


def linearised(
    model: Model, values: np.ndarray, times: np.ndarray | None = None, tolerance: float = 1e-9
) -> Linearisation:
    policy = Policy({}, dict(zip(model.parameter_names, values.tolist(), strict=True)), model.end.guess)
    return Linearisation(*sensitivities(model, policy, np.empty(0) if times is None else times, tolerance))


def prior_rows(model: Model, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A Gaussian prior is one more observation, of the parameter itself."""
    mean, deviation = np.array([unknown.prior or (0, np.inf) for unknown in model.parameters]).T
    given = np.isfinite(deviation)
    return ((values - mean) / deviation)[given], np.diag(1 / deviation)[given]


def constraint_rows(model: Model, values: np.ndarray) -> list[tuple[str, bool, float, np.ndarray]]:
    """For each constraint between parameters: its name, whether an equality, its excess and gradient."""
    named, rows = dict(zip(model.parameter_names, values, strict=True)), []
    for constraint in model.terminal:
        try:
            excess, *slopes = compute([constraint.excess, *gradient(constraint.excess, named)], named)
        except KeyError:  # it involves the trajectory
            continue
        rows.append((constraint.name, constraint.equality, excess, np.array(slopes)))
    return rows
