"""The ICU model of Costa and others: its Table 1, its ranges, its early growth, and f."""

import math
from collections.abc import Iterator, Mapping
from datetime import date
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from transcribe.data import Selection, read_observations
from transcribe.errors import InputError
from transcribe.fitting.growth import Growth, early_growth
from transcribe.records.changes import changed
from transcribe.reproduce.findings import Curves, Finding, Listing, Row, claim, number
from transcribe.reproduce.laboratory import Laboratory, NoData, Source, cost, simulated
from transcribe.statement.files import load
from transcribe.statement.observations import with_observations
from transcribe.statement.problem import Problem

_OCCITANIE = ["09", "11", "12", "30", "31", "32", "34", "46", "48", "65", "66", "81", "82"]
_LAYOUTS: dict[str, dict[str, Any]] = {
    "an extract": {"time": "date", "column": {"icu": "icu", "deaths": "deaths"}, "where": {}, "sum": False},
    "the publisher's file": {
        "time": "jour",
        "column": {"icu": "rea", "deaths": "dc"},
        "where": {"sexe": ["0"], "dep": _OCCITANIE},
        "sum": True,
    },
}
_TABLE_1 = ("theta_c", "theta_d", "T_c", "T_d", "lambda_h", "lambda_d")  # those of it that are fitted
_OTHER_DATA = "The public series does not give this line. The source may have used another release of it."


def _selection(layout: Mapping[str, Any], *names: str) -> Selection:
    columns = [layout["column"][name] for name in names]
    return Selection(columns, layout["time"], layout["where"], layout["sum"])


def hospital_series(path: Path) -> dict[str, Any]:
    """The changes that give a fit this file, whichever of the two layouts it has."""
    faults: dict[str, str] = {}
    for kind, layout in _LAYOUTS.items():
        try:
            read_observations(path, _selection(layout, "icu", "deaths"))
        except InputError as error:
            faults.setdefault(str(error), f"As {kind}: {error}")
            continue
        series = {**layout, "data": path}
        with_observations(changed(load("calibration"), series))
        _icu_growth(series)
        return series
    raise InputError(
        "--data: give Santé publique France's hospital file, or an extract with the columns date, icu and "
        f"deaths. {' '.join(faults.values() if len(faults) > 1 else faults)}"
    )


def _icu_growth(series: Mapping[str, Any]) -> Growth:
    return early_growth(series["data"], _selection(series, "icu"), date(2020, 3, 18), date(2020, 3, 27))


def case_growth(path: Path) -> Growth:
    selection = Selection(["cumulative_cases"], "date")
    return early_growth(path, selection, date(2020, 3, 13), date(2020, 3, 30), date(2020, 3, 7))


def _hospital(laboratory: Laboratory) -> Mapping[str, Any]:
    if laboratory.hospital is None:
        raise NoData("This needs the hospital data of Santé publique France. Give the file with --data.")
    return laboratory.hospital


def _on_data(laboratory: Laboratory, name: str, **more: Any) -> Problem:
    return changed(load(name), {**_hospital(laboratory), **more})


def _threshold(_: Laboratory) -> Iterator[Finding]:
    sir = load("sir")
    half = sir.parameters["N"] / 2
    infected = simulated(sir.with_parameters(I_0=half, beta=0.15, gamma=0.1)).trajectory["I"]
    grows = bool(infected.max() > half)
    reason = "The threshold is upside down: I grows when R₀ > N/S(0)."
    yield claim("I, at R₀ = 1.5 and S(0)/N = 0.5", "grows", "grows" if grows else "falls", grows, reason)


def _ranges(_: Laboratory) -> Iterator[Finding]:
    yield "The source takes these ranges from the literature. Our figure is the value that its Table 1 gives."
    p = SimpleNamespace(**load("calibration").parameters)
    ranges = {
        "1/α": (1 / p.alpha, 1, 4),
        "1/η_s + 1/α": (1 / p.eta_s + 1 / p.alpha, 4, 7),
        "1/η_s": (1 / p.eta_s, 1, math.inf),
        "η_a": (p.eta_a, 0.05, p.eta_s),
        "1/η_m + 1/α": (1 / p.eta_m + 1 / p.alpha, 8, 20),
        "1/λ_h": (1 / p.lambda_h, 10, 14),
        "f": (p.f, 0.004, 0.01),
    }
    for figure, (value, low, high) in ranges.items():
        printed = f"{low:g} to {high:g}" if high < math.inf else f"{low:g} or more"
        reason = "Table 1 is outside the source's own range."
        yield claim(figure, printed, f"{value:.4g}", low <= value <= high, reason, value)


def _table_1(laboratory: Laboratory) -> Iterator[Finding]:
    problem = _on_data(laboratory, "calibration")
    runs = {"fit": laboratory.solved(problem), "Table 1": simulated(problem)}
    runs["the minimum nearest Table 1"] = laboratory.solved(problem, starts=1)
    fit = runs["fit"]
    yield f"The data are {(fit.data or {})['file']}, with the SHA-256 {(fit.data or {})['sha256']}."
    theirs, ours = cost(runs["Table 1"]), cost(fit)
    reason = f"Table 1 is not the best fit: its misfit is {theirs:.6g}, and ours {ours:.6g}."
    for name in _TABLE_1:
        yield number(name, f"{problem.parameters[name]:g}", fit.parameters[name], reason)
    names = [name for name in problem.parameters if name not in ("N", "epsilon", "width")]
    rows: list[Row] = [["misfit", *map(cost, runs.values()), None]]
    rows += [[n, *(run.parameters[n] for run in runs.values()), fit.standard_errors.get(n)] for n in names]
    yield Listing(["", *runs, "the fit's standard error"], rows)
    yield from (f"Warning: {warning}" for warning in fit.warnings)
    days = fit.curves["icu"]["times"]
    seen = {name: np.interp(days, curve["times"], curve["seen"]) for name, curve in fit.curves.items()}
    curves = {
        label: {"t": run.trajectory["t"], "icu": run.trajectory["H"], "deaths": run.trajectory["D"]}
        for label, run in runs.items()
    }
    yield Curves("Figure 10, in days since 1 March 2020", list(seen), curves, dots={"t": days, **seen})


def _inside_the_ranges(laboratory: Laboratory) -> Iterator[Finding]:
    problem = _on_data(laboratory, "calibration-literature")
    fit = laboratory.solved(problem, backend="adjoint", method="levenberg-marquardt")  # the source's method
    yield f"With f = 0.007 and the four other rates freed, the best fit has a misfit of {cost(fit):.6g}."
    names = (fit.fit or {})["free"]
    yield Listing(names, [[float(f"{fit.parameters[name]:.4g}") for name in names]])
    yield from (f"Warning: {warning}" for warning in fit.warnings)


def _severity(laboratory: Laboratory) -> Iterator[Finding]:
    freed = laboratory.solved(_on_data(laboratory, "calibration", free={"f": (0, 1)}))
    loose = "f" in (freed.fit or {})["undetermined"]
    ours = "not determined" if loose else f"{freed.parameters['f']:.3g} ± {freed.standard_errors['f']:.2g}"
    reason = "This fit gives it a finite error."
    yield claim("f, once it is freed", "cannot be estimated", ours, loose, reason)


def _line(growth: Growth, caption: str, rate: str, intercept: float) -> Curves:
    times, name = np.array(growth.times), growth.column
    lines = {"ours": (growth.rate, growth.intercept), "printed": (float(rate), intercept)}
    runs = {label: {"t": times, name: np.exp(a * times + b)} for label, (a, b) in lines.items()}
    dots = {"t": times, name: np.array(growth.values)}
    return Curves(f"{caption}, in days since {growth.origin}", [name], runs, "t", dots, "y")


def _early_icu(laboratory: Laboratory) -> Iterator[Finding]:
    growth, rate, level = _icu_growth(_hospital(laboratory)), "0.2007", "30.6736"
    yield number("ICU growth rate, 18 to 27 March", rate, growth.rate, _OTHER_DATA)
    yield number("ICU occupancy of that line on 18 March", level, growth.level, _OTHER_DATA)
    yield number("day of the first ICU patient", "-17.0573", growth.first_case_time, _OTHER_DATA)
    yield _line(growth, "Figure 9", rate, math.log(float(level)))


def _early_cases(laboratory: Laboratory) -> Iterator[Finding]:
    if laboratory.cases is None:
        raise NoData("This needs the cumulative cases of ARS Occitanie. Give the file with --cases.")
    growth, rate, intercept = case_growth(laboratory.cases), "0.1516", "4.2796"
    yield number("growth rate of cases, 13 to 30 March", rate, growth.rate, _OTHER_DATA)
    yield number("log of cases on that line on 7 March", intercept, growth.intercept, _OTHER_DATA)
    yield number("day of the first case", "-28.2366", growth.first_case_time, _OTHER_DATA)
    yield _line(growth, "Figure 2", rate, float(intercept))


SOURCE = Source(
    "Costa, Delebecque, Faye, Fehrenbach, Maillard, Mirrahimi and Trescases (2021): calibration in Occitanie",
    {
        "Property 3.1": _threshold,
        "Table 1 against the ranges": _ranges,
        "Table 1 against the data": _table_1,
        "A fit inside the ranges": _inside_the_ranges,
        "The share f that needs intensive care": _severity,
        "Early growth of ICU occupancy": _early_icu,
        "Early growth of cases": _early_cases,
    },
)
