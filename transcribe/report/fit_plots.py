"""A fit with its band, its residuals, its sensitivities and its profiles."""

import numpy as np
from matplotlib.figure import Figure

from transcribe.records.record import Record
from transcribe.report.figures import COLOURS, GREY, panels, plain, shared_legend
from transcribe.report.summaries import title


def fit_figures(record: Record) -> dict[str, Figure]:
    if not record.curves or record.fit is None or record.data is None:
        return {}
    name, count = title(record), len(record.curves)
    time = f"days since {record.data['origin']}" if record.data["origin"] else "t"
    headings = {
        "fit": "data and fitted model",
        "residuals": "residuals, (seen − model)/σ",
        "sensitivities": "sensitivities, p ∂model/∂p",
    }
    made = {key: panels(count, f"{name}: {heading}") for key, heading in headings.items()}
    for index, (column, curve) in enumerate(record.curves.items()):
        fit, residuals, sensitivities = (axes[index] for _, axes in made.values())
        for key, label, alpha in (
            ("scatter", "95 % band of new data", 0.15),
            ("band", "95 % band of the model", 0.4),
        ):
            low, high = curve["model"] - curve[key], curve["model"] + curve[key]
            fit.fill_between(curve["t"], low, high, color=COLOURS[0], alpha=alpha, linewidth=0, label=label)
        fit.plot(curve["t"], curve["model"], color=COLOURS[0], linewidth=1.2, label="model")
        dots = {
            "linestyle": "none",
            "marker": "o",
            "markersize": 2 if len(curve["seen"]) > 50 else 4,
            "color": "black",
        }
        fit.plot(
            curve["times"],
            curve["seen"],
            label="synthetic data" if record.data["synthetic"] else "data",
            **dots,
        )
        residuals.axhspan(-1.96, 1.96, color=GREY, alpha=0.15, linewidth=0)
        residuals.plot(curve["times"], curve["residuals"], **dots)
        for k, (parameter, values) in enumerate(
            zip(record.fit["free"], curve["sensitivities"].T, strict=True)
        ):
            dash = ("-", "--", ":")[k // len(COLOURS) % 3]
            sensitivities.plot(
                curve["t"], values, color=COLOURS[k % len(COLOURS)], linestyle=dash, label=plain(parameter)
            )
        for panel in (fit, residuals, sensitivities):
            panel.set(title=plain(column), xlabel=time)
    figures = {key: shared_legend(figure) for key, (figure, _) in made.items()}
    return figures | ({"profiles": _profiles(record)} if record.fit["profiles"] else {})


def _profiles(record: Record) -> Figure:
    assert record.fit is not None
    profiles, threshold = record.fit["profiles"], record.fit["profile_threshold"]
    figure, axes = panels(len(profiles), f"{title(record)}: profile likelihood", columns=4)
    for panel, (name, profile) in zip(axes, profiles.items(), strict=True):
        values = np.array(profile["values"])
        if error := record.standard_errors[name]:
            around = np.linspace(values[0], values[-1], 100)
            panel.plot(
                around,
                ((around - record.parameters[name]) / error) ** 2,
                color=GREY,
                linewidth=1,
                label="from the standard error",
            )
        panel.plot(
            values,
            np.array(profile["rises"], dtype=float),
            "o-",
            color=COLOURS[0],
            markersize=4,
            label="profile",
        )
        panel.axhline(threshold, color=COLOURS[4], linestyle="--", linewidth=1, label="95 % threshold")
        panel.set(title=plain(name), ylabel="rise of χ²", ylim=(-0.3, 1.6 * threshold))
        if values[0] > 0 and values[-1] > 20 * values[0]:
            panel.set_xscale("log")
        else:
            panel.locator_params(axis="x", nbins=4)
    return shared_legend(figure)
