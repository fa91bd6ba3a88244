"""Where the descents of a screening begin."""

import numpy as np

from transcribe.screening.misfit import Misfit
from transcribe.screening.space import Space

_NEAR, _FAR = np.log(2), np.log(6)  # standard deviations of a coordinate
_DECADES = np.log(10) * np.array([k * side for k in range(1, 13) for side in (-1, 1)])
_ABSURD = np.log(100)  # the typical error of a guess that says nothing of its parameters' sizes
_CLEARLY = 0.8  # of the error: what a further power of ten must leave, or a parameter would run to zero
_RESCALINGS = 2  # parameters that may be in other units than their guesses


def drawn(space: Space, centre: np.ndarray, random: np.random.Generator, wide: bool) -> np.ndarray:
    """With `wide`, a parameter with both bounds may be anywhere between them."""
    z = centre + random.normal(0, _FAR if wide else _NEAR, len(centre))
    # Reflected, since a start on a bound often stays there.
    z = np.where(z > space.upper, 2 * space.upper - z, np.where(z < space.lower, 2 * space.lower - z, z))
    shares = random.uniform(size=len(centre))
    if wide:
        lower, upper = space.values(space.lower), space.values(space.upper)
        with np.errstate(all="ignore"):
            even = space.coordinates(lower + shares * (upper - lower))
            spanned = space.lower + shares * (space.upper - space.lower)
        # A range of many decades is meant as such. One from 0 is meant evenly, if the centre is of its size.
        to_zero = space.logs & ~space.floored
        z = np.where(space.boxed & ~to_zero, spanned, z)
        z = np.where(space.boxed & to_zero & (space.upper - centre < _ABSURD), even, z)
    return np.clip(z, space.lower, space.upper)


def hopped(
    space: Space, minimum: np.ndarray, centre: np.ndarray, index: int, random: np.random.Generator
) -> np.ndarray:
    """A minimum with one parameter drawn anew: about itself, unless it has run to a bound."""
    z, inside = minimum.copy(), space.lower[index] + _NEAR < minimum[index] < space.upper[index] - _NEAR
    z[index] = drawn(space, minimum if inside else centre, random, True)[index]
    return z


def sensible(misfit: Misfit) -> np.ndarray:
    """The guess. Where it is absurd, the best that other powers of ten of a parameter or two make of it."""
    space = misfit.space

    def error(z: np.ndarray) -> float:
        point = misfit.at(z, kindly=True)
        return np.inf if point is None else float(np.sqrt(point.unit))

    centre, least = space.guess, error(space.guess)
    if np.isinf(least) and (stiff := misfit.at(centre, True, True)):
        least = float(np.sqrt(stiff.unit))
    for _ in range(_RESCALINGS):
        if least < _ABSURD:
            break
        axes = np.eye(len(centre))[space.logs & space.free]
        trials = [centre + shift * axis for shift in _DECADES for axis in axes]
        for z in [z for z in trials if np.all((space.lower <= z) & (z <= space.upper))]:
            if (found := error(z)) < _CLEARLY * least:
                centre, least = z, found
    return centre
