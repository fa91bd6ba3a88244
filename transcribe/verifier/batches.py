"""The cost and the violations of many runs at once. They rank; what is chosen is integrated adaptively."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from transcribe.ode.ensemble import followed_together
from transcribe.ode.run import Run
from transcribe.ode.scales import constraint_size, path_constraints
from transcribe.statement.expression import Expr, apply, compute
from transcribe.statement.model import Constraint
from transcribe.statement.signal import Signal
from transcribe.verifier.feasibility import magnitudes, objective_size
from transcribe.watch import Watch

_FIRST_STEPS, _MOST_STEPS = 100, 3200
_AGREES = 1e-5  # of the cost or a limit: with the adaptive integrator, for the steps to be enough
CHUNK = 8192  # runs at a time: their arrays then stay in the processor's cache


def _relative(constraint: Constraint, size: float) -> Expr:
    return (apply("abs", constraint.excess) if constraint.equality else constraint.excess) / size


class Batch:
    """Runs like `run`, with other parameters or controls."""

    def __init__(self, run: Run, watch: Watch) -> None:
        model, sizes, values, final = run.model, magnitudes(run), run.at(run.times), run.final()
        self._along = [_relative(c, constraint_size(c, values, sizes)) for c in path_constraints(model)]
        self._ending = [_relative(c, constraint_size(c, final, sizes)) for c in model.terminal]
        self._run, self._watch, self._steps, self.size = run, watch, _FIRST_STEPS, objective_size(run)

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
        parts = [slice(first, first + CHUNK) for first in range(0, count, CHUNK)]
        found = [self.scored({name: each[part] for name, each in values.items()}, {}) for part in parts]
        costs, excess = (np.concatenate(each, axis=-1) for each in zip(*found, strict=True))
        return costs, excess

    def scored(
        self, values: Mapping[str, np.ndarray], controls: Mapping[str, Signal]
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `judged`, for one chunk."""
        final, excess = self._followed(values, controls)
        costs = compute([self._run.model.objective], final)[0]
        defined = np.isfinite(costs) & ~np.isnan(excess).any(axis=0)
        return np.where(defined, costs, np.inf), np.where(defined, excess, np.inf)

    def final_states(self, values: Mapping[str, np.ndarray], allowed: float) -> np.ndarray:
        """NaN for a run that breaks a constraint by more than is `allowed`."""
        final, excess = self._followed(values, {})
        states = np.array([final[name] for name in self._run.model.state_names])
        return np.where((excess <= allowed).all(axis=0), states, np.nan)

    def _followed(
        self, values: Mapping[str, np.ndarray], controls: Mapping[str, Signal]
    ) -> tuple[dict[str, Any], np.ndarray]:
        self._watch.check()
        final, tops = followed_together(self._run, values, controls, self._steps, self._along)
        return final, np.vstack([tops.reshape(-1, tops.shape[2]), compute(self._ending, final)])
