"""A fit's residuals and their derivatives, from the simulator and the sensitivity equations."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from transcribe.ode.integration import ATTEMPTS, IntegrationFailure, integrate
from transcribe.ode.run import Run
from transcribe.ode.sensitivity import Sensitivities
from transcribe.phases.conditions import decided
from transcribe.screening.readings import Reader, Reading
from transcribe.screening.space import relations
from transcribe.statement.calculus import gradient
from transcribe.statement.expression import compute, symbol
from transcribe.statement.model import Model, Series
from transcribe.statement.policy import Policy

_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Linearisation:
    run: Run
    names: Sequence[str]  # the states, and then what else varies with the parameters
    values: np.ndarray  # (name, time)
    state_slopes: np.ndarray  # (name, time, parameter)

    def reading(self, series: Series) -> Reading:
        model, run = self.run.model, self.run
        values = np.array([run.policy.parameters[name] for name in model.parameter_names])
        return Reader(model, series, run.times, self.names).read(values, self.values, self.state_slopes)

    def weighted_slopes(self) -> np.ndarray:
        """Σ^(-1/2) S, with a row for every observation."""
        return np.vstack([self.reading(series).squared()[0].matrix for series in self.run.model.series])


def policy_at(model: Model, values: np.ndarray) -> Policy:
    """A fit has no controls, and a fixed end."""
    return Policy({}, dict(zip(model.parameter_names, values.tolist(), strict=True)), model.end.guess)


def linearised(model: Model, values: np.ndarray, times: ArrayLike = ()) -> Linearisation:
    policy = policy_at(model, values)
    model = decided(model, policy).model if model.forms.choices else model  # a condition has no slope
    run = integrate(model, policy, times, _TOLERANCE)
    flow = Sensitivities(model, run.times, _TOLERANCE, stopping=True)
    found = compute([*map(symbol, flow.names)], run.at(run.times))
    for method in ATTEMPTS:
        with contextlib.suppress(IntegrationFailure):
            return Linearisation(run, flow.names, found, flow.at(values, method)[:, 1:].swapaxes(1, 2))
    # The states can be followed where their derivatives cannot, as from sqrt(x) at 0.
    return Linearisation(run, flow.names, found, np.full((*found.shape, len(values)), np.nan))


def constraint_rows(model: Model, values: np.ndarray) -> list[tuple[str, bool, float, np.ndarray]]:
    """For each constraint between parameters: its name, whether an equality, its excess and gradient."""
    named, rows = dict(zip(model.parameter_names, values, strict=True)), []
    for constraint in relations(model):
        excess, *slopes = compute([constraint.excess, *gradient(constraint.excess, named)], named)
        rows.append((constraint.name, constraint.equality, excess, np.array(slopes)))
    return rows
