"""The classroom method: u ← clip(u − ρ∇L), with ρ divided by 1.3 until the cost falls."""

import numpy as np

from transcribe.methods.indirect.descent import TINY, Search, augmented_lagrangian

_SHRINK = 1.3  # as the handout has it
_TRIES = 100  # they shrink the step by 1e11, into rounding
_FIRST_STEP = 10  # times the step across a range: ρ only ever shrinks, so it begins too long
_LEAST_SIZE = 0.1  # in z, of an unbounded entry that starts from zero


def step_per_unit(search: Search) -> np.ndarray:
    """What turns the gradient in z into a step of ρ = 1 along the gradient as a function of time."""
    choices = search.shooting.choices
    return search.shooting.size / (choices.scale**2 * choices.duration)


def step_across(search: Search, direction: np.ndarray) -> float:
    """The ρ at which the steepest entry moves by its own size."""
    spans = search.shooting.choices.upper - search.shooting.choices.lower
    sizes = np.where(np.isfinite(spans), spans, np.abs(search.z).max() + _LEAST_SIZE)
    return float(1 / (np.max(np.abs(direction) / sizes, initial=0) + TINY))


def _descend(search: Search) -> None:
    sweep = search.shooting.at(search.z)
    merit = search.merit(sweep)
    while True:
        direction = search.slope(sweep) * step_per_unit(search)
        search.step = rho = search.step or _FIRST_STEP * step_across(search, direction)
        for _ in range(_TRIES):
            z = search.clipped(search.z - rho * direction)
            sweep = search.shooting.at(z)
            if search.merit(sweep) < merit:
                break
            rho /= _SHRINK
        else:
            return
        change, merit = merit - search.merit(sweep), search.merit(sweep)
        search.accept(z, sweep.cost)
        if change < search.tol * abs(merit):
            return


def projected_gradient(search: Search) -> None:
    augmented_lagrangian(search, _descend)
