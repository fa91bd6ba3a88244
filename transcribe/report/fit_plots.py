"""A fit with its band, its residuals, its sensitivities and its profiles."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from transcribe.records.record import Record
from transcribe.report.figures import COLOURS, GREY, Clock, panels, plain, shared_legend
from transcribe.report.summaries import title

_MANY = 50  # observations, from which their dots are small
_NAMED = 3  # parameters, in a note on a panel
_HEADROOM = 3  # times the data and the model: a band that goes further is cut off


def _dots(count: int) -> dict[str, Any]:
    return {"linestyle": "none", "marker": "o", "markersize": 2 if count > _MANY else 4, "color": "black"}


def _banded(panel: Any, times: Any, model: Any, inner: Any, outer: Any, colour: str, label: str) -> None:
    for (low, high), name, alpha in ((outer, "new data", 0.15), (inner, label, 0.35)):
        text = f"95 % band of {name}" if colour == COLOURS[0] else None
        panel.fill_between(times, low, high, color=colour, alpha=alpha, linewidth=0, label=text)
    panel.plot(times, model, color=colour, linewidth=1.2, label=label.removeprefix("the "))


def _forecast(panel: Any, clock: Clock, ahead: Mapping[str, Any], curve: Mapping[str, Any]) -> None:
    keys = ("t", "mean", "mean_lower", "mean_upper", "lower", "upper", "seen")
    t, mean, *limits, seen = (np.array(ahead[key], dtype=float) for key in keys)
    _banded(panel, clock(t), mean, limits[:2], limits[2:], COLOURS[4], "the forecast")
    panel.axvline(clock(curve["times"][-1:])[0], color=GREY, linewidth=0.8, linestyle=":")
    if names := ahead.get("rests_on"):  # an older record has none
        more = f" and {len(names) - _NAMED} more" * (len(names) > _NAMED)
        note = f"The forecast rests on {plain(', '.join(names[:_NAMED]))}{more}, which no data touch"
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8}
        panel.text(0.02, 0.97, note, transform=panel.transAxes, va="top", color=COLOURS[4], bbox=box)
    if ahead["compared"]:
        hollow = _dots(len(curve["seen"])) | {"markerfacecolor": "none", "markersize": 4}
        panel.plot(clock(t), seen, label="later data, not fitted", **hollow)
    top = _HEADROOM * np.nanmax([*curve["seen"], *mean, *seen])
    if 0 < top < panel.get_ylim()[1]:
        panel.set_ylim(-0.04 * top if limits[2].min() >= 0 else None, top)


def fit_figures(record: Record) -> dict[str, Figure]:
    if not record.curves or record.fit is None or record.data is None:
        return {}
    name, count, clock = title(record), len(record.curves), Clock(record.data["origin"])
    forecast = record.fit.get("forecast") or {}
    headings = {
        "fit": "data, fitted model and forecast" if forecast else "data and fitted model",
        "residuals": "residuals, in standard deviations",
        "sensitivities": "sensitivities, p ∂model/∂p",
    }
    made = {key: panels(count, f"{name}: {heading}") for key, heading in headings.items()}
    for index, (column, curve) in enumerate(record.curves.items()):
        fit, residuals, sensitivities = (axes[index] for _, axes in made.values())
        times, observed, dots = clock(curve["t"]), clock(curve["times"]), _dots(len(curve["seen"]))
        _banded(fit, times, curve["model"], curve["model_band"], curve["data_band"], COLOURS[0], "the model")
        label = "synthetic data" if record.data["synthetic"] else "data"
        fit.plot(observed, curve["seen"], label=label, **dots)
        if column in forecast:
            _forecast(fit, clock, forecast[column], curve)
        residuals.axhspan(-1.96, 1.96, color=GREY, alpha=0.15, linewidth=0)
        residuals.plot(observed, curve["residuals"], **dots)
        for k, parameter in enumerate(record.fit["free"]):
            look = {"color": COLOURS[k % len(COLOURS)], "linestyle": ("-", "--", ":")[k // len(COLOURS) % 3]}
            sensitivities.plot(times, curve["sensitivities"][:, k], label=plain(parameter), **look)
        for panel in (fit, residuals, sensitivities):
            panel.set_title(plain(column))
            clock.label(panel)
    figures = {key: shared_legend(figure) for key, (figure, _) in made.items()}
    figures |= {"profiles": _profiles(record)} if record.fit["profiles"] else {}
    screening = record.fit.get("screening")
    return figures | ({"minima": _waterfall(record)} if screening and screening["objectives"] else {})


def _waterfall(record: Record) -> Figure:
    """A long lowest step shows that the search has been thorough."""
    assert record.fit is not None
    screening, minima = record.fit["screening"], record.fit["minima"]
    figure, (panel,) = panels(1, f"{title(record)}: where each of {screening['starts']} starts ended")
    rises = 2 * (np.array(screening["objectives"]) - minima[0]["objective"]) / record.fit["variance_factor"]
    for rank, minimum in enumerate(minima):
        label = "a minimum" if rank == 0 else None
        panel.axhline(max(minimum["rise"], 0), color=GREY, linewidth=0.8, label=label)
    ranks = 1 + np.arange(len(rises))
    panel.plot(ranks, np.maximum(rises, 0), "o", color=COLOURS[0], markersize=4, label="a start")
    threshold = record.fit["profile_threshold"]
    panel.axhline(threshold, color=COLOURS[4], linestyle="--", linewidth=1, label="95 % threshold")
    panel.set_yscale("symlog", linthresh=1)
    dropped = f"; {screening['dropped']} more could not be followed" * bool(screening["dropped"])
    panel.set(xlabel=f"starts, best first{dropped}", ylabel="rise of χ² above the best fit")
    panel.set_ylim(-0.3, 3 * max(threshold, rises.max()))
    panel.xaxis.get_major_locator().set_params(integer=True)
    return shared_legend(figure)


def _profiles(record: Record) -> Figure:
    assert record.fit is not None
    profiles, threshold = record.fit["profiles"], record.fit["profile_threshold"]
    figure, axes = panels(len(profiles), f"{title(record)}: profile likelihood", columns=4)
    for panel, (name, profile) in zip(axes, profiles.items(), strict=True):
        values = np.array(profile["values"])
        if error := record.standard_errors[name]:
            around = np.linspace(values[0], values[-1], 100)
            parabola = ((around - record.parameters[name]) / error) ** 2
            panel.plot(around, parabola, color=GREY, linewidth=1, label="from the standard error")
        rises = np.array(profile["rises"], dtype=float)
        panel.plot(values, rises, "o-", color=COLOURS[0], markersize=4, label="profile")
        panel.axhline(threshold, color=COLOURS[4], linestyle="--", linewidth=1, label="95 % threshold")
        panel.set(title=plain(name), ylabel="rise of χ²", ylim=(-0.3, 1.6 * threshold))
        if values[0] > 0 and values[-1] > 20 * values[0]:
            panel.set_xscale("log")
        else:
            panel.locator_params(axis="x", nbins=4)
    return shared_legend(figure)
