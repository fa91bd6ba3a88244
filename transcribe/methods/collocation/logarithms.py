"""Collocate the logarithm of each state that can grow exponentially.

An epidemic spans orders of magnitude. In logarithms its equations are nearly linear, so IPOPT needs a
fraction of the iterations, the mesh fewer points, and no tolerance can make the epidemic vanish.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from transcribe.methods.collocation.schemes import interpolation
from transcribe.methods.collocation.trajectory import Trajectory
from transcribe.ode.scales import bound_constraints, random_points, state_sizes, stays_positive
from transcribe.statement.calculus import gradient
from transcribe.statement.expression import (
    ONE,
    ZERO,
    Expr,
    apply,
    compute,
    names_in,
    substitute,
    symbol,
    walk,
)
from transcribe.statement.model import BEFORE, Constraint, Model

_REFIT = chebyshev.chebpts2(9)


@dataclass(frozen=True, eq=False)
class Logarithms:
    """In `model`, each state in `rows` stands for log(x + shift)."""

    model: Model
    rows: np.ndarray
    shifts: np.ndarray

    def undone(self, solution: Trajectory) -> Trajectory:
        """The same solution in the stated variables."""
        assert solution.costates is not None
        states, costates = (
            c @ polynomial.polyvander(_REFIT, c.shape[2] - 1).T for c in (solution.states, solution.costates)
        )
        shifted = np.exp(np.clip(states[self.rows], -300, 300))
        states[self.rows], costates[self.rows] = (
            shifted - self.shifts[:, None, None],
            costates[self.rows] / shifted,
        )
        refit, multipliers = (
            interpolation((_REFIT + 1) / 2).T,
            {**solution.multipliers, "initial": costates[:, 0, 0]},
        )
        return replace(solution, states=states @ refit, costates=costates @ refit, multipliers=multipliers)


def _reached_from(model: Model) -> dict[str, set[str]]:
    """For each state, the states that act on it, directly or not."""
    sources = {state.name: names_in([state.rate]) & {*model.state_names} for state in model.states}
    for through in model.state_names:
        for found in sources.values():
            if through in found:
                found |= sources[through]
    return sources


def _divided(rate: Expr, state: Expr) -> Expr:
    """rate / state, with the state cancelled wherever it is a factor."""
    exact: dict[Expr, Expr] = {state: ONE}
    for node in walk([rate]):
        left, right = (exact.get(arg) for arg in (node.args[0], node.args[-1])) if node.args else (None, None)
        if node.op in ("+", "-", "neg") and left and right:
            exact[node] = apply(node.op, *(exact[arg] for arg in node.args))
        elif node.op in ("*", "/") and left:
            exact[node] = apply(node.op, left, node.args[1])
        elif node.op == "*" and right:
            exact[node] = node.args[0] * right
    return exact.get(rate, rate / state)


@lru_cache(maxsize=16)
def logarithms(model: Model) -> Logarithms | None:
    """None where no positive state feeds its own growth, directly or through others."""
    sources = _reached_from(model)
    points = random_points(model, state_sizes(model.initial_guess[:, None]), stays_positive(model))
    looped = stays_positive(model) & [
        any(state.name in sources[other] for other in sources[state.name] - {state.name})
        or bool(np.any(compute(gradient(state.rate, [state.name]), points) > 0))
        for state in model.states
    ]
    initial = model.initial_guess
    if not np.any(looped & (initial > 0)):
        return None
    # A state that starts from zero has no logarithm, and one that it feeds would inherit its error.
    absent = {name for name, value in zip(model.state_names, initial, strict=True) if value <= 0}
    least, shifts = initial[looped & (initial > 0)].min(), {}
    for state in (state for state, chosen in zip(model.states, looped, strict=True) if chosen):
        proportional = substitute([state.rate], {state.name: 0})[0] is ZERO
        shifts[state.name] = (
            least if state.name in absent or (absent & sources[state.name] and not proportional) else 0.0
        )
    values = {
        name + suffix: apply("exp", symbol(name + suffix)) - shift
        for name, shift in shifts.items()
        for suffix in ("", BEFORE)
    }

    def rewritten(constraint: Constraint) -> Constraint:
        left, right = substitute([constraint.left, constraint.right], values)
        return replace(constraint, left=left, right=right)

    states = []
    for state in model.states:
        if state.name in shifts:
            shift = shifts[state.name]
            rate = (
                state.rate / (symbol(state.name) + shift)
                if shift
                else _divided(state.rate, symbol(state.name))
            )
            state = replace(
                state,
                initial=apply("log", state.initial + shift),
                rate=rate,
                lower=-np.inf,
                upper=np.inf,
                logarithmic=True,
            )
        states.append(replace(state, rate=substitute([state.rate], values)[0]))
    # Every bound becomes a path constraint here, in the order in which the stated model lists them.
    bounds = bound_constraints(model, implied=False)
    changed = replace(
        model,
        states=tuple(
            state
            if not any(bound.subject == state.name for bound in bounds)
            else replace(state, lower=-np.inf, upper=np.inf)
            for state in states
        ),
        integrals=dict(zip(model.integrals, substitute(list(model.integrals.values()), values), strict=True)),
        objective=substitute([model.objective], values)[0],
        path=tuple(map(rewritten, [*model.path, *bounds])),
        terminal=tuple(map(rewritten, model.terminal)),
        series=tuple(replace(s, expression=substitute([s.expression], values)[0]) for s in model.series),
    )
    return Logarithms(changed, np.flatnonzero(looped), np.array(list(shifts.values())))
