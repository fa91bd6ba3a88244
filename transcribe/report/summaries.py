"""Results in words and tables, as the terminal and the page both tell them."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from transcribe.errors import some_of
from transcribe.records.record import Record
from transcribe.report.dates import When
from transcribe.report.fit_tables import fit_blocks
from transcribe.report.markup import Heading, Table, Text, terminal_text, text_table
from transcribe.report.outcome import limit_blocks, outcome_blocks
from transcribe.report.plan import plan_blocks
from transcribe.report.reading import reading_of
from transcribe.report.tables import aligned, figure, one_line, paragraph, percent
from transcribe.report.worth import parameter_blocks, price_blocks, risk_blocks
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
    remark = f" ({mode})" if mode else " (synthetic data)" if synthetic else ""
    return one_line(record.problem.name) + remark


def solver_name(record: Record) -> str:
    solver = record.solver
    if solver.name is None or record.backend in ("adjoint", "simulate", "verify"):
        return solver.name or "-"
    return f"{solver.name} {solver.version}"


def _named(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:z.7g}" for name, value in values.items())


def facts(record: Record) -> list[tuple[str, str]]:
    """How the run went, a label and a value to a row."""
    checked, seconds = record.verification, record.seconds
    free_end = isinstance(record.problem.to_dict().get("time", {}).get("end"), dict)
    free = {name: record.parameters[name] for name in model_of(record.problem).parameter_names}
    rows = {
        "objective": figure(record.objective, ".10g"),
        "verified objective": figure(checked.objective, ".10g"),
        "relaxed objective": figure(record.relaxed_objective, ".10g"),
        "gap": figure(record.gap, ".2g"),
        "exploitability": figure(record.exploitability, ".2g"),
        "constraint violation": figure(checked.constraint_violation, ".2g"),
        "optimality": figure(checked.optimality, ".2g"),
        "final time": figure(record.final_time) if free_end else "",
        "parameters": "" if record.fit else _named(free),
        "integrals": _named({n: v for n, v in record.integrals.items() if not n.startswith(COST)}),
    }
    for name, times in record.switch_times.items():
        rows[f"{name} switches at"] = some_of([f"{time:z.6g}" for time in times], 6)
    if record.simulation:
        rows |= _simulation_rows(record, record.simulation)
    if data := record.data:
        counts = "{rows_used} rows used, {rows_dropped} dropped, {observations} observations".format(**data)
        rows["data"] = f"{data['file']}{' (synthetic)' if data['synthetic'] else ''}: {counts}"
    if record.intervals:
        effort = f"{record.solver.iterations} iterations, {record.intervals} intervals"
        rows["solver"] = f"{record.backend}: {solver_name(record)}, {effort}"
        stages = f"build {seconds.build:.2f}, solve {seconds.solve:.2f}, verify {seconds.verify:.2f}"
        rows["seconds"] = f"{seconds.total:.2f} ({stages})"
    return [(label, value) for label, value in rows.items() if value not in ("", "-")]


@np.errstate(all="ignore")  # a failed solve's iterate may overflow
def answer_blocks(record: Record, full: bool = False) -> list[Text]:
    """A fit and a simulation have tables of their own."""
    blocks: list[Text] = []
    if record.final_state and record.simulation is None and record.problem.kind != "fit":
        reading = reading_of(record)
        plan = "The plan" if record.solved else f"A plan that is no verified optimum ({record.status})"
        sections = {plan: plan_blocks(record, full), "What it achieves": outcome_blocks(reading, full)}
        sections["Its limits"] = limit_blocks(reading, full)
        for heading, section in sections.items():
            blocks += [Heading(heading, 3), *section] if section else []
    return [*blocks, *risk_blocks(record), *price_blocks(record, full), *parameter_blocks(record, full)]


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
    rows = []
    for number, each in enumerate(record.scenarios, 1):
        figures = [figure(each["weight"], ".3g"), figure(each["cost"], ".7g")]
        rows.append([str(number), _named(each["parameters"]), *figures, ", ".join(each["binding"]) or "-"])
    return [Table(["scenario", "values", "weight", "cost", "at its limit"], rows, (2, 3))] if rows else []


def _state_table(record: Record) -> list[Text]:
    rows = []
    for name, peak in (record.simulation or {}).get("peaks", {}).items():
        final = figure(record.final_state[name], ".7g")
        rows.append([name, figure(peak["value"], ".7g"), figure(peak["time"], ".6g"), final])
    return [Table(["state", "peak", "at t", "final"], rows, (1, 2, 3))] if rows else []


def backend_table(comparison: Agreement) -> Table:
    results, reference, rows = comparison.results, comparison.reference, []
    game = any(record.exploitability is not None for record in results)
    for record in results:
        gap = "reference" if record is reference else figure(comparison.gap(record), ".1e")
        values = [figure(record.objective, ".10g"), figure(record.verification.objective, ".10g"), gap]
        values.append(f"{record.options['tol']:g}")
        effort = [str(record.solver.iterations), f"{record.seconds.total:.2f}", solver_name(record)]
        exploitability = [figure(record.exploitability, ".1e")] * game
        rows.append([record.backend, record.status, *values, *effort, *exploitability])
    header = ["back end", "status", "objective", "verified", "gap", "tol", "iterations", "seconds", "solver"]
    failed = [k for k, record in enumerate(results) if not record.solved]
    return Table(header + ["exploitability"] * game, rows, range(2, 8), failed)


def verdict_on(comparison: Agreement) -> str:
    if comparison.agree:
        return "The back ends that ran agree."
    return "The back ends do not all reach one verified optimum."


def comparison_table(comparison: Agreement) -> str:
    results, reference = comparison.results, comparison.reference
    notes = [paragraph(r.message, f"{r.backend}: ") for r in results if not r.solved or r is reference]
    notes += [paragraph(comparison.solver_note, "Note: ")] if comparison.solver_note else []
    notes += [paragraph(warning, "Warning: ") for warning in (reference or results[0]).warnings]
    answer = terminal_text([*answer_blocks(reference), *fit_blocks(reference)]) if reference else ""
    parts = [title(results[0]), text_table(backend_table(comparison)), answer, "\n".join(notes)]
    return "\n\n".join(filter(None, [*parts, verdict_on(comparison)]))
