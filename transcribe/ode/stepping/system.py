"""A model under a policy on the grid of a fixed-step method, with its events and its past."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import casadi as ca
import numpy as np

from transcribe.ode.history import History
from transcribe.ode.kernels import graph, symbols
from transcribe.ode.timeline import Timeline
from transcribe.statement.expression import Expr, compute
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy
from transcribe.statement.signal import SWITCH
from transcribe.statement.times import merged_times, rounding_of

START, MIDDLE, END = range(3)
# From the step's number and the states and integrals before it, to those after it.
Step = Callable[[int, np.ndarray], np.ndarray]
Evaluator = Callable[[np.ndarray, Any], np.ndarray]  # of the carried values, and what is `known`
# Powers of s in the cubic with given values at s = -1 and 1, and then given slopes there.
_HERMITE = np.array([[2, -3, 0, 1], [2, 3, 0, -1], [1, -1, -1, 1], [-1, -1, 1, 1]]) / 4


class StepFailure(Exception):
    """A fixed-step method cannot go on. The message gives the time and a remedy."""


def corners(model: Model, policy: Policy, lags: int = 1) -> np.ndarray:
    """Where a trajectory is observed or may have a corner, and where that is felt up to `lags` later."""
    model = Timeline.of(model, policy).model
    sharp = [np.array([model.start, *model.dates]), *(s.jumps(SWITCH) for s in policy.controls.values())]
    if model.forms.delayed:
        sharp += [model.hold_times(control, policy.end) for control in model.controls]
        sharp = [History(model, policy).images(np.concatenate(sharp), lags)]
    return merged_times(model.start, policy.end, model.breaks(policy.end), *sharp)


def step_times(model: Model, policy: Policy, regular: np.ndarray, order: int) -> np.ndarray:
    """`regular`, cut so that a method keeps its order, and so that no step is longer than a lag."""
    times = merged_times(model.start, policy.end, regular, corners(model, policy, max(order - 1, 1)))
    return History(model, policy).steps(times) if model.forms.delayed else times


class System:
    """`times` are from `step_times`."""

    _BLOCK = 10_000  # steps for which the inputs are evaluated at once
    _WHOLE_PAST = True

    def __init__(self, timeline: Timeline, policy: Policy, times: np.ndarray) -> None:
        self.timeline, self.policy, self.times, self.widths = timeline, policy, times, np.diff(times)
        self.model = model = timeline.model
        self.equations = [*model.rates, *model.integrals.values()]
        self.history = History(model, policy) if model.forms.delayed else None
        self._names = [*model.state_names, *model.integrals]
        self._first = 0  # step of the block in hand

    def given(self, times: Any, near: Any) -> dict[str, Any]:
        """Every name but the states."""
        delayed = self.history.delayed(times, near) if self.history else {}
        return self.policy.values(self.model, times, near) | delayed

    def march(self, step: Step, cubic: bool) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The carried values at each time, before its events and after. The past is `cubic`, or straight."""
        times, history, firings = self.times, self.history, self.timeline.by_row(self.times)
        initial = compute([state.initial for state in self.model.states], self.policy.parameters)
        carried = np.concatenate([initial, np.zeros((len(self.model.integrals), *initial.shape[1:]))])
        sources = history.sources if history else []
        rates = self.evaluator([self.equations[row] for row in sources])
        reach = history.lags[0] + rounding_of(times[0], times[-1]) if history else np.inf
        last, pieces = 0, list[list[np.ndarray]]()
        for k, time in enumerate(times):
            if k == last and history and pieces:
                powers = np.moveaxis(np.array(pieces), (0, 1), (-2, -1)) @ _HERMITE
                history.extend(times[self._first : k + 1], powers, self._WHOLE_PAST)
            if k == last < len(self.widths):
                reached = int(np.searchsorted(times, time + reach, "right")) - 1
                last = min(max(reached, k + 1), k + self._BLOCK)
                starts, ends, pieces, self._first = times[k:last], times[k + 1 : last + 1], [], k
                middles = (starts + ends) / 2
                self._load(self.given(np.array([starts, middles, ends]), middles))
            after = carried
            if k in firings:
                after = self.timeline.fired(firings[k], carried, self.policy, history)
            yield carried, after
            if k < len(self.widths):
                carried = step(k, after)
                if sources:
                    rises = [carried[sources] - after[sources]] * 2
                    if cubic:
                        sides = ((after, START), (carried, END))
                        rises = [self.widths[k] * rates(x, self.known(point, k)) for x, point in sides]
                    pieces.append([after[sources], carried[sources], rises[0] / 2, rises[1] / 2])

    def _load(self, given: dict[str, Any]) -> None:
        self._known: Any = np.stack(np.broadcast_arrays(*given.values()), axis=-1)

    def known(self, point: int, k: int) -> Any:
        """What an evaluator needs at that point of the step in hand."""
        return self._known[point, k - self._first]

    def evaluator(self, expressions: Sequence[Expr]) -> Evaluator:
        return self._compiled(lambda values, _: graph(expressions, values))

    def jacobian(self) -> Evaluator:
        count = len(self.model.states)
        slopes = self._compiled(lambda values, x: ca.jacobian(graph(self.model.rates, values), x[:count]))
        return lambda carried, row: slopes(carried, row).reshape(count, count).T

    def _compiled(self, build: Callable[[dict[str, Any], Any], Any]) -> Evaluator:
        (x, states), (u, given) = symbols(self._names), symbols([*self.given(*self.times[:2])])
        output = build(states | given, x)
        # Fixed buffers, since converting the arguments would cost ten times as much as the evaluation.
        buffer, trigger = ca.Function("f", [x, u], [ca.densify(output)]).buffer()
        first, second, result = (np.empty(part.numel()) for part in (x, u, output))
        buffer.set_arg(0, first.data)
        buffer.set_arg(1, second.data)
        if result.size:
            buffer.set_res(0, result.data)

        def evaluate(carried: np.ndarray, row: np.ndarray, _alive: Any = buffer) -> np.ndarray:
            first[:], second[:] = carried, row
            trigger()
            return result.copy()

        return evaluate
