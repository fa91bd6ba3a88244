"""What the data say about a fit's parameters, and plainly what they do not."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from scipy.special import stdtrit

from transcribe.numerics.options import Options
from transcribe.numerics.scales import unknown_size
from transcribe.numerics.watch import OutOfTime, Watch
from transcribe.statement.model import Model, Series
from transcribe.statement.observations import DataSummary
from transcribe.studies.answer import Answer
from transcribe.studies.profiles import Profile, Profiler
from transcribe.studies.record import Record
from transcribe.studies.residuals import Linearisation, constraint_rows, linearised, prior_rows

_Z95 = 1.959963984540054
_NO_INFORMATION = 1e-7  # a singular value this far under the largest is the integrator's noise
_DOUBTFUL = 0.2  # a relative standard error from which the linear picture is checked by a profile


@dataclass(frozen=True, eq=False)
class Information:
    """The information matrix SᵀΣ⁻¹S in relative units: each parameter is divided by its `sizes` entry."""

    sizes: np.ndarray
    eigenvalues: np.ndarray  # rising
    eigenvectors: np.ndarray  # one a row
    covariance: np.ndarray  # in the parameters' own units, along the directions that hold information
    errors: np.ndarray  # infinite for a parameter that takes part in a direction that holds none


def information(matrix: np.ndarray, sizes: np.ndarray, held: np.ndarray) -> Information:
    """`held` has a row for each direction in which an equality constraint allows no move."""
    rank = np.linalg.matrix_rank(held * sizes) if len(held) else 0
    basis = np.linalg.svd(held * sizes)[2][rank:] if len(held) else np.eye(len(sizes))
    scaled = np.vstack([np.nan_to_num(matrix * sizes) @ basis.T, np.zeros((len(basis), len(basis)))])
    _, singular, directions = np.linalg.svd(scaled, full_matrices=False)
    singular, directions = singular[::-1], (directions @ basis)[::-1]
    blind = singular <= _NO_INFORMATION * singular.max(initial=0)
    spread = directions[~blind] / singular[~blind, None] * sizes
    errors = np.where(
        np.abs(directions[blind]).max(axis=0, initial=0) > 1e-3, np.inf, np.linalg.norm(spread, axis=0)
    )
    return Information(sizes, singular**2, directions, spread.T @ spread, errors)


def with_uncertainty(
    record: Record, answer: Answer, data: DataSummary, options: Options, watch: Watch
) -> Record:
    model, names = answer.model, answer.model.parameter_names
    if not names:
        return record
    estimate = np.array([answer.candidate.policy.parameters[name] for name in names])
    sizes = np.array(
        [unknown_size(unknown, value) for unknown, value in zip(model.parameters, estimate, strict=True)]
    )
    local = linearised(model, estimate, record.trajectory["t"])
    residuals, matrix = local.weighted()
    constraints = constraint_rows(model, estimate)
    held = [slopes for _, equality, _, slopes in constraints if equality]
    held += [np.eye(len(names))[k] for k, unknown in enumerate(model.parameters) if not unknown.free]
    freedom = len(residuals) - len(names) + len(held)
    reduced = float(residuals @ residuals / freedom) if freedom > 0 else np.nan
    stated = record.problem.to_dict()["fit"]
    # With no variance given, the unit weights say nothing of the noise, so the residuals must.
    estimated = stated.get("noise") != "poisson" and "variance" not in stated and freedom > 0
    noise, quantile = (max(reduced, 1e-300), float(stdtrit(freedom, 0.975))) if estimated else (1.0, _Z95)
    found = information(
        np.vstack([matrix / np.sqrt(noise), prior_rows(model, estimate)[1]]), sizes, np.array(held)
    )
    profiles, warnings = {}, []
    try:
        profiler = Profiler(model, estimate, sizes, noise, quantile**2, watch)
        for index, name in enumerate(names):
            if found.errors[index] > 0 and (
                options.profile or found.errors[index] > _DOUBTFUL * sizes[index]
            ):
                profiles[name] = profiler.profile(index, found.errors[index])
    except OutOfTime:
        warnings.append(
            "The time limit passed before every profile was done, so some intervals and warnings may be "
            "missing."
        )
    resting = _resting(model, estimate, sizes)
    undetermined = _undetermined(model, found, profiles, resting)
    warnings += undetermined.values()
    warnings += _weak_combinations(names, found)
    warnings += [
        f"{name} rests on its {side} bound: the bound sets it, not the data, and its standard error is "
        "only a guide."
        for name, side in resting.items()
    ]
    warnings += [
        f"{name} is binding: the constraint sets the estimates in it, and their standard errors are only a "
        "guide."
        for name, equality, excess, slopes in constraints
        if not equality and excess > -1e-6 * (np.abs(slopes) @ sizes)
    ]
    warnings += _noise_warnings(
        model, local, data, reduced, freedom, estimated, stated.get("noise") == "poisson"
    )
    deviations = np.sqrt(np.diag(found.covariance))
    with np.errstate(all="ignore"):
        correlations = np.where(
            np.isfinite(np.outer(found.errors, found.errors)),
            found.covariance / np.outer(deviations, deviations),
            np.nan,
        )
    fit = {
        "free": names,
        "observations": len(residuals),
        "degrees_of_freedom": freedom,
        "reduced_chi2": reduced,
        "variance_factor": noise,
        "intervals": {
            n: [v - quantile * e, v + quantile * e]
            for n, v, e in zip(names, estimate.tolist(), found.errors.tolist(), strict=True)
        },
        "profiles": {name: asdict(profile) for name, profile in profiles.items()},
        "correlations": correlations.tolist(),
        "covariance": found.covariance.tolist(),
        "eigenvalues": found.eigenvalues.tolist(),
        "eigenvectors": found.eigenvectors.tolist(),
        "undetermined": list(undetermined),
        "on_bounds": list(resting),
        "profile_threshold": quantile**2,
    }
    errors = {
        name: float(error) if np.isfinite(error) else None
        for name, error in zip(names, found.errors, strict=True)
    }
    curves = {series.name: _curves(series, local, found, noise, quantile) for series in model.series}
    return replace(
        record, standard_errors=errors, fit=fit, warnings=(*record.warnings, *warnings), curves=curves
    )


def _resting(model: Model, estimate: np.ndarray, sizes: np.ndarray) -> dict[str, str]:
    return {
        unknown.name: f"{side} ({bound:g})"
        for unknown, value, size in zip(model.parameters, estimate, sizes, strict=True)
        for side, bound in (("lower", unknown.lower), ("upper", unknown.upper))
        if unknown.free and abs(value - bound) < 1e-4 * size
    }


def _undetermined(
    model: Model, found: Information, profiles: dict[str, Profile], resting: dict[str, str]
) -> dict[str, str]:
    reasons = {}
    for name, error, size in zip(model.parameter_names, found.errors, found.sizes, strict=True):
        profile = profiles.get(name)
        ends = {"lower": profile.lower, "upper": profile.upper} if profile else {}
        open_sides = [
            side for side, end in ends.items() if end is None and not resting.get(name, "").startswith(side)
        ]
        if open_sides and profile:
            span = f"{profile.values[0]:.3g} to {profile.values[-1]:.3g}"
            reasons[name] = f"they set no {' and no '.join(open_sides)} limit on it (tried from {span})"
        elif not np.isfinite(error):
            reasons[name] = "a change of it can be made up for by other parameters, or has no effect"
        elif error > size and name not in resting:
            reasons[name] = f"its standard error is {error / size:.2g} times its size"
    remedy = "Fix it with --set, give it a prior, or observe more."
    return {
        name: f"{name} is not determined by the data: {reason}. {remedy}" for name, reason in reasons.items()
    }


def _weak_combinations(names: list[str], found: Information) -> list[str]:
    warnings = []
    for eigenvalue, direction in zip(found.eigenvalues, found.eigenvectors, strict=True):
        parts = [(weight, name) for weight, name in zip(direction, names, strict=True) if abs(weight) > 0.15]
        if eigenvalue < 1 and len(parts) > 1:  # a move of 100 % along it raises χ² by less than 1
            change = " ".join(f"{weight * np.sign(parts[0][0]):+.2f} {name}" for weight, name in parts)
            warnings.append(f"This combination of relative changes is not determined by the data: {change}.")
    return warnings


def _noise_warnings(
    model: Model,
    local: Linearisation,
    data: DataSummary,
    reduced: float,
    freedom: int,
    estimated: bool,
    counts: bool,
) -> list[str]:
    if freedom <= 0:
        return [
            "There are no more observations than free parameters, so the noise cannot be judged. Observe "
            "more, or fix some."
        ]
    warnings = []
    if not estimated and reduced > 1 + 3 * np.sqrt(2 / freedom):
        warnings.append(
            f"Reduced χ² is {reduced:.3g}: the misfit is larger than the stated noise, so the standard "
            f"errors are too small by a factor of {np.sqrt(reduced):.2g} or more."
        )
    for series in model.series:
        scaled = (series.predicted(local.run.at) - series.seen) / np.sqrt(series.variance)
        lagged = scaled[1:] @ scaled[:-1] / (scaled @ scaled + 1e-300)
        if series.name in data.cumulative and counts:
            warnings.append(
                f"{series.name} is cumulative. If each value adds to the last, its errors are not "
                "independent and the standard errors are optimistic: fit its differences with "
                f"--increments {series.name}."
            )
        elif len(scaled) >= 10 and lagged > max(0.5, 3 / np.sqrt(len(scaled))) and reduced > 1e-8:
            warnings.append(
                f"The residuals of {series.name} are not independent (lag-1 correlation {lagged:.2f}), so "
                "the standard errors are optimistic."
            )
    return warnings


def _curves(
    series: Series, local: Linearisation, found: Information, noise: float, quantile: float
) -> dict[str, Any]:
    """The model with its band and sensitivities: between the observations too, unless these are increments."""
    times = local.run.times
    drawn = series if np.any(series.before != series.times) else replace(series, times=times, before=times)
    values, slopes = local.predicted(drawn)
    variance = np.einsum("op,pq,oq->o", slopes, found.covariance, slopes)
    scatter = noise * np.interp(drawn.times, series.times, series.variance)
    return {
        "times": series.times,
        "seen": series.seen,
        "residuals": (series.seen - series.predicted(local.run.at)) / np.sqrt(noise * series.variance),
        "t": drawn.times,
        "model": values,
        "band": quantile * np.sqrt(np.maximum(variance, 0)),
        "scatter": quantile * np.sqrt(np.maximum(variance, 0) + scatter),
        "sensitivities": slopes * found.sizes,
    }
