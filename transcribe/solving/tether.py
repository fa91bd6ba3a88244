"""Keep a fit's parameters near where they are, as Levenberg-Marquardt's damping does.

Newton's own steps can leap into another valley, or lose their way in a long, flat, curved one.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from transcribe.methods.candidate import Candidate
from transcribe.ode.guesses import simulated_guess
from transcribe.ode.scales import unknown_size
from transcribe.statement.expression import ZERO, symbol
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy

# A price is what doubling a parameter costs, as a share of the misfit.
_FIRST_PRICE = 0.03  # enough to stay in the guess's valley, and little enough to reach its floor
_WALKING_PRICE = 1e-2
_DEAREST, _NEGLIGIBLE = 10, 1e-4  # above the one nothing moves; under the other the tether is slack
_TIGHTEN, _SLACKEN = 8, 4  # not powers of each other, so that prices do not cycle
_ARRIVED = 3e-5  # a step that gains a smaller share of the misfit
_STILL = 1e-10  # and one that gains this share is rounding
_MOST_STEPS = 40


def _tethered(model: Model, centre: Policy, price: float) -> Model:
    values = centre.parameters
    moves = [(symbol(p.name) - values[p.name]) / unknown_size(p, values[p.name]) for p in model.parameters]
    return replace(model, objective=model.objective + price * sum((move**2 for move in moves), ZERO))


def held_near(model: Model, start: Policy) -> Model | None:
    """The fit tethered to `start`; None where the misfit there sets no price."""
    cost = simulated_guess(model, start, np.empty(0)).objective
    return _tethered(model, start, _FIRST_PRICE * cost) if 0 < cost < np.inf else None


def in_short_steps(
    model: Model, last: Candidate, solve: Callable[[Model, Candidate], Candidate]
) -> Candidate:
    """Solve from `last`; if that fails, walk along the valley on a tether and try again from there."""
    found, price = solve(model, last), _WALKING_PRICE
    for _ in range(_MOST_STEPS):
        if found.converged or price > _DEAREST:
            break
        step = solve(_tethered(model, last.policy, price * abs(last.objective)), last)
        if not step.converged:
            price *= _TIGHTEN
            continue
        gain = abs(last.objective - step.objective)
        if gain < _STILL * abs(last.objective) and price < _NEGLIGIBLE:
            return step  # the valley's floor is level here, and a free step would only slide along it
        if gain < _ARRIVED * abs(last.objective) and price < _NEGLIGIBLE:
            found = solve(model, step)
        last, price = step, price / _SLACKEN
    return found
