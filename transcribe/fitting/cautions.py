"""Plain warnings about what a fit's data do not determine, and about its noise."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import bdtr

from transcribe.fitting.estimate import Estimate
from transcribe.fitting.information import Information, lag_correlation
from transcribe.fitting.profiles import End, Profile
from transcribe.screening.readings import Squared
from transcribe.statement.noise import LIKELIHOODS, CountSquares

_SIDES = ("lower", "upper")
_TAKES_PART = 0.15  # a parameter's weight in a combination
_BINDING = 1e-6  # of a constraint's reach
_FEW = 10  # a count under which its own weight misleads
_BIASED = 0.5  # standard errors: such a shift takes a 95 % interval down to 92 %
_BETTER = 0.5  # of χ²: more than an inner fit's own error
_NEGATIVE = 1e-6  # of the largest count: less is rounding
_ENOUGH_KEPT = 0.5  # of a forecast's draws
_UNLIKELY = 0.01  # the chance that a right band holds so few
_FIX_IT = "Fix it with --set, give it a prior, or observe more."


def _assumed(best: Estimate, name: str) -> str:
    """Where an untouched parameter has its value from."""
    index = best.names.index(name)
    unknown, value = best.model.parameters[index], best.values[index]
    if not best.assumed[index]:
        return f"{value:.4g}, from a prior"
    if value == unknown.guess:
        return f"its guess of {value:.4g}"
    return f"{value:.4g}, as it could not be put back at its guess"


def undetermined(best: Estimate, profiles: Mapping[str, Profile], loose: Mapping[str, str]) -> dict[str, str]:
    """A warning for each such parameter. `loose` holds the reasons that were found by refitting."""
    found, bounded = best.found, best.resting
    reasons = {}
    for index, (name, error, size) in enumerate(zip(best.names, found.errors, found.sizes, strict=True)):
        profile = profiles.get(name)
        ends = zip(_SIDES, profile.ends, strict=True) if profile else ()
        open_sides = [side for side, end in ends if end is End.OPEN and bounded.get(name) != side]
        if best.assumed[index]:
            reasons[name] = f"no observation depends on it, so it is left at {_assumed(best, name)}"
        elif best.untouched[index]:  # its prior says all that is known
            continue
        elif open_sides and profile:
            span = f"{min(profile.rises):.3g} to {max(profile.rises):.3g}"
            reasons[name] = f"they set no {' and no '.join(open_sides)} limit on it (tried from {span})"
        elif not np.isfinite(error):
            reasons[name] = "other parameters can make up for a change of it, or it has no effect"
        elif error > size and name not in bounded:
            reasons[name] = f"its standard error, {error:.2g}, is larger than the estimate"
        elif name in loose:
            reasons[name] = loose[name]
    return {name: f"{name} is not determined by the data: {why}. {_FIX_IT}" for name, why in reasons.items()}


def weak_combinations(names: list[str], found: Information) -> list[str]:
    warnings = []
    for eigenvalue, direction in zip(found.eigenvalues, found.eigenvectors, strict=True):
        parts = [part for part in zip(direction, names, strict=True) if abs(part[0]) > _TAKES_PART]
        if eigenvalue < 1 and len(parts) > 1:  # a move of 100 % along it raises χ² by less than 1
            change = " ".join(f"{weight * np.sign(parts[0][0]):+.2f} {name}" for weight, name in parts)
            warnings.append(f"This combination of relative changes is not determined by the data: {change}.")
    return warnings


def about_limits(best: Estimate) -> list[str]:
    limits = [f"{name} rests on its {side} bound" for name, side in best.resting.items()]
    for name, equality, excess, slopes in best.relations:
        if not equality and excess > -_BINDING * (np.abs(slopes) @ best.sizes):
            limits.append(f"{name} is binding")
    effect = "that sets the estimate, not the data, so the standard error is only a guide"
    return [f"{limit}: {effect}." for limit in limits]


def about_profiles(profiles: Mapping[str, Profile], late: bool) -> list[str]:
    warnings = []
    if late:
        cause = "The time limit cut the profiles short, so some intervals and warnings may be missing"
        warnings.append(f"{cause}. Give a longer --time-limit.")
    elif unknown := [name for name, profile in profiles.items() if End.UNKNOWN in profile.ends]:
        cause = f"The profile of {', '.join(unknown)} could not be followed to its end"
        remedy = "Bound the parameters, or fix those that are not determined."
        warnings.append(f"{cause}, so that limit is unknown. {remedy}")
    for name, profile in profiles.items():
        value = min(profile.rises, key=profile.rises.__getitem__)
        if (gain := -profile.rises[value]) > _BETTER:
            better = f"The profile found a better fit at {name} = {value:.5g}, with χ² lower by {gain:.2g}"
            return [*warnings, f"{better}. Give that as its guess, and fit again."]
    return warnings


def _bias(best: Estimate, cumulative: Collection[str], overdispersed: bool) -> list[str]:
    """Of weights that were taken from the counts: one step of the Poisson likelihood shows it."""
    weighed = [r for r in best.readings if isinstance(r.series.noise, CountSquares)]
    weighed = [r for r in weighed if r.series.seen.min() >= 0]
    remedy = f"Use --likelihood {'negative-binomial' if overdispersed else 'poisson'}."
    warnings = [
        f"Most counts of {reading.series.name} are under {_FEW}. Weights taken from such counts pull the fit "
        f"below the data, by up to one count an observation. {remedy}"
        for reading in weighed
        if np.median(reading.series.seen) < _FEW
    ]
    exact = [r for r in weighed if r.series.name not in cumulative and r.mean.min() > 0]
    if not exact:
        return warnings
    poisson = [replace(r, series=replace(r.series, noise=LIKELIHOODS["poisson"])) for r in exact]
    theirs = Squared.sum([reading.squared()[0] for reading in poisson])
    ours = Squared.sum([reading.squared()[0] for reading in exact])
    shift = best.found.covariance @ (ours.residuals @ ours.matrix - theirs.residuals @ theirs.matrix)
    shares = np.nan_to_num(np.abs(shift) / best.found.errors)
    if biased := [name for name, share in zip(best.names, shares, strict=True) if share > _BIASED]:
        effect = f"makes {', '.join(biased)} biased here, by up to {shares.max():.2g} standard errors"
        warnings.append(f'noise = "poisson" weighs by the observed counts, which {effect}. {remedy}')
    return warnings


def about_noise(best: Estimate, cumulative: Collection[str]) -> list[str]:
    if best.freedom <= 0:
        cause = "There are no more observations than free parameters, so the noise cannot be judged"
        return [f"{cause}. Observe more, or fix some."]
    warnings, counts = [], any(series.noise.counts for series in best.model.series)
    overdispersed = not best.noise_estimated and best.reduced > 1 + 3 * np.sqrt(2 / best.freedom)
    if overdispersed:
        remedy = " If the model follows the data, use --likelihood negative-binomial." if counts else ""
        warnings.append(
            f"Reduced χ² is {best.reduced:.3g}: the misfit is larger than the stated noise, so the standard "
            f"errors are too small by a factor of {np.sqrt(best.reduced):.2g} or more.{remedy}"
        )
    for reading, rows in zip(best.readings, best.rows, strict=True):
        name, noise = reading.series.name, reading.series.noise
        if noise.counts and name in cumulative:
            warnings.append(
                f"{name} is cumulative. If each value adds to the last, its errors are not independent and "
                f"the standard errors are optimistic: fit its differences with --increments {name}."
            )
        elif lagged := lag_correlation(rows.residuals):
            cause = f"The residuals of {name} are not independent (lag-1 correlation {lagged:.2f})"
            warnings.append(f"{cause}, so the standard errors are optimistic.")
        if noise.positive and reading.mean.min() < -_NEGATIVE * max(reading.series.seen.max(), 1):
            cause = f"The model of {name} falls under zero, where the {noise.name} likelihood means nothing"
            warnings.append(f"{cause}. Bound the parameters so that it stays positive.")
    return warnings + _bias(best, cumulative, overdispersed)


def before_forecast(
    best: Estimate, series: str, rests_on: Collection[str], loose: Collection[str], kept: float
) -> list[str]:
    """What to know before reading it. `kept` is the share of its draws that could be used."""
    cautions = []
    if rests_on:
        values = "; ".join(f"{name} at {_assumed(best, name)}" for name in rests_on)
        held = ", ".join(name for name in rests_on if best.errors[name] is None)
        cautions.append(f"The forecast of {series} rests on what no data touch: {values}.")
        if held:
            remedy = "state that as a prior, or forecast less far"
            cautions[-1] += f" The bands leave out all doubt about {held}: {remedy}."
    if loose:
        bounded = {name: f"{name} (on its {side} bound)" for name, side in best.resting.items()}
        named = ", ".join(bounded.get(name, name) for name in loose)
        cautions.append(f"The data do not determine {named}, so the forecast and its bands are only a guide.")
    if kept < _ENOUGH_KEPT:
        cautions.append(
            f"Only {kept:.0%} of the draws for the forecast fit the data and could be followed in time, "
            "so its bands may be too narrow. Give loose parameters a prior, forecast less far, or "
            "raise any --time-limit."
        )
    return cautions


def about_coverage(forecast: Mapping[str, Any]) -> list[str]:
    return [
        f"The band held only {one['held']:.0%} of the {one['compared']} later values of {name}, where 95% is "
        "expected. The bands leave out any change that the model does not have."
        for name, one in forecast.items()
        if one["compared"] and bdtr(round(one["held"] * one["compared"]), one["compared"], 0.95) < _UNLIKELY
    ]
