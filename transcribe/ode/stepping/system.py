"""A model under a policy, compiled to be evaluated one step at a time."""

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from transcribe.ode.kernels import graph, symbols
from transcribe.statement.expression import Expr
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy

START, MIDDLE, END = range(3)
# From the step's number and the states and integrals before it, to those after it.
Step = Callable[[int, np.ndarray], np.ndarray]


class StepFailure(Exception):
    """A fixed-step method cannot go on. The message gives the time and a remedy."""


class System:
    def __init__(self, model: Model, policy: Policy, times: np.ndarray) -> None:
        self.model, self.times, self.widths = model, times, np.diff(times)
        self.equations = [*model.rates, *model.integrals.values()]
        middles = times[:-1] + self.widths / 2
        given = policy.values(model, np.array([times[:-1], middles, times[1:]]), middles)
        # What is known in advance, by point of the step, step and name.
        self.known = np.stack(np.broadcast_arrays(*given.values()), axis=-1)
        self._carried, carried = symbols([*model.state_names, *model.integrals])
        self._given, named = symbols(list(given))
        self._values = carried | named

    def evaluator(self, expressions: Sequence[Expr]) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """A function of the carried values and a row of `known`."""
        return self._compiled(graph(expressions, self._values))

    def jacobian(self) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        count = len(self.model.states)
        slopes = self._compiled(ca.jacobian(graph(self.model.rates, self._values), self._carried[:count]))
        return lambda carried, row: slopes(carried, row).reshape(count, count).T

    def _compiled(self, output: Any) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        # Fixed buffers, since converting the arguments would cost ten times as much as the evaluation.
        buffer, trigger = ca.Function("f", [self._carried, self._given], [ca.densify(output)]).buffer()
        first, second, result = (np.empty(part.numel()) for part in (self._carried, self._given, output))
        buffer.set_arg(0, first.data)
        buffer.set_arg(1, second.data)
        if result.size:
            buffer.set_res(0, result.data)

        def evaluate(carried: np.ndarray, row: np.ndarray, _alive: Any = buffer) -> np.ndarray:
            first[:], second[:] = carried, row
            trigger()
            return result.copy()

        return evaluate
