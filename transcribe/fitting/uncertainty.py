"""What the data say about a fit's parameters, and plainly what they do not."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
from scipy.special import stdtrit

from transcribe.fitting import cautions
from transcribe.fitting.confounding import mirrored
from transcribe.fitting.information import Information, inflation, information
from transcribe.fitting.profiles import Profile, Profiler
from transcribe.fitting.residuals import Linearisation, constraint_rows, linearised, prior_rows
from transcribe.ode.scales import unknown_size
from transcribe.options import Options
from transcribe.records.record import Record
from transcribe.solving.answer import Answer
from transcribe.statement.model import Series
from transcribe.statement.observations import DataSummary
from transcribe.watch import OutOfTime, Watch

_Z95 = 1.959963984540054
_DOUBTFUL = 0.25  # a relative standard error from which the linear picture is checked by a profile


def with_uncertainty(
    record: Record, answer: Answer, data: DataSummary, options: Options, watch: Watch
) -> Record:
    model, names, stated = answer.model, answer.model.parameter_names, record.problem.to_dict()["fit"]
    if not names:
        return record
    estimate = np.array([answer.candidate.policy.parameters[name] for name in names])
    sizes = np.array([unknown_size(*pair) for pair in zip(model.parameters, estimate, strict=True)])
    local = linearised(model, estimate, record.trajectory["t"])
    residuals, matrix = local.weighted()
    constraints = constraint_rows(model, estimate)
    held = [slopes for _, equality, _, slopes in constraints if equality]
    held += [np.eye(len(names))[k] for k, unknown in enumerate(model.parameters) if not unknown.free]
    freedom = len(residuals) - len(names) + len(held)
    reduced = float(residuals @ residuals / freedom) if freedom > 0 else np.nan
    # With no variance given, the unit weights say nothing of the noise, so the residuals must.
    counts = stated.get("noise") == "poisson"
    estimated = not counts and "variance" not in stated and freedom > 0
    noise, quantile = (max(reduced, 1e-300), float(stdtrit(freedom, 0.975))) if estimated else (1.0, _Z95)
    matrix = matrix / np.sqrt(noise)
    found = information(np.vstack([matrix, prior_rows(model, estimate)[1]]), sizes, np.array(held))
    cuts = np.cumsum([len(series.times) for series in model.series])[:-1]
    factors = inflation(found, list(zip(np.split(residuals, cuts), np.split(matrix, cuts), strict=True)))
    profiler = Profiler(model, estimate, sizes, noise, quantile**2, watch)
    mirrors = mirrored(record.problem, answer.candidate.policy, residuals, matrix)
    spare = freedom + 2 * np.sqrt(2 * max(freedom, 0)) - residuals @ residuals / noise
    profiles, loose, finished = _probed(profiler, found, factors, mirrors, spare, options.profile)
    bounded = cautions.resting(model, estimate, sizes)
    undetermined = cautions.undetermined(names, found, profiles, bounded, loose)
    warnings = [*undetermined.values(), *cautions.weak_combinations(names, found)]
    limits = [f"{name} rests on its {side} bound" for name, side in bounded.items()]
    limits += [
        f"{name} is binding"
        for name, equality, excess, slopes in constraints
        if not equality and excess > -1e-6 * (np.abs(slopes) @ sizes)
    ]
    warnings += [
        f"{limit}: that sets the estimate, not the data, so the standard error is only a guide."
        for limit in limits
    ]
    by_series = dict(zip([series.name for series in model.series], np.split(residuals, cuts), strict=True))
    warnings += cautions.about_noise(
        by_series, data.cumulative if counts else (), None if estimated else reduced, freedom
    )
    warnings += cautions.about_small_counts(model) if counts else []
    if not finished:
        warnings.append(
            "The time limit cut the profiles short, so some intervals and warnings may be missing."
        )
    reach = quantile * found.errors
    fit = {
        "free": names,
        "observations": len(residuals),
        "degrees_of_freedom": freedom,
        "reduced_chi2": reduced,
        "variance_factor": noise,
        "intervals": dict(
            zip(names, np.column_stack([estimate - reach, estimate + reach]).tolist(), strict=True)
        ),
        "profiles": {name: asdict(profile) for name, profile in profiles.items()},
        "correlations": found.correlations.tolist(),
        "covariance": found.covariance.tolist(),
        "eigenvalues": found.eigenvalues.tolist(),
        "eigenvectors": found.eigenvectors.tolist(),
        "undetermined": list(undetermined),
        "on_bounds": list(bounded),
        "profile_threshold": quantile**2,
    }
    errors = {name: float(e) if np.isfinite(e) else None for name, e in zip(names, found.errors, strict=True)}
    curves = {series.name: _curves(series, local, found, noise, quantile) for series in model.series}
    return replace(
        record, standard_errors=errors, fit=fit, warnings=(*record.warnings, *warnings), curves=curves
    )


def _probed(
    profiler: Profiler,
    found: Information,
    factors: np.ndarray,
    mirrors: dict[str, str],
    spare: float,
    every: bool,
) -> tuple[dict[str, Profile], dict[str, str], bool]:
    """Profiles; why some parameters are looser than these say; and whether time allowed it all.

    `spare` is how far χ² can rise before the misfit is more than the noise explains.
    """
    profiles, loose = {}, {}
    try:
        for index, name in enumerate(profiler.model.parameter_names):
            share = found.errors[index] / found.sizes[index]
            if share > 0 and (every or _DOUBTFUL < share <= 1):
                profiles[name] = profiler.profile(index, found.errors[index])
            doubted = factors[index] > 1 and share <= 1 and share * np.sqrt(factors[index]) > 2 * _DOUBTFUL
            if name in mirrors and profiler.tenfold_fits(index, max(spare, profiler.threshold)):
                loose[name] = (
                    f"they bear on it only together with {mirrors[name]}, whose value is assumed, and ten "
                    "times this estimate still fits within the noise"
                )
            elif doubted and profiler.tenfold_fits(index, factors[index] * profiler.threshold):
                loose[name] = (
                    "ten times this estimate fits as well, once the dependence between residuals is "
                    "allowed for"
                )
    except OutOfTime:
        return profiles, loose, False
    return profiles, loose, True


def _curves(
    series: Series, local: Linearisation, found: Information, noise: float, quantile: float
) -> dict[str, Any]:
    """The model, its band and its sensitivities: between observations too, unless these are increments."""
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
