"""The natural size of every quantity, so that a user need not scale anything."""

import itertools
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from transcribe.ode.integration import sketched
from transcribe.statement.calculus import gradient
from transcribe.statement.definedness import default_level
from transcribe.statement.expression import Expr, compute, names_in, replace, substitute, symbol, walk
from transcribe.statement.model import Constraint, Kind, Model, Unknown
from transcribe.statement.policy import Policy
from transcribe.statement.signal import Signal

_AS_ZERO = 1e-2  # of a parameter's guess
_LOSS_EACH = 0.1  # of an observation under a likelihood: ordinary ones are 1 to 10
_PERFECT, _TINY_MISFIT = 1e-7, 1e-12  # of the data's weighted sum of squares; and where those are all zero
_SAMPLES = 64
_HISTORY = 0.2  # of the samples of a delayed value
_DECADES = 3  # that a quantity with no bounds is tried over, either way


def random_points(model: Model, sizes: np.ndarray, positive: np.ndarray) -> dict[str, Any]:
    """Seeded points spread over what the model may meet, to test its structure on."""
    random = np.random.default_rng(0)

    def between(lower: float, upper: float, size: float) -> np.ndarray:
        if np.isfinite(upper - lower):
            return lower + (upper - lower) * np.clip(random.uniform(-0.2, 1.2, _SAMPLES), 0, 1)
        spread = size * random.choice([-1, 1], _SAMPLES) * 10 ** random.uniform(-3, 3, _SAMPLES)
        return np.clip(spread, lower, upper)

    values: dict[str, Any] = {"t": random.uniform(model.start, model.end.guess, _SAMPLES)}
    values |= model.inputs_at(values["t"])
    for state, size, signed in zip(model.states, sizes, ~positive, strict=True):
        drawn = (1.0 if state.logarithmic else size) * random.uniform(-1.0 * signed, 1, _SAMPLES)
        values[state.name] = np.clip(drawn, state.lower, state.upper)
    for unknown in model.parameters:
        values[unknown.name] = between(unknown.lower, unknown.upper, abs(unknown.guess) or 1)
    bounds = {control.name: (control.lower, control.upper) for control in model.controls}
    bounds |= {name: bounds[control] for name, control in model.population.items()}
    values |= {name: between(lower, upper, 1) for name, (lower, upper) in bounds.items()}
    for name, (source, lag) in model.forms.delayed.items():
        past = compute([model.forms.histories[source]], values | {"t": model.start - values["t"] % lag})[0]
        values[name] = np.where(random.random(_SAMPLES) < _HISTORY, past, random.permutation(values[source]))
    return values


def _initial_sizes(model: Model) -> np.ndarray:
    initial = np.abs(model.initial_guess)
    return np.where(initial > 0, initial, 1e-3 * initial.max() or 1)


def logarithmic(model: Model) -> np.ndarray:
    return np.array([state.logarithmic for state in model.states])


@lru_cache(maxsize=16)
def stays_positive(model: Model) -> np.ndarray:
    """For each state, whether its equation and the events keep it at or above zero, whatever is chosen."""
    sizes, positive = _initial_sizes(model), (model.initial_guess >= 0) & ~logarithmic(model)
    # An angle, or a state with either sign, can go anywhere, however small it starts.
    periodic = [node for node in walk(model.rates) if node.op in ("sin", "cos", "tan")]
    waves = [node for node in periodic if names_in([node]) & {*model.state_names}]
    rates = replace(model.rates, {wave: symbol(f"wave#{index}") for index, wave in enumerate(waves)})
    random, visited = np.random.default_rng(0), None
    turns = {f"wave#{index}": random.uniform(-1, 1, _SAMPLES) for index in range(len(waves))}
    spread = 10 ** random.uniform(0, _DECADES, _SAMPLES)

    jumps = {pair for event in model.forms.events for pair in event.sets.items()}

    def stays(name: str, rate: Expr, values: Mapping[str, Any]) -> bool:
        news = [new for state, new in jumps if state == name]
        read = {each: values[each] for each in names_in([rate, *news])}
        return not (np.any(compute([rate, *news], read | {name: 0.0}) < 0) or np.any(compute(news, read) < 0))

    def kept_at(values: dict[str, Any]) -> np.ndarray:
        values, each = values | turns, zip(model.state_names, rates, positive, strict=True)
        return np.array([bool(kept) and stays(name, rate, values) for name, rate, kept in each])

    while True:
        values = random_points(model, sizes, positive)
        signed = [s for s, kept in zip(model.states, positive, strict=True) if not (kept or s.logarithmic)]
        values |= {s.name: np.clip(values[s.name] * spread, s.lower, s.upper) for s in signed}
        kept = kept_at(values)
        if np.array_equal(kept, positive) and _may_turn(model, positive):
            visited = _visited(model) if visited is None else visited
            kept = kept_at(values | visited)
        if np.array_equal(kept, positive):
            return positive
        positive = kept


def _may_turn(model: Model, positive: np.ndarray) -> bool:
    """Whether the inflow of a positive state holds a difference of states, whose sign their size decides."""
    inflows = [substitute([s.rate], {s.name: 0})[0] for s in itertools.compress(model.states, positive)]
    states = {*model.state_names}
    return any(
        (node.op not in ("*", "/", "exp", "+", "symbol", "number") and names_in([node]) & states)
        or (node.op == "+" and any(arg.is_number and arg.value < 0 for arg in node.args))
        for node in walk(inflows)
    )


def _visited(model: Model) -> dict[str, np.ndarray]:
    """The states along a plain run, since they may grow far past where they start."""
    times = np.linspace(model.start, model.end.guess, _SAMPLES)
    controls = {c.name: Signal.steps(times[[0, -1]], [default_level(model, c)]) for c in model.controls}
    run = sketched(model, Policy(controls, {p.name: p.guess for p in model.parameters}, times[-1]), times)
    return {} if run is None else dict(zip(model.state_names, run.states[:, run.index(times)], strict=True))


def bound_constraints(model: Model, implied: bool) -> list[Constraint]:
    """The states' bounds as path constraints; those that the equations imply only if asked."""
    constraints = []
    for state, positive in zip(model.states, stays_positive(model), strict=True):
        lower = -np.inf if positive and state.lower <= 0 and not implied else state.lower
        field = f"states.{state.name}"
        constraints += Constraint.bounds(field, state.name, lower, state.upper, Kind.STATE_BOUND)
    return constraints


@lru_cache(maxsize=16)
def path_constraints(model: Model) -> tuple[Constraint, ...]:
    """What a solver must impose at all times."""
    return (*model.path, *bound_constraints(model, implied=False))


def state_sizes(states: np.ndarray) -> np.ndarray:
    """Each row's largest magnitude. A state that never leaves zero borrows the least of the others."""
    sizes = np.abs(states).max(axis=1)
    moving = sizes > 1e-100
    return np.where(moving, sizes, sizes[moving].min() if moving.any() else 1.0)


def local_sizes(model: Model, states: np.ndarray, leverage: np.ndarray | None = None) -> np.ndarray:
    """A scale for each state at each time. `leverage` is |costate| / |cost|, where it is known.

    A positive state is scaled by its own value, because an absolute tolerance would let a solver
    delete an epidemic while it is small. Where it is tiny and has no leverage, it is not chased.
    """
    sizes = state_sizes(states)[:, None]
    if leverage is None:  # then its later growth stands in for it
        later = np.maximum.accumulate(np.abs(states)[:, ::-1], axis=1)[:, ::-1]
        floor = 1e-6 * sizes * (np.abs(states) + 1e-300) / (later + 1e-300)
        floor = np.where(states == 0, 1e-6 * sizes, floor)
    else:
        floor = np.minimum(1e-3 * sizes, 1 / (leverage + 1e-300))
    local = np.maximum(np.abs(states), np.maximum(floor, 1e-60 * sizes))
    local[:, :-1] = np.maximum(local[:, :-1], 0.1 * local[:, 1:])  # a state that starts from zero
    logs = logarithmic(model)  # where there are logarithms, they stand for every state that can regrow
    chased = stays_positive(model) & states.any(axis=1) & ~logs.any()
    return np.where(chased[:, None], local, np.where(logs[:, None], 1.0, sizes))


def control_sizes(model: Model, values: Mapping[str, Any]) -> list[float]:
    sizes = []
    for control in model.controls:
        used = float(np.abs(values[control.name]).max())
        if control.bounded:
            span = control.upper - control.lower
            sizes.append(min(span, max(100 * used, 1e-3 * span) if used else span) or 1.0)
            continue
        # Otherwise: how much of it would move some state by that state's whole size.
        slopes = compute([gradient(rate, [control.name])[0] for rate in model.rates], values)
        reach = state_sizes(np.array([values[name] for name in model.state_names]))
        pull = np.nanmax(np.nan_to_num(np.abs(slopes), posinf=0).max(axis=1) / reach) * np.ptp(values["t"])
        sizes.append(max(used if used > 1e-9 else 1.0, 1 / pull if pull > 1e-15 else 0))
    return sizes


def unknown_size(unknown: Unknown, value: float) -> float:
    """Its value, unless that is so far under its guess that it may stand for zero."""
    if unknown.log and value > 0:
        return value
    span = unknown.upper - unknown.lower
    stated = abs(unknown.guess) or (span if 0 < span < np.inf else 1.0)
    return max(abs(value), min(_AS_ZERO * stated if value else stated, unknown.grain))


def _spread(expression: Expr, values: Mapping[str, Any], sizes: Mapping[str, float]) -> float:
    """How far `expression` moves when each name moves by its size."""
    names = sorted(names_in([expression]) & sizes.keys())
    slopes = np.nan_to_num(np.abs(compute(gradient(expression, names), values)), posinf=0)
    return float(sum(np.max(slope) * sizes[name] for name, slope in zip(names, slopes, strict=True)))


def constraint_size(constraint: Constraint, values: Mapping[str, Any], sizes: Mapping[str, float]) -> float:
    """What a violation is relative to: the stated limit, or where that is zero, the size of the terms."""
    sides = (constraint.left, constraint.right)
    limits = [abs(side.value) for side in sides if side.is_number and side.value]
    spread = _spread(constraint.excess, values, sizes)
    return max(limits[0], 1e-4 * spread) if limits else spread or 1.0


def sizes_of(*groups: Mapping[str, Any]) -> dict[str, float]:
    """The largest magnitude that each name takes."""
    sizes: dict[str, float] = {}
    for group in groups:
        for name, value in group.items():
            sizes[name] = max(sizes.get(name, 0.0), float(np.abs(value).max()))
    return sizes


def least_misfit(model: Model) -> float:
    """The size of a fit's cost where that is near zero: a perfect fit, or a likelihood near 1."""
    sizes = [
        _LOSS_EACH * len(s.seen) if s.noise.exact else _PERFECT * float(np.sum((s.seen / s.deviations) ** 2))
        for s in model.series
    ]
    return max(sum(sizes), _TINY_MISFIT)


def cost_size(model: Model, objective: float, final: Mapping[str, Any], sizes: Mapping[str, float]) -> float:
    """What `tol` is relative to: |objective|, with a floor for an optimum at or near zero."""
    if model.series:
        return max(abs(objective), least_misfit(model))
    terms = _spread(model.objective, final, {name: sizes[name] for name in model.integrals})
    reach = _spread(model.objective, final, {name: sizes[name] for name in model.state_names})
    size = max(abs(objective), 1e-3 * terms, 1e-7 * reach)
    floor = _zero_cost(model)
    return 1.0 if np.isnan(size) else size if size > 1e-3 * floor else floor


@lru_cache(maxsize=16)
def _zero_cost(model: Model) -> float:
    """The size given to a cost that can be made zero: a millionth of an ordinary one, and at most 1e-6."""
    values = random_points(model, _initial_sizes(model), stays_positive(model))
    totals = compute(list(model.integrals.values()), values) * (model.end.guess - model.start)
    costs = np.abs(compute([model.objective], values | dict(zip(model.integrals, totals, strict=True))))
    ordinary = costs[np.isfinite(costs) & (costs > 0)]
    return 1e-6 * min(float(np.median(ordinary)), 1.0) if len(ordinary) else 1e-6
