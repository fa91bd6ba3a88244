"""A policy under a fit's uncertainty, as a table, a plot and files."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from transcribe.records.clocks import day, origin_of
from transcribe.report.result_files import Files, figure_files
from transcribe.report.summaries import paragraph, title
from transcribe.report.tables import aligned, figure, json_text
from transcribe.studies.stress import QUANTILES, Stress

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANELS = 9


def _heading(stress: Stress) -> str:
    return f"{title(stress.policy)} on {stress.draws} draws from {title(stress.fit)}"


def _share(value: float | None) -> str:
    return "-" if value is None else f"{100 * value:z.3g} %"


def _frequency(found: Mapping[str, Any]) -> list[str]:
    low, high = found["interval"]
    return [_share(found["share"]), f"{100 * low:.1f} to {100 * high:.1f} %"]


def stress_table(stress: Stress) -> str:
    rows = [
        ["", "", "Monte Carlo", "", "worst value", "", "excess", ""],
        ["constraint", "exceeded", "95 % interval", "limit", "median", "95 % of draws", "median", "largest"],
    ]
    for exposure in stress.exposures:
        found = stress.figures(exposure)
        low, median, high = (figure(value, ".4g") for value in found["worst_value"].values())
        excess = [_share(found[key]) for key in ("median_excess", "largest_excess")]
        rows.append(
            [exposure.name, *_frequency(found), f"{exposure.limit:z.6g}", median, f"{low} to {high}", *excess]
        )
    if len(stress.exposures) > 1:
        rows.append(["any of them", *_frequency(stress.frequency(stress.exposures)), *[""] * 5])
    notes = [
        f"The policy begins from the fit's state at {day(origin_of(stress.fit), stress.at)}.",
        "The draws vary the fitted parameters only, and take the model itself to be right.",
    ]
    notes += [paragraph(warning, "Warning: ") for warning in stress.warnings]
    return "\n\n".join([f"{_heading(stress)}, seed {stress.seed}", aligned(rows), "\n".join(notes)])


def stress_rows(stress: Stress) -> list[dict[str, Any]]:
    """The JSON's figures of each constraint, with every number in a column of its own."""
    rows = []
    for name, found in stress.to_dict()["constraints"].items():
        row = {"constraint": name, "exceeded": found.pop("exceeded"), "share": found.pop("share")}
        row["share_low"], row["share_high"] = found.pop("interval")
        worst = {f"worst_{key}": value for key, value in found.pop("worst_value").items()}
        rows.append(row | {"limit": found.pop("limit")} | worst | found)
    return rows


def stress_figure(stress: Stress) -> Figure:
    from transcribe.report.figures import COLOURS, Clock, panels, plain, shared_legend  # slow to import

    exposures = sorted(stress.exposures, key=lambda one: -stress.frequency([one])["share"])[:_PANELS]
    controls = list(stress.policy.controls.items())[: _PANELS - len(exposures)]
    drawing, axes = panels(len(exposures) + len(controls), _heading(stress))
    clock = Clock(origin_of(stress.policy))
    days = clock(stress.times)
    limit: dict[str, Any] = {"color": COLOURS[4], "linestyle": "--", "label": "limit"}
    plan: dict[str, Any] = {"color": "black", "linewidth": 1.2, "label": "at the estimates"}
    for panel, exposure in zip(axes, exposures, strict=False):
        if exposure.always:
            low, median, high = np.quantile(exposure.drawn, QUANTILES, axis=0)
            panel.fill_between(days, low, high, alpha=0.25, linewidth=0, label="95 % of draws")
            panel.plot(days, median, color=COLOURS[0], label="median")
            panel.plot(days, exposure.planned, **plan)
            panel.axhline(exposure.limit, **limit)
            clock.label(panel)
        else:
            # Rounded, since a histogram cannot divide a spread that is only rounding.
            panel.hist(exposure.extremes.astype(np.float32).astype(float), 20, color=COLOURS[0], alpha=0.5)
            panel.axvline(exposure.planned[0], **plan)
            panel.axvline(exposure.limit, **limit)
            panel.set(xlabel="value", ylabel="draws")
        panel.set_title(
            plain(f"{exposure.name}: exceeded in {_share(stress.frequency([exposure])['share'])}")
        )
    times = np.linspace(stress.times[0], stress.times[-1], 2000)
    for panel, (name, signal) in zip(axes[len(exposures) :], controls, strict=True):
        panel.plot(clock(times), signal(times), color=COLOURS[2])
        panel.update_datalim([(days[0], 0)])
        panel.set_title(plain(f"{name}, the same in every draw"))
        clock.label(panel)
    return shared_legend(drawing)


def stress_files(stress: Stress) -> Files:
    return {**figure_files({"stress": stress_figure(stress)}), "stress.json": json_text(stress.to_dict())}
