"""The proximal point method for a fit: a term that keeps the parameters near where they are.

Newton's own steps can leave for another local optimum, or lose their way in a long, flat, curved valley.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from transcribe.methods.candidate import Candidate
from transcribe.methods.engine import Discretisation, Way
from transcribe.ode.guesses import simulated_guess
from transcribe.ode.scales import unknown_size
from transcribe.solving.attempts import Runner, Step
from transcribe.solving.starts import Start
from transcribe.statement.expression import ZERO, symbol
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy


@dataclass(frozen=True)
class ProximalSettings:
    """A weight is what doubling a parameter costs, as a share of the misfit."""

    first_weight: float = 0.03  # enough to stay in the guess's basin, and little enough to reach its floor
    first_tol: float = 1e-2  # that run only has to reach the basin
    weight: float = 1e-2  # of the first step along a valley
    heaviest: float = 10  # above it nothing moves
    negligible: float = 1e-4
    increase: float = 8  # of the weight, after a step that fails
    decrease: float = 4  # not a power of the increase, so that weights do not cycle
    arrived: float = 3e-5  # a step that gains a smaller share of the misfit
    still: float = 1e-10  # and one that gains this share is rounding
    steps: int = 40
    iterations: int = 50  # a step that needs more was too long


SETTINGS = ProximalSettings()


def applies(runner: Runner, model: Model) -> bool:
    return bool(model.series and model.parameters and runner.engine.newton)


def _with_term(model: Model, centre: Policy, weight: float) -> Model:
    values = centre.parameters
    moves = [(symbol(p.name) - values[p.name]) / unknown_size(p, values[p.name]) for p in model.parameters]
    return replace(model, objective=model.objective + weight * sum((move**2 for move in moves), ZERO))


def first_solution(runner: Runner, model: Model, start: Start, way: Way, tol: float) -> Candidate | None:
    """A fit's minimum in the basin of `start`, if the method applies and reaches one."""
    if start.close or not applies(runner, model):
        return None
    weight = SETTINGS.first_weight * simulated_guess(model, start.policy, np.empty(0)).objective
    if not 0 < weight < np.inf:
        return None
    held = _with_term(model, start.policy, weight)
    solve = partial(runner.engine.first, held, start.policy)
    found = runner.run(held, None, start.name, Step.PROXIMAL, [way], max(tol, SETTINGS.first_tol), solve)
    found = in_steps(runner, model, found, None, tol, Step.FIRST) if found.converged else found
    return found if found.converged else None


def in_steps(
    runner: Runner, model: Model, last: Candidate, grid: Discretisation | None, tol: float, step: Step
) -> Candidate:
    """Solve from `last`; if that fails, take proximal steps along the valley and try again from there."""
    solve = partial(runner.warm_start, grid=grid, tol=tol, retry=False, budget=SETTINGS.iterations)
    found, weight, taken = solve(model, last, step=step), SETTINGS.weight, 0
    while not found.converged and weight <= SETTINGS.heaviest and taken < SETTINGS.steps:
        size, taken = abs(last.objective), taken + 1
        following = solve(_with_term(model, last.policy, weight * size), last, step=Step.PROXIMAL)
        if not following.converged:
            weight *= SETTINGS.increase
            continue
        gain = abs(last.objective - following.objective) if weight < SETTINGS.negligible else np.inf
        if gain < SETTINGS.still * size:
            return following  # the valley's floor is level here, and a free step would only slide along it
        if gain < SETTINGS.arrived * size:
            found = solve(model, following, step=step)
        last, weight = following, weight / SETTINGS.decrease
    return found
