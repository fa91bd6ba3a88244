"""Which constraints a trajectory breaks, by how much and when."""

from dataclasses import dataclass

import numpy as np

from transcribe.ode.run import Run
from transcribe.ode.scales import bound_constraints, constraint_size, cost_size, sizes_of
from transcribe.statement.expression import compute
from transcribe.statement.model import Constraint, Control, Kind

_NOTABLE = 1e-3  # of the worst violation: the times of a smaller one would only blur the message
_MOST_SPANS = 3  # that a message lists, to stay on one line


@dataclass(frozen=True, eq=False)
class Violation:
    name: str
    times: np.ndarray | None  # None for a constraint that holds once
    amounts: np.ndarray  # relative; at or under zero where the constraint holds

    @property
    def worst(self) -> float:
        return float(max(self.amounts.max(), 0)) + 0.0  # not -0, on a bound that is met exactly

    def describe(self, tol: float) -> str:
        amount = f"{self.name} is broken by {self.worst:.3g} (relative)"
        if self.times is None:
            return amount
        broken = np.concatenate([[False], self.amounts > max(tol, _NOTABLE * self.worst), [False]])
        first, last = np.flatnonzero(broken[1:] & ~broken[:-1]), np.flatnonzero(~broken[1:] & broken[:-1]) - 1
        begins, ends = self.times[first], self.times[last]
        spans = [f"from t = {a:.4g} to {b:.4g}" for a, b in zip(begins, ends, strict=True)]
        if len(spans) > _MOST_SPANS:
            spans = [f"in {len(spans)} stretches from t = {begins[0]:.4g} to {ends[-1]:.4g}"]
        return f"{amount} {' and '.join(spans)}, most at t = {self.times[np.argmax(self.amounts)]:.4g}"


def magnitudes(run: Run) -> dict[str, float]:
    volumes = np.abs(np.diff(run.integrals)).sum(axis=1)
    final, forms = run.final(), run.model.forms
    read = {name: final[name] for name in (*forms.samples, *forms.peaks)}
    running = run.at(run.times) if run.before is None else run.at(*run.sides)
    return sizes_of(running | read, dict(zip(run.model.integrals, volumes, strict=True)))


def objective_size(run: Run) -> float:
    return cost_size(run.model, run.objective, run.final(), magnitudes(run))


def _of_changes_and_levels(control: Control, run: Run) -> list[Violation]:
    signal, field, found = run.policy.controls[control.name], f"controls.{control.name}", []
    times, middles = (each[1:-1] for each in run.sides)
    values = signal(times, middles)
    if control.levels:
        misses = np.abs(values[:, None] - np.array(control.levels)).min(axis=1) / np.ptp(control.levels)
        found.append(Violation(f"{field}.levels", times, misses))
    if control.max_change is not None:
        steps = np.abs(np.diff(values, prepend=values[0])) / control.max_change
        if control.hold is None:  # a jump has no slope, so it is measured against the whole horizon's change
            slopes = np.abs(signal.slope(times, middles))
            sloped = slopes * (control.lower < values) * (values < control.upper)
            jumps = steps * (np.diff(times, prepend=0) == 0) / np.ptp(times)
            steps = np.maximum(sloped / control.max_change, 1 + jumps)
        found.append(Violation(f"{field}.max_change", times, steps - 1))
    return found


def violations(run: Run) -> list[Violation]:
    """Every constraint and bound of the statement, worst first."""
    model, sizes = run.model, magnitudes(run)
    times, running, final = run.sides[0], run.at(*run.sides), run.final()
    always, once = [*model.path, *bound_constraints(model, implied=True)], list(model.terminal)
    for c in model.controls:
        always += Constraint.bounds(f"controls.{c.name}", c.name, c.lower, c.upper, Kind.CHOICE_BOUND)
    for p in model.parameters:
        once += Constraint.bounds(f"parameters.{p.name}", p.name, p.lower, p.upper, Kind.CHOICE_BOUND)
    once += Constraint.bounds("time.end", "t", model.end.lower, model.end.upper, Kind.CHOICE_BOUND)
    found = []
    for constraints, values, when in ((always, running, times), (once, final, None)):
        excesses = compute([c.excess for c in constraints], values)
        for constraint, excess in zip(constraints, excesses, strict=True):
            size = constraint_size(constraint, values, sizes)
            amounts = (np.abs(excess) if constraint.equality else excess) / size
            found.append(Violation(constraint.name, when, np.nan_to_num(np.atleast_1d(amounts), nan=np.inf)))
    for control in model.controls:
        if control.hold is not None:
            edges = np.array([model.start, *model.hold_times(control, run.policy.end), run.policy.end])
            levels = run.policy.controls[control.name]((edges[:-1] + edges[1:]) / 2)
            held = levels[np.searchsorted(edges[1:-1], run.sides[1])]
            drift = np.abs(running[control.name] - held) / (sizes[control.name] or 1)
            found.append(Violation(f"controls.{control.name}.hold", times, drift))
        found += _of_changes_and_levels(control, run)
    return sorted(found, key=lambda violation: -violation.worst)
