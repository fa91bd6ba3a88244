"""A fit's residuals and their derivatives, from the verifier's integrator and its tangent model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from transcribe.ode.integration import sensitivities
from transcribe.ode.run import Run
from transcribe.restating.chain import for_derivatives
from transcribe.screening.readings import Reader, Reading, Squared
from transcribe.statement.calculus import gradient
from transcribe.statement.expression import compute
from transcribe.statement.model import Model, Series
from transcribe.statement.noise import SQUARES
from transcribe.statement.policy import Policy
from transcribe.statement.times import merged_times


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

    def weighted(self) -> tuple[np.ndarray, np.ndarray]:
        """(model − seen)/σ for every observation, and Σ^(-1/2) S."""
        rows = Squared.sum([self.reading(series).squared()[0] for series in self.run.model.series])
        return rows.residuals, rows.matrix


def linearised(
    model: Model, values: np.ndarray, times: np.ndarray | None = None, tolerance: float = 1e-9
) -> Linearisation:
    policy = Policy({}, dict(zip(model.parameter_names, values.tolist(), strict=True)), model.end.guess)
    times = np.empty(0) if times is None else times
    if not model.forms:
        run, slopes = sensitivities(model, policy, times, tolerance)
        return Linearisation(run, model.state_names, run.states, slopes)
    times = merged_times(model.start, policy.end, times, model.breaks(policy.end))
    core = for_derivatives(model, policy, times)
    run, slopes = sensitivities(core, policy, times, tolerance)
    watched = {name: read for name, read in core.forms.watched.items() if name not in model.forms.peaks}
    readings = [
        Reader(core, Series(name, read, times, times, times, SQUARES["gaussian"]), run.times).read(
            values, run.states, slopes
        )
        for name, read in watched.items()
    ]
    found = np.array([reading.mean for reading in readings])
    stated = Run(model, policy, times, found[: len(model.states)], run.integrals[:, run.index(times)])
    return Linearisation(
        stated, list(watched), found, np.array([reading.mean_slopes for reading in readings])
    )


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
