"""The cost and the violations of many runs at once. They rank; what is chosen is integrated adaptively."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from transcribe.ode.ensemble import followed_together
from transcribe.ode.run import Run
from transcribe.ode.scales import constraint_size, path_constraints
from transcribe.restating.chain import for_integrators
from transcribe.restating.held import Held
from transcribe.solving.timetables import Timetable
from transcribe.statement.expression import Expr, apply, compute
from transcribe.statement.model import Constraint
from transcribe.verifier.feasibility import magnitudes, objective_size
from transcribe.watch import Watch

_FIRST_STEPS, _MOST_STEPS = 100, 3200
_AGREES = 1e-5  # of the cost or a limit: with the adaptive integrator, for the steps to be enough
_CHUNK = 8192  # runs at a time: their arrays then stay in the processor's cache


def _relative(constraint: Constraint, size: float) -> Expr:
    return (apply("abs", constraint.excess) if constraint.equality else constraint.excess) / size


class Batch:
    """Runs like `run`, with other parameters. With `timetable`, its periods' levels are parameters too."""

    def __init__(self, run: Run, watch: Watch, timetable: Timetable | None = None) -> None:
        model, policy, self._watch = run.model, run.policy, watch
        limits, sizes, values = path_constraints(model), magnitudes(run), run.at(run.times)
        along = [constraint_size(c, values, sizes) for c in limits]
        ending = [constraint_size(c, run.final(), sizes) for c in model.terminal]
        self._states, self._peaks, self.periods = model.state_names, list(model.forms.peaks), list[str]()
        model = replace(model, path=tuple(limits))
        for control in timetable.controls if timetable else ():
            held = Held(model, policy, replace(control, max_change=None))
            model, policy, self.periods = held.model, held.policy, self.periods + held.names
        self._model = model = for_integrators(model, policy)
        self._along, self._ending = (
            [*map(_relative, model.path, along)],
            [*map(_relative, model.terminal, ending)],
        )
        self._policy, self._steps, self.size = policy, _FIRST_STEPS, objective_size(run)

    def trusted(self, error: Callable[[], float], allowed: float = _AGREES) -> bool:
        """Whether steps can be found that keep `error` small. They are kept."""
        while not (found := error()) <= allowed and self._steps < _MOST_STEPS:
            self._steps *= 2
        return found <= allowed

    def judged(self, values: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Each run's cost, and its relative excess as (constraint and stretch of time, run).

        Both are infinite where the model is not defined.
        """
        count = max(map(len, values.values()))
        chunks = (
            {name: each[k : k + _CHUNK] for name, each in values.items()} for k in range(0, count, _CHUNK)
        )
        costs, excess = (
            np.concatenate(each, axis=-1) for each in zip(*map(self._chunk, chunks), strict=True)
        )
        defined = np.isfinite(costs) & ~np.isnan(excess).any(axis=0)
        return np.where(defined, costs, np.inf), np.where(defined, excess, np.inf)

    def final_states(self, values: Mapping[str, np.ndarray], allowed: float) -> np.ndarray:
        """NaN for a run that breaks a constraint by more than is `allowed`."""
        final, excess = self._followed(values)
        states = compute([self._model.reported[name] for name in self._states], final)
        return np.where((excess <= allowed).all(axis=0), states, np.nan)

    def _chunk(self, values: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        final, excess = self._followed(values)
        return compute([self._model.objective], final)[0], excess

    def _followed(self, values: Mapping[str, np.ndarray]) -> tuple[dict[str, Any], np.ndarray]:
        self._watch.check()
        model, count = self._model, len(self._along)
        watched = [*self._along, *(model.forms.watched[name] for name in self._peaks)]
        final, tops = followed_together(model, self._policy, values, self._steps, watched)
        final |= dict(zip(self._peaks, tops[count:].max(axis=1), strict=True))
        return final, np.vstack([tops[:count].reshape(-1, tops.shape[2]), compute(self._ending, final)])


class Batches:
    """Of schedules. `run` is of `schedule`, and gives the sizes, the rest of the policy and the step."""

    def __init__(self, timetable: Timetable, run: Run, schedule: np.ndarray, watch: Watch) -> None:
        self._timetable, self._batch = timetable, Batch(run, watch, timetable)
        self.size = self._batch.size
        self.trusted = self._batch.trusted(
            lambda: abs(self.judged(schedule[None])[0][0] - run.objective) / self.size
        )

    def judged(self, schedules: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each one's cost and worst violation."""
        found = []
        for first in range(0, len(schedules), _CHUNK):
            levels = self._timetable.values(schedules[first : first + _CHUNK]).T
            costs, excess = self._batch.judged(dict(zip(self._batch.periods, levels, strict=True)))
            found.append([costs, np.where(costs < np.inf, excess.max(axis=0, initial=0), np.inf)])
        costs, worst = np.concatenate(found, axis=1)
        return costs, worst
