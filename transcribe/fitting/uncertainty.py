"""What the data say about a fit's parameters, and plainly what they do not."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from transcribe.fitting import cautions
from transcribe.fitting.bands import bands, linear_draws, residuals
from transcribe.fitting.confounding import mirrored
from transcribe.fitting.estimate import DOUBTFUL, Estimate
from transcribe.fitting.forecast import forecast
from transcribe.fitting.information import inflation
from transcribe.fitting.profiles import End, Profile, Profiler
from transcribe.fitting.rivals import Minima, minima
from transcribe.options import Options
from transcribe.records.record import Record
from transcribe.screening.findings import Screening
from transcribe.screening.readings import Reading
from transcribe.solving.answer import Answer
from transcribe.statement.observations import DataSummary
from transcribe.watch import Watch

_TIME_SHARE = 0.7  # of the time that is left, for profiles and then draws: the record is still to be written
_PATIENCE = 60.0  # seconds for profiles with no time limit, or as long as the fit took


def with_uncertainty(
    record: Record, answer: Answer, best: Estimate, data: DataSummary, options: Options, watch: Watch
) -> Record:
    model, names, found, every = best.model, best.names, best.found, minima(answer, best)
    clock = watch.share(_TIME_SHARE, math.inf if options.time_limit else max(_PATIENCE, watch.elapsed))
    profiles, loose, late = _probed(record, answer, best, every, options, clock)
    undetermined = cautions.undetermined(best, profiles, loose)
    warnings = [*every.warnings, *undetermined.values(), *cautions.weak_combinations(names, found)]
    warnings += [*cautions.about_limits(best), *cautions.about_noise(best, data.cumulative)]
    warnings += cautions.about_profiles(profiles, late)
    fit = {
        "free": names,
        "observations": len(best.data.residuals),
        "degrees_of_freedom": best.freedom,
        "reduced_chi2": best.reduced,
        "variance_factor": best.noise,
        "likelihood": {series.name: series.noise.name for series in model.series} if best.exact else None,
        "log_likelihood": best.log_likelihood,
        "aic": best.aic,
        "intervals": _intervals(best, every),
        "profiles": {name: profile.to_dict() for name, profile in profiles.items()},
        "correlations": found.correlations.tolist(),
        "covariance": found.covariance.tolist(),
        "eigenvalues": found.eigenvalues.tolist(),
        "eigenvectors": found.eigenvectors.tolist(),
        "undetermined": list(undetermined),
        "untouched": [name for name, idle in zip(names, best.untouched, strict=True) if idle],
        "on_bounds": list(best.resting),
        "profile_threshold": best.threshold,
        "minima": every.listed,
        "screening": answer.screening and _screening(answer.screening),
        "forecast": None,
    }
    first: list[str] = []
    if options.forecast:
        problem, clock = record.problem, watch.share(_TIME_SHARE)
        ahead, doubts = forecast(problem, best, profiles, every, undetermined, options, data.origin, clock)
        first = [*dict.fromkeys(caution for each in ahead.values() for caution in each["cautions"])]
        fit["forecast"] = ahead
        warnings += [*doubts, *cautions.about_coverage(ahead)]
    return replace(
        record,
        standard_errors=best.errors,
        fit=fit,
        warnings=(*first, *record.warnings, *warnings),
        other_solutions=tuple(minimum["objective"] for minimum in every.listed[1:]),
        curves={reading.series.name: _curves(best, reading, options.seed) for reading in best.readings},
    )


def _screening(screening: Screening) -> dict[str, Any]:
    return {
        "shared_by_backends": True,
        "starts": screening.starts,
        "dropped": screening.starts - len(screening.reached),
        "objectives": list(screening.reached),
        "seconds": screening.seconds,
    }


def _intervals(best: Estimate, every: Minima) -> dict[str, list[float]]:
    each = [estimate.intervals for estimate in (best, *every.inside)]
    ends = {name: np.array([intervals[name] for intervals in each]) for name in best.names}
    return {name: [float(rows[:, 0].min()), float(rows[:, 1].max())] for name, rows in ends.items()}


def _probed(
    record: Record, answer: Answer, best: Estimate, every: Minima, options: Options, watch: Watch
) -> tuple[dict[str, Profile], dict[str, str], bool]:
    """Profiles; why some parameters are looser than these say; and whether time ran out."""
    profiles: dict[str, Profile] = {}
    if not best.names:
        return profiles, {}, False
    profiler, loose = Profiler(best, [rival.values for rival in every.rivals], options.seed, watch), {}
    weighted = [(rows.residuals, rows.matrix / np.sqrt(best.noise)) for rows in best.rows]
    factors = inflation(best.found, weighted)
    mirrors = mirrored(record.problem, answer.candidate.policy, best.readings) if watch.remaining > 0 else {}
    # How far χ² can rise before the misfit is more than the noise explains.
    misses = best.data.residuals @ best.data.residuals / best.noise
    spare = best.freedom + 2 * np.sqrt(2 * max(best.freedom, 0)) - misses
    for index, name in enumerate(best.names):
        share = best.found.errors[index] / best.sizes[index]
        wanted = options.profile or DOUBTFUL < share <= 1 or (options.forecast and index == best.loosest)
        if share > 0 and wanted:
            profiles[name] = profiler.profile(index)
        doubted = factors[index] > 1 and share <= 1 and share * np.sqrt(factors[index]) > 2 * DOUBTFUL
        if name in mirrors and profiler.tenfold_fits(index, max(spare, best.threshold)):
            cause = f"they bear on it only together with {mirrors[name]}, whose value is assumed"
            loose[name] = f"{cause}, and ten times this estimate still fits within the noise"
        elif doubted and profiler.tenfold_fits(index, factors[index] * best.threshold):
            allowance = "once the dependence between residuals is allowed for"
            loose[name] = f"ten times this estimate fits as well, {allowance}"
    unfinished = any(End.UNKNOWN in profile.ends for profile in profiles.values())
    return profiles, loose, watch.remaining <= 0 and (unfinished or not profiles)


def _curves(best: Estimate, fitted: Reading, seed: int) -> dict[str, Any]:
    """The model, its bands and its sensitivities: between observations too, unless these are increments."""
    series, drawn = fitted.series, fitted
    if np.array_equal(series.before, series.times):
        times = best.local.run.times
        given = None if series.given is None else np.interp(times, series.times, series.given)
        dense = replace(series, times=times, before=times, seen=np.ones(len(times)), given=given)
        drawn = best.local.reading(dense)
    band = bands(best, series, [linear_draws(best, series, drawn)], drawn.mean, seed)
    return {
        "times": series.times,
        "seen": series.seen,
        "residuals": residuals(fitted, best.noise),
        "t": drawn.series.times,
        "model": drawn.mean,
        "model_band": band.model,
        "data_band": band.data,
        "sensitivities": drawn.mean_slopes * best.sizes,
    }
