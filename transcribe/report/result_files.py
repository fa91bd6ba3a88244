"""The files that `--out` holds for a solve and for a comparison."""

from collections.abc import Sequence

import numpy as np

from transcribe.records.record import Record
from transcribe.report.fit_tables import forecast_csv
from transcribe.report.tables import csv_text, json_text
from transcribe.runs.compare import Agreement
from transcribe.statement.problem import Problem, model_of

Files = dict[str, str | bytes]
RECORD_FILES = ("trajectory.csv", "result.json")
FORECAST_FILE = "forecast.csv"
STRESS_FILES = ("stress.png", "stress.json")  # also beside a policy that was made from a fit


def plot_names(problem: Problem, optimised: bool = True) -> list[str]:
    """Every file that `plot_files` may give for this problem. They are known before it is solved."""
    kinds = ["states", "controls"] if model_of(problem).controls else ["states"]
    if optimised:
        kinds += ["costates", "convergence"]
    if optimised and problem.kind == "fit":
        kinds += ["fit", "residuals", "sensitivities", "profiles", "minima"]
    return [f"{kind}.png" for kind in kinds]


def record_names(problem: Problem) -> list[str]:
    return [*[FORECAST_FILE] * (problem.kind == "fit"), *RECORD_FILES]


def comparison_names(problem: Problem, backends: Sequence[str]) -> list[str]:
    records = [f"{backend}/{name}" for backend in backends for name in record_names(problem)]
    return [*plot_names(problem), *records, "comparison.json"]


def plot_files(records: Sequence[Record]) -> Files:
    from transcribe.report.figures import png  # Matplotlib is slow to import
    from transcribe.report.plots import figures

    return {f"{name}.png": png(figure) for name, figure in figures(records).items()}


def record_files(record: Record) -> Files:
    """The record comes last, so that a folder that has it is complete."""
    columns, files = record.trajectory, Files()
    if columns:
        files["trajectory.csv"] = csv_text(list(columns), np.array(list(columns.values())).T.tolist())
    if forecast := record.fit and record.fit.get("forecast"):
        files[FORECAST_FILE] = forecast_csv(forecast)
    return files | {"result.json": json_text(record.to_dict())}


def comparison_files(comparison: Agreement) -> Files:
    files = plot_files(comparison.results)
    for record in comparison.results:
        files |= {f"{record.backend}/{name}": content for name, content in record_files(record).items()}
    return files | {"comparison.json": json_text(comparison.to_dict())}
