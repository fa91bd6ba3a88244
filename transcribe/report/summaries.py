"""Results as text for a terminal."""

import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

from transcribe.records.record import Record
from transcribe.report.fit_tables import fit_tables
from transcribe.report.tables import aligned, figure, one_line
from transcribe.runs.compare import Agreement
from transcribe.statement.problem import model_of
from transcribe.statement.scenarios import COST

_ORIGINS = {
    "given": "as given",
    "file": "from the file",
    "result": "from the stored result",
    "guess": "not given: its guess",
    "idle": "not given: no effort",
}


def paragraph(text: str, prefix: str = "") -> str:
    return textwrap.fill(
        one_line(text),
        100,
        initial_indent=prefix,
        subsequent_indent=" " * len(prefix),
        break_long_words=False,
        break_on_hyphens=False,
    )


def title(record: Record) -> str:
    mode = record.options.get("mode")
    synthetic = record.data is not None and record.data["synthetic"]
    return one_line(record.problem.name) + (
        f" ({mode})" if mode else " (synthetic data)" if synthetic else ""
    )


def solver_name(record: Record) -> str:
    solver = record.solver
    if solver.name is None or record.backend in ("adjoint", "simulate", "verify"):
        return solver.name or "-"
    return f"{solver.name} {solver.version}"


def _named(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.7g}" for name, value in values.items())


def summary(record: Record) -> str:
    checked, seconds, stated = record.verification, record.seconds, record.problem.to_dict()
    free = {name: record.parameters[name] for name in model_of(record.problem).parameter_names}
    rows = {
        "objective": figure(record.objective, ".10g"),
        "verified objective": figure(checked.objective, ".10g"),
        "relaxed objective": figure(record.relaxed_objective, ".10g"),
        "gap": figure(record.gap, ".2g"),
        "exploitability": figure(record.exploitability, ".2g"),
        "constraint violation": figure(checked.constraint_violation, ".2g"),
        "optimality": figure(checked.optimality, ".2g"),
        "final time": figure(record.final_time)
        if isinstance(stated.get("time", {}).get("end"), dict)
        else "",
        "parameters": "" if record.fit else _named(free),
        "integrals": _named({n: v for n, v in record.integrals.items() if not n.startswith(COST)}),
    }
    for name, times in record.switch_times.items():
        rows[f"{name} switches at"] = ", ".join(f"{time:.6g}" for time in times[:6]) + (
            ", …" if len(times) > 6 else ""
        )
    if record.simulation:
        rows |= _simulation_rows(record, record.simulation)
    if data := record.data:
        rows["data"] = (
            f"{data['file']}{' (synthetic)' if data['synthetic'] else ''}: {data['rows_used']} rows used, "
            f"{data['rows_dropped']} dropped, {data['observations']} observations"
        )
    if record.intervals:
        rows["solver"] = (
            f"{record.backend}: {solver_name(record)}, {record.solver.iterations} iterations, "
            f"{record.intervals} intervals"
        )
        rows["seconds"] = (
            f"{seconds.total:.2f} (build {seconds.build:.2f}, solve {seconds.solve:.2f}, verify "
            f"{seconds.verify:.2f})"
        )
    parts = [f"{title(record)}: {record.status}\n{paragraph(record.message)}"]
    parts.append(aligned([(label, value) for label, value in rows.items() if value not in ("", "-")]))
    parts += [fit_tables(record), _scenario_table(record), _state_table(record)]
    parts.append("\n".join(paragraph(warning, "Warning: ") for warning in record.warnings))
    return "\n\n".join(filter(None, parts))


def percent(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:.4g} %"


def waves(peaks: Iterable[Mapping[str, float]]) -> str:
    return ", ".join(f"{percent(peak['value'])} at t = {peak['time']:.5g}" for peak in peaks)


def _simulation_rows(record: Record, simulation: Mapping[str, Any]) -> dict[str, str]:
    # Nothing was verified: the second objective is the adaptive run's, and a broken constraint is a warning.
    rows = {"verified objective": "", "constraint violation": ""}
    if simulation.get("error") is not None:
        rows["adaptive objective"] = figure(record.verification.objective, ".10g")
        rows["error of the states"] = f"{simulation['error']:.2g} (relative, against the adaptive run)"
    for name, origin in simulation["controls"].items():
        levels = record.controls[name].coefficients
        value = f"{levels.item():.7g}" if levels.size == 1 else "varies"
        rows[f"control {name}"] = f"{value} ({_ORIGINS[origin]})"
    ever = simulation.get("final_size")
    recounted = " of the initial population, with births or reinfections" * ((ever or 0) > 1.000001)
    return rows | {
        "R0": figure(simulation.get("r0"), ".6g"),
        "early growth rate": figure(simulation.get("growth_rate"), ".6g"),
        "ever infected": percent(ever) + recounted,
        "peaks of the infected": waves(simulation.get("infected_peaks", ())),
    }


def _scenario_table(record: Record) -> str:
    rows = [
        [
            str(number),
            _named(each["parameters"]),
            figure(each["weight"], ".3g"),
            figure(each["cost"], ".7g"),
            ", ".join(each["binding"]) or "-",
        ]
        for number, each in enumerate(record.scenarios, 1)
    ]
    return (
        aligned([["scenario", "values", "weight", "cost", "at its limit"], *rows], numeric=(2, 3))
        if rows
        else ""
    )


def _state_table(record: Record) -> str:
    rows = [
        [
            name,
            figure(peak["value"], ".7g"),
            figure(peak["time"], ".6g"),
            figure(record.final_state[name], ".7g"),
        ]
        for name, peak in (record.simulation or {}).get("peaks", {}).items()
    ]
    return aligned([["state", "peak", "at t", "final"], *rows], numeric=(1, 2, 3)) if rows else ""


def comparison_table(comparison: Agreement) -> str:
    results, reference = comparison.results, comparison.reference
    rows = [
        [
            "back end",
            "status",
            "objective",
            "verified",
            "gap",
            "iterations",
            "seconds",
            "solver",
            "exploitability",
        ]
    ]
    for record in results:
        gap = "reference" if record is reference else figure(comparison.gap(record), ".1e")
        values = [figure(record.objective, ".10g"), figure(record.verification.objective, ".10g"), gap]
        effort = [str(record.solver.iterations), f"{record.seconds.total:.2f}", solver_name(record)]
        rows.append([record.backend, record.status, *values, *effort, figure(record.exploitability, ".1e")])
    game = any(record.exploitability is not None for record in results)
    parts = [
        title(results[0]),
        aligned(rows if game else [row[:-1] for row in rows], numeric=(2, 3, 4, 5, 6)),
    ]
    notes = [
        paragraph(record.message, f"{record.backend}: ")
        for record in results
        if not record.solved or record is reference
    ]
    notes += [paragraph(warning, "Warning: ") for warning in (reference or results[0]).warnings]
    verdict = (
        "The back ends that ran agree."
        if comparison.agree
        else "The back ends do not all reach one verified optimum."
    )
    return "\n\n".join(filter(None, [*parts, fit_tables(reference or results[0]), "\n".join(notes), verdict]))
