"""A fit's residuals and their derivatives, from the verifier's integrator and its tangent model."""

from dataclasses import dataclass

import numpy as np

from transcribe.ode.integration import Run, sensitivities
from transcribe.ode.policy import Policy
from transcribe.screening.readings import Reader, Reading, Squared
from transcribe.statement.calculus import gradient
from transcribe.statement.expression import compute
from transcribe.statement.model import Model, Series


@dataclass(frozen=True, eq=False)
class Linearisation:
    run: Run
    state_slopes: np.ndarray  # (state, time, parameter)

    def reading(self, series: Series) -> Reading:
        model, run = self.run.model, self.run
        values = np.array([run.policy.parameters[name] for name in model.parameter_names])
        return Reader(model, series, run.times).read(values, run.states, self.state_slopes)

    def weighted(self) -> tuple[np.ndarray, np.ndarray]:
        """(model − seen)/σ for every observation, and Σ^(-1/2) S."""
        rows = Squared.sum([self.reading(series).squared()[0] for series in self.run.model.series])
        return rows.residuals, rows.matrix


def linearised(
    model: Model, values: np.ndarray, times: np.ndarray | None = None, tolerance: float = 1e-9
) -> Linearisation:
    policy = Policy({}, dict(zip(model.parameter_names, values.tolist(), strict=True)), model.end.guess)
    return Linearisation(*sensitivities(model, policy, np.empty(0) if times is None else times, tolerance))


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
