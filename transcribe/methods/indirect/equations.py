"""The adjoint equations of a statement, and one Runge-Kutta step of the states and of the costates."""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import casadi as ca
import numpy as np

from transcribe.ode.kernels import graph, symbols
from transcribe.ode.moving_time import following_time, input_data
from transcribe.statement.calculus import gradient, weighted_sum
from transcribe.statement.expression import Expr
from transcribe.statement.model import Model

STAGES = np.array([0, 0.5, 1])


def carried_names(model: Model) -> list[str]:
    """The states, then the integrals, which ride along as states with constant costates."""
    return [*model.state_names, *model.integrals]


def costate_names(model: Model) -> list[str]:
    return [f"costate of {name}" for name in carried_names(model)]


def hamiltonian(model: Model) -> Expr:
    """H = λ·f + q·L. The costates obey λ′ = −∂H/∂x, and the cost's gradient is ∂H/∂u."""
    return weighted_sum([*model.rates, *model.integrals.values()], costate_names(model))


def input_names(model: Model) -> list[str]:
    return [name for name in input_data(model, model.start) if name != "t"] if model.inputs else []


@dataclass(frozen=True)
class Steps:
    """CasADi functions of one step.

    A step's `choices` are its two ends, the controls at its start, middle and end, and the parameters.
    """

    forward: Any  # (x, choices, inputs) -> x at the step's end
    backward: Any  # (λ at the end, x, choices, inputs, kick) -> λ at the start + kick, and ∂cost/∂choices
    _second_orders: dict[tuple[int, ...], Any] = field(default_factory=dict)

    @cached_property
    def tangent(self) -> Any:
        """(x, choices, inputs) -> ∂forward/∂(x, choices): one step of the tangent model."""
        x, choices, inputs = self.forward.sx_in()
        slopes = ca.jacobian(self.forward(x, choices, inputs), ca.vertcat(x, choices))
        return ca.Function("tangent", [x, choices, inputs], [ca.densify(slopes.T)])

    def second_order(self, moving: tuple[int, ...]) -> Any:
        """(λ at the end, x, choices, inputs) -> ∂forward and ∂²(λ·forward), in x and the `moving` choices."""
        if moving not in self._second_orders:
            x, choices, inputs = self.forward.sx_in()
            after, varied = ca.SX.sym("costate", x.numel()), ca.vertcat(x, choices[list(moving)])
            following = self.forward(x, choices, inputs)
            outputs = [ca.jacobian(following, varied).T, ca.hessian(ca.dot(after, following), varied)[0]]
            self._second_orders[moving] = ca.Function(
                "second_order", [after, x, choices, inputs], [*map(ca.densify, outputs)], {"cse": True}
            )
        return self._second_orders[moving]


@lru_cache(maxsize=8)
def steps_of(model: Model) -> Steps:
    names, controls, given = carried_names(model), model.control_names, input_names(model)
    flows = following_time(model, [*model.rates, *model.integrals.values()])
    # An agent moves its own control and not the population's, so the two are equated after this.
    slopes = gradient(
        following_time(model, [hamiltonian(model)])[0], [*names, "t", *controls, *model.parameter_names]
    )
    groups = [
        symbols(group)
        for group in (names, ["t"], controls, model.parameter_names, given, costate_names(model))
    ]
    arguments, values = (
        [column for column, _ in groups],
        {k: v for _, named in groups for k, v in named.items()},
    )
    values |= {name: values[control] for name, control in model.population.items()}
    rate = ca.Function("rate", arguments[:-1], [graph(flows, values)])
    pull = ca.Function("pull", arguments, [graph(slopes, values)], {"cse": True})

    count = len(names)
    x, after, kick = (ca.SX.sym(name, count) for name in ("x", "costate", "kick"))
    ends, u, p = ca.SX.sym("t", 2), ca.SX.sym("u", len(controls), 3), ca.SX.sym("p", len(model.parameters))
    inputs, h = ca.SX.sym("inputs", len(given), 3), ends[1] - ends[0]
    where, weights, reach = (0, 1, 1, 2), (1 / 6, 1 / 3, 1 / 3, 1 / 6), (0.5, 0.5, 1, 0)
    points, rates, stage = [], [], x
    for at, ahead in zip(where, reach, strict=True):
        points.append((stage, ends[0] + STAGES[at] * h, u[:, at], p, inputs[:, at]))
        rates.append(rate(*points[-1]))
        stage = x + ahead * h * rates[-1]
    following = x + h * sum(weight * k for weight, k in zip(weights, rates, strict=True))

    # The same method, run backward on the adjoint equations at the forward stages, is also the exact
    # transpose of the forward step. So the gradient is that of the cost as computed.
    before, costate = after + kick, after
    by_ends, by_u, by_p = ca.SX.zeros(2), ca.SX.zeros(*u.shape), ca.SX.zeros(*p.shape)
    for index, back in zip((3, 2, 1, 0), reach, strict=True):
        splits = np.cumsum([0, count, 1, len(controls), len(model.parameters)]).tolist()
        h_x, h_t, h_u, h_p = ca.vertsplit(pull(*points[index], costate), splits)
        at, weight, energy = where[index], weights[index], ca.dot(costate, rates[index])
        before += weight * h * h_x
        by_ends += weight * ca.vertcat(h * h_t * (1 - STAGES[at]) - energy, h * h_t * STAGES[at] + energy)
        by_u[:, at] += weight * h * h_u
        by_p += weight * h * h_p
        costate = after + back * h * h_x
    choices, inputs = ca.vertcat(ends, ca.vec(u), p), ca.vec(inputs)
    pulled = [ca.densify(before), ca.densify(ca.vertcat(by_ends, ca.vec(by_u), by_p))]
    forward = ca.Function("forward", [x, choices, inputs], [ca.densify(following)])
    return Steps(forward, ca.Function("backward", [after, x, choices, inputs, kick], pulled))
