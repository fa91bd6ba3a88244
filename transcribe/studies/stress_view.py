"""A policy under a fit's uncertainty, as a table and files."""

from collections.abc import Mapping
from typing import Any

from transcribe.records.clocks import day, origin_of
from transcribe.report.result_files import Files, figure_files
from transcribe.report.summaries import paragraph
from transcribe.report.tables import aligned, figure, json_text, percent
from transcribe.studies.stress import Stress


def _frequency(found: Mapping[str, Any]) -> list[str]:
    low, high = found["interval"]
    return [percent(found["share"], 3), f"{100 * low:.1f} to {100 * high:.1f} %"]


def stress_table(stress: Stress) -> str:
    rows = [
        ["", "", "Monte Carlo", "", "worst value", "", "excess", ""],
        ["constraint", "exceeded", "95 % interval", "limit", "median", "95 % of draws", "median", "largest"],
    ]
    for exposure in stress.exposures:
        found = stress.figures(exposure)
        low, median, high = (figure(value, ".4g") for value in found["worst_value"].values())
        excess = [percent(found[key], 3) for key in ("median_excess", "largest_excess")]
        limit = f"{exposure.limit:z.6g}"
        rows.append([exposure.name, *_frequency(found), limit, median, f"{low} to {high}", *excess])
    if len(stress.exposures) > 1:
        rows.append(["any of them", *_frequency(stress.frequency(stress.exposures)), *[""] * 5])
    notes = [
        f"The policy begins from the fit's state at {day(origin_of(stress.fit), stress.at)}.",
        "The draws vary the fitted parameters only, and take the model itself to be right.",
    ]
    notes += [paragraph(warning, "Warning: ") for warning in stress.warnings]
    return "\n\n".join([f"{stress.heading}, seed {stress.seed}", aligned(rows), "\n".join(notes)])


def stress_rows(stress: Stress) -> list[dict[str, Any]]:
    """The JSON's figures of each constraint, with every number in a column of its own."""
    rows = []
    for name, found in stress.to_dict()["constraints"].items():
        row = {"constraint": name, "exceeded": found.pop("exceeded"), "share": found.pop("share")}
        row["share_low"], row["share_high"] = found.pop("interval")
        worst = {f"worst_{key}": value for key, value in found.pop("worst_value").items()}
        rows.append(row | {"limit": found.pop("limit")} | worst | found)
    return rows


def stress_files(stress: Stress) -> Files:
    from transcribe.studies.study_plots import stress_figure

    return {**figure_files({"stress": stress_figure(stress)}), "stress.json": json_text(stress.to_dict())}
