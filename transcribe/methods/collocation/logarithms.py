"""Collocate the logarithm of each state that can grow exponentially.

An epidemic spans orders of magnitude. In logarithms its equations are nearly linear, so IPOPT needs a
fraction of the iterations, the mesh fewer points, and no tolerance can make the epidemic vanish.
"""

import itertools
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from transcribe.methods.collocation.schemes import interpolation
from transcribe.methods.collocation.trajectory import Trajectory
from transcribe.ode.growth import growing_states, outflow_rates
from transcribe.ode.scales import bound_constraints
from transcribe.statement.expression import ONE, Expr, apply, compute, substitute, symbol, walk
from transcribe.statement.forms import Event
from transcribe.statement.model import BEFORE, TIME, Model, State

_REFIT = chebyshev.chebpts2(9)  # as many as the highest degree has coefficients
_LARGEST_EXPONENT = 300  # whose square still fits in a float
_NEXT_TO_ZERO = 1e-100  # stands for a history of zero
_LEAST_GUESS = 1e-3  # of the seed: what stands for a state's guess where that is not positive


@dataclass(frozen=True, eq=False)
class Logarithms:
    """In `model`, each state in `rows` stands for log(x + seed).

    A state that starts from zero has no logarithm. Its seed drains as the state itself would, so the sum is
    as smooth as if it had started from there, and the seed never hides an epidemic that has grown small.
    """

    model: Model
    rows: np.ndarray
    seeds: tuple[Expr, ...]  # in t

    def undone(self, solution: Trajectory) -> Trajectory:
        """The same solution in the stated variables."""
        assert solution.costates is not None
        states, costates = (
            c @ polynomial.polyvander(_REFIT, c.shape[2] - 1).T for c in (solution.states, solution.costates)
        )
        times = solution.mesh.middles[:, None] + solution.mesh.widths[:, None] * _REFIT / 2
        seeded = np.exp(np.clip(states[self.rows], -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
        states[self.rows] = seeded - compute(self.seeds, {"t": times})
        costates[self.rows] /= seeded
        refit = interpolation((_REFIT + 1) / 2).T
        multipliers = {**solution.multipliers, "initial": costates[:, 0, 0]}
        return replace(solution, states=states @ refit, costates=costates @ refit, multipliers=multipliers)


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


def _logarithmic(state: State, size: float, drain: float, seed: Expr, least: float) -> State:
    """`seed` starts from `size`, and drains at the rate `drain`."""
    name = symbol(state.name)
    rate = (state.rate - drain * seed) / (name + seed) if size else _divided(state.rate, name)
    guess = state.guess and apply("log", apply("abs", state.guess) + seed + _LEAST_GUESS * least)
    return State(state.name, apply("log", state.initial + size), rate, guess=guess, logarithmic=True)


@lru_cache(maxsize=16)
def logarithms(model: Model) -> Logarithms | None:
    """None where no positive state feeds its own growth, directly or through others."""
    growing, initial = growing_states(model), model.initial_guess
    if not np.any(growing & (initial > 0)):
        return None
    forms = model.forms
    delayed = {model.state_names[row] for row in np.flatnonzero(growing & (initial <= 0))}
    if model.clock is not TIME and any(source in delayed for source, _ in forms.delayed.values()):
        return None  # a seed drains in scaled time, and a lag is in real time
    least, drains = initial[growing & (initial > 0)].min(), outflow_rates(model)
    states, seeds, values, histories = list(model.states), [], {}, dict(forms.histories)
    for row in np.flatnonzero(growing):
        state, size = states[row], 0.0 if initial[row] > 0 else least
        seeds.append(size * apply("exp", -drains[row] * (symbol("t") - model.start)))
        states[row] = _logarithmic(state, size, drains[row], seeds[-1], least)
        lags = {name: lag for name, (source, lag) in forms.delayed.items() if source == state.name}
        for (name, lag), suffix in itertools.product({state.name: 0, **lags}.items(), ("", BEFORE)):
            (seed,) = substitute(seeds[-1:], {"t": symbol("t" + suffix) - lag})
            values[name + suffix] = apply("exp", symbol(name + suffix)) - seed
        if lags:
            histories[state.name] = apply("log", histories[state.name] + seeds[-1] + _NEXT_TO_ZERO)

    rewrite = partial(substitute, values=values)

    def linked(event: Event) -> Event:
        sets = dict(zip(event.sets, rewrite([*event.sets.values()]), strict=True))
        for row, seed in zip(np.flatnonzero(growing), seeds, strict=True):
            if (name := states[row].name) in sets:
                sets[name] = apply("log", sets[name] + seed)
        return replace(event, sets=sets)

    # Every bound becomes a path constraint here, in the order in which the stated model lists them.
    bounds = bound_constraints(model, implied=False)
    bounded = {bound.subject for bound in bounds}
    states = [replace(s, lower=-np.inf, upper=np.inf) if s.name in bounded else s for s in states]
    samples = {name: (rewrite([read])[0], time) for name, (read, time) in forms.samples.items()}
    changed = replace(
        replace(model, states=tuple(states), path=(*model.path, *bounds)).rewritten(rewrite),
        objective=rewrite([model.objective])[0],
        terminal=tuple(constraint.rewritten(rewrite) for constraint in model.terminal),
        series=tuple(series.rewritten(rewrite) for series in model.series),
        forms=replace(forms, events=tuple(map(linked, forms.events)), samples=samples, histories=histories),
    )
    return Logarithms(changed, np.flatnonzero(growing), tuple(seeds))
