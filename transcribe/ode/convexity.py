"""Find controls whose cost is concave, and replace that cost by its chord.

Where the dynamics are affine in a control and its cost lies above the chord between its bounds, the
Hamiltonian is least at a bound. The chord then has the same infimum and no spurious local minima.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from transcribe.ode.guesses import guess_policy, simulated_guess
from transcribe.ode.scales import path_constraints, random_points, state_sizes, stays_positive
from transcribe.statement.calculus import affine_in, gradient
from transcribe.statement.expression import ZERO, Expr, compute, names_in, substitute, symbol
from transcribe.statement.model import Control, Model

_TIMES = 9  # of the guess, for the states' orders of magnitude
# Of a control's range. Those near its ends catch a cost that is convex only there.
_SHARES = np.array([0.001, 0.03, 0.15, 0.3, 0.5, 0.7, 0.85, 0.97, 0.999])[:, None]
_LEAST_POINTS = 8  # at which the model is defined: fewer are no evidence of concavity
_ROUNDING = 1e-13  # of a term: a smaller bulge over its chord is none


@dataclass(frozen=True, eq=False)
class Relaxation:
    model: Model
    controls: tuple[str, ...]  # those that were convexified, and so are bang-bang


def relaxation(model: Model, held: bool = False) -> Relaxation | None:
    """None where no control has that structure. With `held` ones too, the relaxation is only a bound."""
    curved = [c for c, affine in zip(model.controls, model.affine, strict=True) if not affine]
    curved = [c for c in curved if c.bounded and c.lower < c.upper and (held or c.hold is None)]
    curved = [c for c in curved if not (c.levels or c.max_change)]
    if not curved or model.population:
        return None
    # Most costs are plainly not concave, which shows at the initial state without a simulation.
    points = random_points(model, state_sizes(model.initial_guess[:, None]), stays_positive(model))
    if all(_is_convex(model, control, points) for control in curved):
        return None
    run = simulated_guess(model, guess_policy(model), np.linspace(model.start, model.end.guess, _TIMES))
    points = random_points(model, state_sizes(run.states), stays_positive(model))
    final = points | dict(zip(model.integrals, np.nan_to_num(run.integrals[:, -1]), strict=True))
    found = []
    for control in curved:
        if _is_concave(model, control, points, final):
            model = with_chords(model, [control.name])
            found.append(control.name)
    return Relaxation(model, tuple(found)) if found else None


def with_chords(model: Model, names: Sequence[str]) -> Model:
    for control in (control for control in model.controls if control.name in names):
        model = model.rewritten(partial(_chords, control=control))
    return model


def _chords(terms: Sequence[Expr], control: Control) -> list[Expr]:
    share = (symbol(control.name) - control.lower) / (control.upper - control.lower)
    low, high = (substitute(terms, {control.name: bound}) for bound in (control.lower, control.upper))
    return [
        a + (b - a) * share if control.name in names_in(gradient(term, [control.name])) else term
        for term, a, b in zip(terms, low, high, strict=True)
    ]


def _is_convex(model: Model, control: Control, points: dict[str, Any]) -> bool:
    """Whether the objective, being a plain sum of integrals, curves upward in the control at every point."""
    prices = gradient(model.objective, model.integrals)
    if not all(price.is_number for price in prices):
        return False
    terms = zip(prices, model.integrals.values(), strict=True)
    cost = sum((price * integrand for price, integrand in terms), ZERO)
    curvature = gradient(gradient(cost, [control.name])[0], [control.name])
    return bool(np.all(compute(curvature, points) > 0))


def _is_concave(model: Model, control: Control, points: dict[str, Any], final: dict[str, Any]) -> bool:
    running = [*model.rates, *model.integrals.values()]
    forms = model.forms
    excesses = [*(constraint.excess for constraint in path_constraints(model)), *forms.peaks.values()]
    delayed = [name for name, (source, _) in forms.delayed.items() if source == control.name]
    # The bounds are otherwise not the only corners.
    if names_in(excesses) & {control.name, *delayed} or not all(affine_in(running, delayed)):
        return False
    inside = points | {control.name: control.lower + _SHARES * (control.upper - control.lower)}
    true, chord = compute(running, inside), compute(_chords(running, control), inside)
    usable = np.isfinite(true).all(axis=(0, 1)) & np.isfinite(chord).all(axis=(0, 1))
    if usable.sum() < _LEAST_POINTS:
        return False
    noise = _ROUNDING * np.abs(true).max(axis=1, keepdims=True)
    bulge = np.where(np.abs(true - chord) > noise, true - chord, 0)[..., usable]
    # A state that feeds back into nothing is a running total: a cost in all but name.
    read = [new for event in forms.events for new in event.sets.values()]
    read += [sampled for sampled, _ in forms.samples.values()]
    names = [*model.state_names, *model.integrals]
    feeding = names_in(model.undelayed([*running, *excesses, *read]))
    if any(name in feeding and row.any() for name, row in zip(names, bulge, strict=True)):
        return False
    strictly = False
    for expression, equality in [(model.objective, False), *((c.excess, c.equality) for c in model.terminal)]:
        prices = np.nan_to_num(compute(gradient(expression, names), final))[:, None, usable]
        raised = (prices * bulge).sum(axis=0)
        if raised.min() < 0 or (equality and raised.any()):
            return False
        strictly = strictly or bool(raised.any())
    return strictly
