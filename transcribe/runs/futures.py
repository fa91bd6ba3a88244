"""A problem under many draws of its parameters and its initial state."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from transcribe.errors import InputError
from transcribe.fitting.draws import TOLERANCE, Draw
from transcribe.ode.integration import IntegrationFailure, integrate
from transcribe.ode.run import Run
from transcribe.ode.scales import path_constraints
from transcribe.statement.names import unused
from transcribe.statement.policy import Policy
from transcribe.statement.problem import Problem, model_of, revised
from transcribe.verifier.batches import Batch
from transcribe.verifier.feasibility import violations
from transcribe.watch import Watch

_ROWS = 400  # at which a constraint is checked
_WITNESSES = 3  # draws that the batch is checked on
ROUGH = 1e-3  # of a limit: close enough, unless the draws themselves differ by little more

Table = Mapping[str, np.ndarray]  # by parameter or state, a value for each draw


def table_of(draws: Sequence[Draw], names: Collection[str]) -> dict[str, np.ndarray]:
    """Those of `names` that the draws vary."""
    rows = [draw.parameters | draw.state for draw in draws]
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0] if name in names}
    return {name: values for name, values in columns.items() if np.ptp(values)}


class Futures:
    """`names` are the parameters and states that vary. Each such state starts from a parameter of its own."""

    def __init__(self, problem: Problem, names: Collection[str], watch: Watch) -> None:
        tables, model, self._watch = problem.to_dict(), model_of(problem), watch
        self._keys, self.precision = {name: name for name in names}, ROUGH
        for index, (name, first) in enumerate(zip(model.state_names, model.initial_guess, strict=True)):
            if name in names:
                key = unused(f"first_{index}", problem.to_toml())
                tables.setdefault("parameters", {})[key], self._keys[name] = float(first), key
                tables["states"].setdefault(name, {})["initial"] = key
        self._problem = revised(problem, tables)
        self._nominal = {key: self._problem.parameters[key] for key in self._keys.values()}
        try:
            freed = self._problem.with_parameters({key: {"guess": v} for key, v in self._nominal.items()})
        except InputError as error:
            cause = "what the fit varies cannot shape the problem."
            raise InputError(f"risk: {cause} Fix it with --set. {error}") from None
        # With its parameters free, the model no longer shows which bounds its equations keep by themselves.
        imposed = {constraint.name for constraint in path_constraints(model)}
        model = model_of(freed)
        states = (s if f"states.{s.name}.min" in imposed else replace(s, lower=-np.inf) for s in model.states)
        self._model = replace(model, states=tuple(states))

    def facing(self, table: Table, members: Sequence[int]) -> Problem:
        """With the cost of the estimates alone, and the constraints of these draws too."""
        tables = self._problem.to_dict()
        tables["scenarios"] = {}
        for name, key in self._keys.items():
            tables["scenarios"][key] = [self._nominal[key], *table[name][list(members)].tolist()]
            # A member of an indexed parameter needs its own entry.
            tables["parameters"][key] = self._nominal[key]
        tables["scenarios"]["weights"] = [1] + [0] * len(members)
        return revised(self._problem, tables)

    def excess(self, policy: Policy, table: Table) -> np.ndarray:
        """Relative, as (constraint and stretch of time, draw)."""
        values = {key: table[name] for name, key in self._keys.items()}
        count = len(next(iter(values.values())))
        try:
            batch = Batch(self._run(policy, self._nominal), self._watch)
            some = {key: each[:_WITNESSES] for key, each in values.items()}
            true = np.array([self._worst(policy, values, k) for k in range(_WITNESSES)])

            def error() -> float:
                return np.max(np.abs(batch.judged(some)[1].max(axis=0) - true) / np.maximum(np.abs(true), 1))

            if batch.trusted(error, self.precision):
                return batch.judged(values)[1]
        except IntegrationFailure:
            pass
        return np.array([[self._worst(policy, values, k) for k in range(count)]])

    def _run(self, policy: Policy, values: Mapping[str, Any]) -> Run:
        model = self._model
        own = Policy(policy.controls, {**policy.parameters, **values}, policy.end)
        return integrate(model, own, np.linspace(model.start, policy.end, _ROWS), TOLERANCE)

    def _worst(self, policy: Policy, values: Table, member: int) -> float:
        self._watch.check()
        names = {constraint.name for constraint in (*path_constraints(self._model), *self._model.terminal)}
        try:
            found = violations(self._run(policy, {key: float(each[member]) for key, each in values.items()}))
        except IntegrationFailure:
            return np.inf
        return max(float(each.amounts.max()) for each in found if each.name in names)
