"""The files that `--out` holds for a solve and for a comparison."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from transcribe.records.record import Record
from transcribe.report.fit_tables import forecast_csv
from transcribe.report.presentation import VECTOR_FORMATS
from transcribe.report.tables import csv_text, json_text
from transcribe.runs.compare import Agreement
from transcribe.statement.problem import Problem, model_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from transcribe.report.page import Block

    Figures = Mapping[str, Figure]

Files = dict[str, str | bytes]
RECORD_FILES = ("trajectory.csv", "result.json")
PAGE = "report.html"
FORECAST_FILE = "forecast.csv"
STRESS_FILES = ("stress.png", "stress.json")  # also beside a policy that was made from a fit


def plot_names(problem: Problem, optimised: bool = True) -> list[str]:
    """Every plot that this problem may have. They are known before it is solved."""
    kinds = ["states", "controls"] if model_of(problem).controls else ["states"]
    if optimised:
        kinds += ["costates", "convergence"]
    if optimised and problem.kind == "fit":
        kinds += ["fit", "residuals", "sensitivities", "profiles", "minima"]
    return [f"{kind}.png" for kind in kinds]


def record_names(problem: Problem) -> list[str]:
    return [*[FORECAST_FILE] * (problem.kind == "fit"), *RECORD_FILES]


def solve_names(problem: Problem) -> list[str]:
    return [*plot_names(problem), PAGE, *record_names(problem)]


def comparison_names(problem: Problem, backends: Sequence[str]) -> list[str]:
    records = [f"{backend}/{name}" for backend in backends for name in record_names(problem)]
    return [*plot_names(problem), "differences.png", PAGE, *records, "comparison.json"]


def figure_files(figures: Figures) -> dict[str, bytes]:
    """Each as a PNG, and in any other format that the command asks for."""
    from transcribe.report.figures import saved  # Matplotlib is slow to import

    forms = ("png", *VECTOR_FORMATS.get())
    return {f"{kind}.{form}": saved(figure, form) for kind, figure in figures.items() for form in forms}


def record_view(
    record: Record, more: Iterable[Block] = (), further: Figures | None = None, whole: bool = True
) -> Files:
    """The plots and the page, with `more` blocks and `further` plots. A notebook's is not `whole`."""
    from transcribe.report.pages import record_page
    from transcribe.report.plots import figures

    plots = figure_files({**figures([record]), **(further or {})})
    return {**plots, PAGE: record_page(record, plots, more, whole)}


def comparison_view(comparison: Agreement, whole: bool = True) -> Files:
    from transcribe.report.pages import comparison_page
    from transcribe.report.plots import comparison_figures

    plots = figure_files(comparison_figures(comparison))
    return {**plots, PAGE: comparison_page(comparison, plots, whole)}


def record_files(record: Record) -> Files:
    """The record comes last, so that a folder that has it is complete."""
    columns, files = record.trajectory, Files()
    if columns:
        files["trajectory.csv"] = csv_text(list(columns), np.array(list(columns.values())).T.tolist())
    if forecast := record.fit and record.fit.get("forecast"):
        files[FORECAST_FILE] = forecast_csv(forecast)
    return files | {"result.json": json_text(record.to_dict())}


def comparison_files(comparison: Agreement) -> Files:
    files = comparison_view(comparison)
    for record in comparison.results:
        files |= {f"{record.backend}/{name}": content for name, content in record_files(record).items()}
    return files | {"comparison.json": json_text(comparison.to_dict())}
