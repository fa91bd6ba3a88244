"""The noise that a [fit] table states for each column, and what it becomes beside the data."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from transcribe.errors import FieldError
from transcribe.statement.expression import ONE, Expr, number, symbol
from transcribe.statement.model import Unknown
from transcribe.statement.names import unused
from transcribe.statement.noise import GIVEN, LIKELIHOODS, SQUARES, LogNormal, Noise

_FIRST_DISPERSION = 10.0
_DISPERSIONS = (1e-3, 1e6)  # past the last, no data could tell the counts from Poisson's
_LEAST_SD = 1e-9  # of the data's size: with none, a perfect fit would have no minimum
_SOME_NOISE = 1e-2  # of the data's size: the least that an sd is guessed to be


@dataclass(frozen=True)
class Scatter:
    """A spread that is None, and has no column, is estimated."""

    noise: Noise
    spread: Expr | None = ONE
    column: str | None = None  # of the data, with each row's standard deviation


def by_column(fit: Mapping[str, Any], key: str) -> dict[str, Any]:
    """The value of `key` for each observed column that has one."""
    given = fit.get(key, {})
    one_column = key == "sd" and isinstance(given, Mapping) and isinstance(given.get("column"), str)
    if not isinstance(given, Mapping) or (one_column and "column" not in fit["observe"]):
        return dict.fromkeys(fit["observe"], given)
    return dict(given)


def stated_scatter(
    fit: Mapping[str, Any], read: Callable[[float | str, str], Expr], constant: Callable[[Any, str], float]
) -> dict[str, Scatter]:
    if "likelihood" not in fit:
        return _for_least_squares(fit, constant)
    for key in fit.keys() & {"noise", "variance"}:
        raise FieldError(f"fit.{key}", "is for least squares. Remove it: likelihood and sd take its place.")
    names, found = by_column(fit, "likelihood"), {}
    for name in fit["observe"]:
        if name not in names:
            cause = f"has none for '{name}'. Give one for each column, or for all."
            raise FieldError("fit.likelihood", cause)
        noise = LIKELIHOODS[names[name]]
        given = by_column(fit, noise.spread_key).get(name) if noise.spread_key else 1
        if isinstance(given, Mapping):
            found[name] = Scatter(noise, None, given["column"])
            continue
        spread = None if given is None else read(given, f"fit.{noise.spread_key}")
        if spread is not None and spread.is_number and not 0 < spread.value < np.inf:
            raise FieldError(f"fit.{noise.spread_key}", f"is {spread.value:g}. Give a value above 0.")
        found[name] = Scatter(noise, spread)
    for key in fit.keys() & {"sd", "dispersion"}:
        served = [name for name in by_column(fit, key) if found[name].noise.spread_key == key]
        for_all = by_column(fit, key) != fit[key]
        if not served or (not for_all and len(served) < len(fit[key])):
            takers = " or ".join(name for name, noise in LIKELIHOODS.items() if noise.spread_key == key)
            raise FieldError(f"fit.{key}", f"is for the likelihood {takers}. Remove it, or change that.")
    return found


def _for_least_squares(fit: Mapping[str, Any], constant: Callable[[Any, str], float]) -> dict[str, Scatter]:
    for key in fit.keys() & {"sd", "dispersion"}:
        wanted = "normal" if key == "sd" else "negative-binomial"
        raise FieldError(f"fit.{key}", f'needs a likelihood. Add likelihood = "{wanted}".')
    noise, variances = SQUARES[fit.get("noise", "gaussian")], by_column(fit, "variance")
    if variances and noise.counts:
        raise FieldError("fit.variance", 'is for noise = "gaussian". Remove it, or change the noise.')
    found = {}
    for name in fit["observe"]:
        variance = constant(variances.get(name, 1), f"fit.variance.{name}")
        if variance <= 0:
            raise FieldError(f"fit.variance.{name}", f"is {variance:g}. Give a value above 0.")
        found[name] = Scatter(noise, number(np.sqrt(variance)))
    return found


def require_possible(name: str, noise: Noise, seen: np.ndarray, when: Callable[[int], str]) -> list[str]:
    """Refuse values that the noise cannot give, and return warnings on doubtful ones."""
    field, negative = f"fit.observe.{name}", np.flatnonzero(seen < 0)
    if noise.counts and not noise.exact:
        advice = 'They get variance 1, so they weigh heavily. Blank them, or use noise = "gaussian".'
        warning = f"'{name}' has negative counts ({len(negative)}), which Poisson noise cannot give. {advice}"
        return [warning] if len(negative) else []
    wrong = negative if noise.counts else np.flatnonzero(seen <= 0)
    if noise.positive and len(wrong):
        others = f", and {len(wrong) - 1} more such" if len(wrong) > 1 else ""
        other = "normal" if len(negative) else "negative-binomial"
        found = f"is {seen[wrong[0]]:g} at {when(wrong[0])}{others}"
        remedy = f'Blank those cells, or use likelihood = "{other}".'
        raise FieldError(field, f"{found}, which the {noise.name} likelihood cannot give. {remedy}")
    if noise.counts and np.any(np.abs(seen - np.round(seen)) > 1e-9 * seen):
        return [
            f"'{name}' has values that are no whole numbers, though the {noise.name} likelihood is for "
            "counts. Averages and rates scatter otherwise, so the intervals may be wrong. Give the counts, "
            'or use likelihood = "log-normal".'
        ]
    return []


def settled(
    name: str, scatter: Scatter, seen: np.ndarray, deviations: np.ndarray | None, taken: Collection[str]
) -> tuple[Expr, np.ndarray | None, Unknown | None]:
    """The spread, the numbers that it reads row by row, and the parameter that it adds."""
    noise = scatter.noise
    if noise.counts and not noise.exact:
        deviations = np.sqrt(np.maximum(seen, 1.0))
    if deviations is not None:
        return symbol(GIVEN), deviations, None
    if scatter.spread is not None:
        return scatter.spread, None, None
    label = unused(f"{noise.spread_key}_{re.sub(r'[^0-9A-Za-z]+', '_', name).strip('_')}", taken)
    if noise.counts:
        return symbol(label), None, Unknown(label, _FIRST_DISPERSION, *_DISPERSIONS, log=True)
    logs = isinstance(noise, LogNormal)
    values, size = (np.log(seen), 1.0) if logs else (seen, float(np.abs(seen).max()) or 1.0)
    # Second differences leave little but the noise, six times its variance.
    rough = float(np.sqrt(np.mean(np.diff(values, 2) ** 2) / 6)) if len(seen) > 2 else size
    return symbol(label), None, Unknown(label, max(rough, _SOME_NOISE * size), _LEAST_SD * size, log=True)
