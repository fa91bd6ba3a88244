"""Plain warnings about what a fit's data do not determine, and about its noise."""

from collections.abc import Collection, Mapping

import numpy as np

from transcribe.fitting.information import Information, lag_correlation
from transcribe.fitting.profiles import Profile
from transcribe.statement.model import Model


def resting(model: Model, estimate: np.ndarray, sizes: np.ndarray) -> dict[str, str]:
    """The parameters that rest on a bound, and on which."""
    return {
        unknown.name: side
        for unknown, value, size in zip(model.parameters, estimate, sizes, strict=True)
        for side, bound in (("lower", unknown.lower), ("upper", unknown.upper))
        if unknown.free and abs(value - bound) < 1e-4 * size
    }


def undetermined(
    names: list[str],
    found: Information,
    profiles: Mapping[str, Profile],
    bounded: Mapping[str, str],
    loose: Mapping[str, str],
) -> dict[str, str]:
    """A warning for each such parameter. `loose` holds the reasons that were found by refitting."""
    reasons = {}
    for name, error, size in zip(names, found.errors, found.sizes, strict=True):
        profile = profiles.get(name)
        ends = {"lower": profile.lower, "upper": profile.upper} if profile else {}
        open_sides = [side for side, end in ends.items() if end is None and bounded.get(name) != side]
        if open_sides and profile:
            span = f"{profile.values[0]:.3g} to {profile.values[-1]:.3g}"
            reasons[name] = f"they set no {' and no '.join(open_sides)} limit on it (tried from {span})"
        elif not np.isfinite(error):
            reasons[name] = "other parameters can make up for a change of it, or it has no effect"
        elif error > size and name not in bounded:
            reasons[name] = f"its standard error, {error:.2g}, is larger than the estimate"
        elif name in loose:
            reasons[name] = loose[name]
    remedy = "Fix it with --set, give it a prior, or observe more."
    return {
        name: f"{name} is not determined by the data: {reason}. {remedy}" for name, reason in reasons.items()
    }


def weak_combinations(names: list[str], found: Information) -> list[str]:
    warnings = []
    for eigenvalue, direction in zip(found.eigenvalues, found.eigenvectors, strict=True):
        parts = [(weight, name) for weight, name in zip(direction, names, strict=True) if abs(weight) > 0.15]
        if eigenvalue < 1 and len(parts) > 1:  # a move of 100 % along it raises χ² by less than 1
            change = " ".join(f"{weight * np.sign(parts[0][0]):+.2f} {name}" for weight, name in parts)
            warnings.append(f"This combination of relative changes is not determined by the data: {change}.")
    return warnings


def about_small_counts(model: Model) -> list[str]:
    return [
        f"Most counts of {series.name} are under 10. Weights taken from such counts pull the fit below the "
        "data, by up to one count an observation. Add them up over longer periods."
        for series in model.series
        if np.median(series.seen) < 10
    ]


def about_noise(
    residuals: Mapping[str, np.ndarray], cumulative: Collection[str], reduced: float | None, freedom: int
) -> list[str]:
    """`reduced` is None where the noise was estimated from the residuals, and so fits them."""
    if freedom <= 0:
        return [
            "There are no more observations than free parameters, so the noise cannot be judged. Observe "
            "more, or fix some."
        ]
    warnings = []
    if reduced is not None and reduced > 1 + 3 * np.sqrt(2 / freedom):
        warnings.append(
            f"Reduced χ² is {reduced:.3g}: the misfit is larger than the stated noise, so the standard "
            f"errors are too small by a factor of {np.sqrt(reduced):.2g} or more."
        )
    for name, values in residuals.items():
        if name in cumulative:
            warnings.append(
                f"{name} is cumulative. If each value adds to the last, its errors are not independent and "
                f"the standard errors are optimistic: fit its differences with --increments {name}."
            )
        elif lagged := lag_correlation(values):
            warnings.append(
                f"The residuals of {name} are not independent (lag-1 correlation {lagged:.2f}), so the "
                "standard errors are optimistic."
            )
    return warnings
