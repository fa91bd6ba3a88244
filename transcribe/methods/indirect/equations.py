"""The adjoint equations of a statement, and one step of the states and of the costates: RK4, or a link."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import casadi as ca
import numpy as np

from transcribe.ode.kernels import graph, symbols
from transcribe.ode.moving_time import following_time, input_data
from transcribe.phases.links import with_history
from transcribe.statement.calculus import gradient, weighted_sum
from transcribe.statement.expression import Expr, symbol
from transcribe.statement.model import Model, with_inputs

STAGES = np.array([0, 0.5, 1])
RUNGE_KUTTA, READING = 0, 1  # kinds of step. Each distinct link is a further kind
# A step's dense output: its change in a state, and its length times the rates of its first and last stages.
DENSE = ("#change", "#first rise", "#last rise")


def carried_names(model: Model) -> list[str]:
    """The states, then the integrals, which ride along as states with constant costates."""
    return [*model.state_names, *model.integrals]


def _sources(model: Model) -> list[str]:
    delayed = {source for source, _ in model.forms.delayed.values()}
    return [name for name in model.state_names if name in delayed]


def node_names(model: Model) -> list[str]:
    """What a step leaves behind: all that is carried, and the dense output of each state that is delayed."""
    return [*carried_names(model), *(name + suffix for suffix in DENSE for name in _sources(model))]


def driving_names(model: Model) -> list[str]:
    """What a step is given at its start, middle and end."""
    return [*model.control_names, *model.forms.delayed]


def costate_names(model: Model) -> list[str]:
    return [f"costate of {name}" for name in carried_names(model)]


def hamiltonian(model: Model) -> Expr:
    """H = λ·f + q·L. The costates obey λ′ = −∂H/∂x, and the cost's gradient is ∂H/∂u."""
    return weighted_sum([*model.rates, *model.integrals.values()], costate_names(model))


@lru_cache(maxsize=8)
def without_stand_ins(model: Model) -> Model:
    """With only the inputs that are values."""
    return with_inputs(model, {}, [*model.forms.delayed, *model.forms.samples])


def input_names(model: Model) -> list[str]:
    model = without_stand_ins(model)
    return [name for name in input_data(model, model.start) if name != "t"] if model.inputs else []


def _links(model: Model) -> list[tuple[Expr, ...]]:
    """For each link, all that is carried, as it is afterwards."""
    names = carried_names(model)
    return [tuple(event.sets.get(name, symbol(name)) for name in names) for event in model.forms.events]


def link_kinds(model: Model) -> list[int]:
    kinds: dict[tuple[Expr, ...], int] = {}
    return [kinds.setdefault(link, READING + 1 + len(kinds)) for link in _links(model)]


@dataclass(frozen=True)
class Steps:
    """CasADi functions of one step.

    A step's `choices` are its two ends, the `driving_names` at its start, middle and end, and the parameters.
    Its `inputs` are the `input_names` and its kind, at the same three.
    """

    # One for each kind: (x, choices, inputs) -> x at the step's end
    forwards: Sequence[Any]
    # Likewise: (λ at the end, x, choices, inputs, kick) -> λ at the start + kick, and ∂cost/∂choices
    backwards: Sequence[Any]
    _repeats: dict[int, tuple[Any, ...]] = field(default_factory=dict)
    _derivatives: dict[tuple[Any, ...], Any] = field(default_factory=dict)

    @cached_property
    def _both(self) -> tuple[Any, Any]:
        return _by_kind(self.forwards, 2), _by_kind(self.backwards, 3)

    def repeated(self, count: int) -> tuple[Any, ...]:
        """So many steps of any kinds in a row: forward, and backward."""
        if count not in self._repeats:
            self._repeats[count] = tuple(step.mapaccum(count) for step in self._both)
        return self._repeats[count]

    def derivatives(self, moving: tuple[int, ...], curved: bool) -> Any:
        """(x, choices, inputs, last λ) -> ∂forward in x and `moving`, and if `curved` ∂²(λ·forward)."""
        if (key := (moving, curved)) not in self._derivatives:
            self._derivatives[key] = _by_kind([_derivatives(each, *key) for each in self.forwards], 2)
        return self._derivatives[key]


def _by_kind(functions: Sequence[Any], inputs: int) -> Any:
    """One function for all kinds. The kind is the last entry of the argument at `inputs`."""
    if len(functions) == 1:
        return functions[0]
    arguments = functions[0].mx_in()
    switch = ca.Function.conditional("by_kind", functions[:-1], functions[-1])
    return ca.Function("step", arguments, switch.call([arguments[inputs][-1], *arguments]))


def _derivatives(forward: Any, moving: tuple[int, ...], curved: bool) -> Any:
    x, choices, inputs = forward.sx_in()
    after, varied = ca.SX.sym("costate", x.numel()), ca.vertcat(x, choices[list(moving)])
    following = forward(x, choices, inputs)
    outputs = [ca.jacobian(following, varied).T]
    outputs += [ca.hessian(ca.dot(after, following), varied)[0]] if curved else []
    return ca.Function("derivatives", [x, choices, inputs, after], [*map(ca.densify, outputs)], {"cse": True})


class _Step:
    """The symbols of a step, and its two functions for each kind."""

    def __init__(self, model: Model) -> None:
        self._model, self._count, size = model, len(carried_names(model)), len(node_names(model))
        self._x, self._after, self._kick = (ca.SX.sym(name, size) for name in ("x", "costate", "kick"))
        self._ends, self._u = ca.SX.sym("t", 2), ca.SX.sym("u", len(driving_names(model)), 3)
        self._p = ca.SX.sym("p", len(model.parameters))
        self._inputs = ca.SX.sym("inputs", len(input_names(model)) + 1, 3)

    def _compiled(self, expressions: Sequence[Expr]) -> tuple[Any, Any]:
        """point -> the expressions; and (point, λ) -> the slopes of λ·expressions in x, t, u and p."""
        model, costates = self._model, costate_names(self._model)
        varied = (carried_names(model), ["t"], driving_names(model), model.parameter_names)
        timed = following_time(without_stand_ins(model), with_history(model, [*expressions]))
        # An agent moves its own control and not the population's, so the two are equated after this.
        slopes = [gradient(weighted_sum(timed, costates), names) for names in varied]
        columns, named = zip(*map(symbols, (*varied, input_names(model), costates)), strict=True)
        values = {name: value for group in named for name, value in group.items()}
        values |= {name: values[control] for name, control in model.population.items()}
        value = ca.Function("value", columns[:-1], [graph(timed, values)])
        return value, ca.Function("pull", columns, [graph(each, values) for each in slopes], {"cse": True})

    def _point(self, x: Any, at: int) -> tuple[Any, ...]:
        time = self._ends[0] + STAGES[at] * (self._ends[1] - self._ends[0])
        return x, time, self._u[:, at], self._p, self._inputs[: self._inputs.size1() - 1, at]

    def _functions(self, following: Any, before: Any, *by_choices: Any) -> tuple[Any, Any]:
        def padded(column: Any) -> Any:
            return ca.densify(ca.vertcat(column, ca.SX(self._x.numel() - column.numel(), 1)))

        given = [self._x, ca.vertcat(self._ends, ca.vec(self._u), self._p), ca.vec(self._inputs)]
        pulled = [padded(before) + self._kick, ca.densify(ca.vertcat(*map(ca.vec, by_choices)))]
        forward = ca.Function("forward", given, [padded(following)])
        return forward, ca.Function("backward", [self._after, *given, self._kick], pulled)

    def link(self, sets: Sequence[Expr]) -> tuple[Any, Any]:
        """The costate jumps by the transpose of the link's slope."""
        (value, pull), point = self._compiled(sets), self._point(self._x[: self._count], 0)
        before, by_time, by_u, by_p = pull(*point, self._after[: self._count])
        by_ends, by_u = ca.vertcat(by_time, 0), ca.vertcat(by_u, ca.SX(2 * self._u.size1(), 1))
        return self._functions(value(*point), before, by_ends, by_u, by_p)

    def runge_kutta(self) -> tuple[Any, Any]:
        model, count, h = self._model, self._count, self._ends[1] - self._ends[0]
        rate, pull = self._compiled([*model.rates, *model.integrals.values()])
        where, weights, reach = (0, 1, 1, 2), (1 / 6, 1 / 3, 1 / 3, 1 / 6), (0.5, 0.5, 1, 0)
        stages, rates = [self._x[:count]], []
        for at, ahead in zip(where, reach, strict=True):
            rates.append(rate(*self._point(stages[-1], at)))
            stages.append(stages[0] + ahead * h * rates[-1])
        change = h * sum(weight * k for weight, k in zip(weights, rates, strict=True))
        rows = [model.state_names.index(name) for name in _sources(model)]
        sources = ca.SX(ca.sparsify(ca.DM(np.eye(count)[rows])))
        dense = [sources @ each for each in (change, h * rates[0], h * rates[3])]

        # The same method, run backward on the adjoint equations at the forward stages, is also the exact
        # transpose of the forward step. So the gradient is that of the cost as computed.
        by_dense = sources.T @ ca.reshape(self._after[count:, 0], sources.size1(), 3)
        by_change, by_first, by_last = ca.horzsplit(by_dense)
        before, after = self._after[:count], self._after[:count] + by_change
        by_ends, by_u, by_p = ca.SX.zeros(2), ca.SX.zeros(*self._u.shape), ca.SX.zeros(*self._p.shape)
        costate = after + by_last / weights[3]
        for index, back in zip((3, 2, 1, 0), reach, strict=True):
            at, weight = where[index], weights[index]
            costate = costate if index else costate + by_first / weight
            h_x, h_t, h_u, h_p = pull(*self._point(stages[index], at), costate)
            energy = ca.dot(costate, rates[index])
            before += weight * h * h_x
            by_ends += weight * ca.vertcat(h * h_t * (1 - STAGES[at]) - energy, h * h_t * STAGES[at] + energy)
            by_u[:, at] += weight * h * h_u
            by_p += weight * h * h_p
            costate = after + back * h * h_x
        return self._functions(ca.vertcat(stages[0] + change, *dense), before, by_ends, by_u, by_p)


@lru_cache(maxsize=8)
def steps_of(model: Model, instants: bool) -> Steps:
    """With `instants`, also for the steps of no length."""
    step, unchanged = _Step(model), tuple(map(symbol, carried_names(model)))
    links = [unchanged, *dict.fromkeys(_links(model))] if instants else []
    forwards, backwards = zip(step.runge_kutta(), *map(step.link, links), strict=True)
    return Steps(forwards, backwards)
