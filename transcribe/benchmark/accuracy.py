"""How far an answer is from the reference's. Every figure is relative, and None where it has no meaning."""

from dataclasses import dataclass, replace

import numpy as np

from transcribe.records.record import COSTATE, Record
from transcribe.runs.reference import relative_gap
from transcribe.statement.problem import model_of
from transcribe.statement.times import merged_times

Values = np.ndarray | float


@dataclass(frozen=True)
class Accuracy:
    objective_gap: float | None = None  # of the solver's own objective
    verified_gap: float | None = None  # of the objective that its answer really has
    control_error: float | None = None
    costate_error: float | None = None
    parameter_error: float | None = None

    @property
    def error(self) -> float | None:
        """The larger gap: a solver's own value can be right by luck, or by fiat, where its answer is not."""
        known = [gap for gap in (self.objective_gap, self.verified_gap) if gap is not None]
        return max(map(abs, known), default=None)


def gaps(record: Record, true: float | None) -> Accuracy:
    """All that a value alone can tell."""
    if true is None or record.final_time is None:
        return Accuracy()
    values = (record.objective, record.verification.objective)
    return Accuracy(*(None if value is None else relative_gap(value, true) for value in values))


def accuracy(record: Record, reference: Record) -> Accuracy:
    if not reference.solved or record.final_time is None:
        return Accuracy()
    free = model_of(record.problem).parameter_names
    parameters = [_relative(record.parameters[name], reference.parameters[name]) for name in free]
    return replace(
        gaps(record, reference.verification.objective),
        control_error=_control_error(record, reference),
        costate_error=_costate_error(record, reference),
        parameter_error=max(parameters, default=None),
    )


def _relative(found: Values, true: Values, weights: Values = 1.0) -> float:
    """In the L1 norm, in which a switch that is late by δ counts as δ. Absolute where the truth is zero."""
    return float(np.sum(weights * np.abs(found - true)) / (np.sum(weights * np.abs(true)) or np.sum(weights)))


def _control_error(record: Record, reference: Record) -> float | None:
    """The largest over the controls, on a grid that has every edge of both."""
    errors = []
    for name, true in reference.controls.items():
        found, (start, end) = record.controls[name], true.edges[[0, -1]]
        grid = merged_times(start, end, np.linspace(start, end, 4001), true.edges, found.edges)
        middles = (grid[:-1] + grid[1:]) / 2
        errors.append(_relative(found(middles), true(middles), np.diff(grid)))
    return max(errors, default=None)


def _costate_error(record: Record, reference: Record) -> float | None:
    """Over all costates together, since one may be zero; at shared times, so with no interpolation."""
    ours, theirs = record.trajectory, reference.trajectory
    names = [COSTATE + name for name in record.initial_costates if name in reference.initial_costates]
    if not names or not ours:
        return None
    times, here, there = np.intersect1d(ours["t"], theirs["t"], return_indices=True)
    if len(times) < 2:
        return None
    found = np.array([ours[name][here] for name in names])
    true = np.array([theirs[name][there] for name in names])
    return _relative(found, true, np.gradient(times))
