"""A fit's estimates, its rival minima and its forecast, as tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from transcribe.records.record import Record
from transcribe.report.markup import Heading, Paragraph, Table, Text
from transcribe.report.tables import amount, csv_text, figure

_SHOWN = 8  # rows of a forecast
_FORECAST_KEYS = ("mean", "mean_lower", "mean_upper", "lower", "upper", "seen")


def _by_profile(profile: Mapping[str, Any] | None) -> str:
    if not profile:
        return ""
    ends = profile.get("ends", {})  # an older record has none
    return " to ".join(
        ends.get(side, "open") if profile[side] is None else figure(profile[side], ".5g")
        for side in ("lower", "upper")
    )


def _estimates(record: Record, fit: Mapping[str, Any]) -> list[Text]:
    rows = [["parameter", "estimate", "std. error", "95 % interval", "by profile"]]
    for name in fit["free"]:
        error, estimate = record.standard_errors[name], figure(record.parameters[name], ".7g")
        interval = "-" if error is None else " to ".join(figure(end, ".5g") for end in fit["intervals"][name])
        rows.append([name, estimate, figure(error, ".4g"), interval, _by_profile(fit["profiles"].get(name))])
    return [Table(rows[0], rows[1:], numeric=(1, 2)).without_blank_columns()] if rows[1:] else []


def _quality(fit: Mapping[str, Any]) -> list[Text]:
    chi2 = figure(fit["reduced_chi2"], ".4g")
    lines = [f"Reduced χ² is {chi2}, on {fit['degrees_of_freedom']} degrees of freedom."]
    if fit["variance_factor"] != 1:
        lines[0] += " No variance is given, so the standard errors take that as the variance."
    if fit.get("likelihood"):
        names = ", ".join(dict.fromkeys(fit["likelihood"].values()))
        value, aic = figure(fit["log_likelihood"], ".7g"), figure(fit["aic"], ".7g")
        lines.append(f"The log-likelihood ({names}) is {value}, and AIC {aic}.")
    if screening := fit.get("screening"):
        best, *others = fit["minima"]
        rest = f"The next minimum has {others[0]['objective']:.7g}." if others else "No other was found."
        lines.append(f"{best['starts']} of {screening['starts']} starts reached this minimum. {rest}")
    return [*map(Paragraph, lines)]


def _rivals(record: Record, fit: Mapping[str, Any]) -> list[Text]:
    rivals = [minimum for minimum in fit.get("minima", ()) if minimum["close"]]
    if not rivals:
        return []
    shown = [fit["minima"][0] | {"standard_errors": record.standard_errors}, *rivals]
    rows = [["", "the best minimum", *(f"minimum {rank}" for rank in range(2, 1 + len(shown)))]]
    rows += [[key, *(figure(each[key], ".7g") for each in shown)] for key in ("objective", "starts")]
    for name in fit["free"]:
        cells = [(each["parameters"][name], each["standard_errors"][name]) for each in shown]
        rows.append([name, *(f"{figure(value, '.5g')} ± {figure(error, '.2g')}" for value, error in cells)])
    heading = Heading("Minima that fit about as well, with their standard errors:", 3)
    return [heading, Table(rows[0], rows[1:])]


def _forecast(name: str, ahead: Mapping[str, Any]) -> list[Text]:
    count, dated = len(ahead["t"]), bool(ahead["dates"])
    rows = [["date" if dated else "t", "mean", "95 % band of the mean", "of new data", "seen"]]
    for k in np.unique(np.linspace(0, count - 1, _SHOWN).round().astype(int)):
        mean, *limits, seen = (amount(ahead[key][k], 4) for key in _FORECAST_KEYS)
        when = (dated and ahead["dates"][k]) or figure(ahead["t"][k], ".6g")
        rows.append([when, mean, " to ".join(limits[:2]), " to ".join(limits[2:]), seen])
    header, *body = rows if ahead["compared"] else [row[:-1] for row in rows]
    part = f", at {_SHOWN} of its {count} times" * (count > _SHOWN)
    blocks: list[Text] = [Heading(f"Forecast of {name}{part}:", 3)]
    blocks += [Paragraph(text, wraps=True) for text in ahead.get("cautions", ())]  # an older record has none
    blocks.append(Table(header, body, numeric=(1, 4)))
    if ahead["compared"]:
        assumed = ", ".join(ahead.get("rests_on", ()))
        band = f"With {assumed} as assumed, the band" if assumed else "The band"
        held = f"{band} held {100 * ahead['held']:.0f} % of the {ahead['compared']} later values."
        blocks.append(Paragraph(held))
    return blocks


def fit_blocks(record: Record) -> list[Text]:
    if (fit := record.fit) is None:
        return []
    ahead = [block for name, each in (fit.get("forecast") or {}).items() for block in _forecast(name, each)]
    return [*_estimates(record, fit), *_quality(fit), *_rivals(record, fit), *ahead]


def forecast_csv(forecast: Mapping[str, Any]) -> str:
    rows = [
        [name, t, ahead["dates"] and ahead["dates"][k], *(ahead[key][k] for key in _FORECAST_KEYS)]
        for name, ahead in forecast.items()
        for k, t in enumerate(ahead["t"])
    ]
    return csv_text(["series", "t", "date", *_FORECAST_KEYS], rows)
