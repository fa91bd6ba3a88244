"""Results as text for a terminal."""

from collections.abc import Iterable, Mapping
from typing import Any

from transcribe.records.record import Record
from transcribe.report.answer import answer_blocks
from transcribe.report.dates import When
from transcribe.report.fit_tables import fit_blocks
from transcribe.report.markup import Table, Text, terminal_text, text_table
from transcribe.report.tables import aligned, figure, one_line, paragraph, percent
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
    return ", ".join(f"{name} = {value:z.7g}" for name, value in values.items())


def facts(record: Record) -> list[tuple[str, str]]:
    """How the run went, a label and a value to a row."""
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
        rows[f"{name} switches at"] = ", ".join(f"{time:z.6g}" for time in times[:6]) + (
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
    return [(label, value) for label, value in rows.items() if value not in ("", "-")]


def detail_blocks(record: Record) -> list[Text]:
    """The tables of a fit, of scenarios and of a simulation."""
    return [*fit_blocks(record), *_scenario_table(record), *_state_table(record)]


def summary(record: Record) -> str:
    parts = [f"{title(record)}: {record.status}\n{paragraph(record.message)}", aligned(facts(record))]
    parts += [terminal_text(answer_blocks(record)), terminal_text(detail_blocks(record))]
    parts.append("\n".join(paragraph(warning, "Warning: ") for warning in record.warnings))
    return "\n\n".join(filter(None, parts))


def waves(peaks: Iterable[Mapping[str, float]], when: When) -> str:
    return ", ".join(f"{percent(peak['value'])} {when.at(peak['time'], 5)}" for peak in peaks)


def _simulation_rows(record: Record, simulation: Mapping[str, Any]) -> dict[str, str]:
    # Nothing was verified: the second objective is the adaptive run's, and a broken constraint is a warning.
    rows = {"verified objective": "", "constraint violation": ""}
    if simulation.get("error") is not None:
        rows["adaptive objective"] = figure(record.verification.objective, ".10g")
        rows["error of the states"] = f"{simulation['error']:.2g} (relative, against the adaptive run)"
    for name, origin in simulation["controls"].items():
        levels = record.controls[name].coefficients
        value = f"{levels.item():z.7g}" if levels.size == 1 else "varies"
        rows[f"control {name}"] = f"{value} ({_ORIGINS[origin]})"
    ever = simulation.get("final_size")
    recounted = " of the initial population, with births or reinfections" * ((ever or 0) > 1.000001)
    return rows | {
        "R0": figure(simulation.get("r0"), ".6g"),
        "early growth rate": figure(simulation.get("growth_rate"), ".6g"),
        "ever infected": percent(ever) + recounted,
        "peaks of the infected": waves(simulation.get("infected_peaks", ()), When.of(record)),
    }


def _scenario_table(record: Record) -> list[Text]:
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
    return [Table(["scenario", "values", "weight", "cost", "at its limit"], rows, (2, 3))] if rows else []


def _state_table(record: Record) -> list[Text]:
    rows = [
        [
            name,
            figure(peak["value"], ".7g"),
            figure(peak["time"], ".6g"),
            figure(record.final_state[name], ".7g"),
        ]
        for name, peak in (record.simulation or {}).get("peaks", {}).items()
    ]
    return [Table(["state", "peak", "at t", "final"], rows, (1, 2, 3))] if rows else []


def backend_table(comparison: Agreement) -> Table:
    results, reference = comparison.results, comparison.reference
    rows = [
        [
            "back end",
            "status",
            "objective",
            "verified",
            "gap",
            "tol",
            "iterations",
            "seconds",
            "solver",
            "exploitability",
        ]
    ]
    for record in results:
        gap = "reference" if record is reference else figure(comparison.gap(record), ".1e")
        values = [figure(record.objective, ".10g"), figure(record.verification.objective, ".10g"), gap]
        values.append(f"{record.options['tol']:g}")
        effort = [str(record.solver.iterations), f"{record.seconds.total:.2f}", solver_name(record)]
        rows.append([record.backend, record.status, *values, *effort, figure(record.exploitability, ".1e")])
    game = any(record.exploitability is not None for record in results)
    header, *body = rows if game else [row[:-1] for row in rows]
    return Table(header, body, range(2, 8), [k for k, record in enumerate(results) if not record.solved])


def verdict_on(comparison: Agreement) -> str:
    if comparison.agree:
        return "The back ends that ran agree."
    return "The back ends do not all reach one verified optimum."


def comparison_table(comparison: Agreement) -> str:
    results, reference = comparison.results, comparison.reference
    notes = [
        paragraph(record.message, f"{record.backend}: ")
        for record in results
        if not record.solved or record is reference
    ]
    notes += [paragraph(comparison.solver_note, "Note: ")] if comparison.solver_note else []
    notes += [paragraph(warning, "Warning: ") for warning in (reference or results[0]).warnings]
    answer = terminal_text([*answer_blocks(reference), *fit_blocks(reference)]) if reference else ""
    parts = [title(results[0]), text_table(backend_table(comparison)), answer, "\n".join(notes)]
    return "\n\n".join(filter(None, [*parts, verdict_on(comparison)]))
