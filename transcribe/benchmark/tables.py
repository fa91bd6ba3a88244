"""A benchmark's tidy rows for programs, and its tables for readers."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from transcribe.benchmark.analysis import Spread, Summary, convergences, grouped, profiles, summaries
from transcribe.benchmark.runs import COARSE, FAILED, SOLVED, Benchmark, Run
from transcribe.records.record import json_ready
from transcribe.report.markup import Table
from transcribe.report.tables import figure

_MEASURES: dict[str, Callable[[Run], float | None]] = {
    "build_seconds": lambda run: run.record.seconds.build,
    "solve_seconds": lambda run: run.record.seconds.solve,
    "verify_seconds": lambda run: run.record.seconds.verify,
    "peak_memory_mb": lambda run: run.peak_memory_mb,
}


def run_row(run: Run) -> dict[str, Any]:
    case, record, options = run.case, run.record, run.case.request.options
    ran = run.machine is not None  # a process that crashed or was stopped measured nothing
    return {
        "problem": case.problem,
        "solver": case.solver,
        "backend": case.backend,
        "scheme": case.scheme,
        **{name: getattr(options, name) for name in ("degree", "intervals", "tol", "method")},
        "repeat": run.repeat,
        "outcome": run.outcome,
        "status": run.status,
        "objective": record.objective,
        "verified_objective": record.verification.objective,
        "reference_objective": run.reference.verification.objective if run.reference.solved else None,
        "reference_status": run.reference.status,
        **asdict(run.accuracy),
        "constraint_violation": record.verification.constraint_violation,
        "optimality": record.verification.optimality,
        "exploitability": record.exploitability,
        "iterations": record.solver.iterations or None,
        **{name: measure(run) if ran else None for name, measure in _MEASURES.items()},
        "solver_name": record.solver.name,
        "solver_version": record.solver.version,
        "machine": run.machine,
        "workers": run.workers,
        **record.environment,
        "message": run.message,
    }


def _case_row(summary: Summary) -> dict[str, Any]:
    case, spreads = summary.case, {name: summary.spread(measure) for name, measure in _MEASURES.items()}
    return {
        "problem": case.problem,
        "solver": case.solver,
        "outcome": summary.outcome,
        "status": summary.worst.status,
        "repeats": case.repeats,
        "failures": sum(run.outcome == FAILED for run in summary.runs),
        **asdict(summary.worst.accuracy),
        **{name: spread and asdict(spread) for name, spread in spreads.items()},
    }


def document(benchmark: Benchmark) -> dict[str, Any]:
    cases = summaries(benchmark.runs)
    return json_ready(
        {
            "suite": benchmark.suite.name,
            "passed": benchmark.passed,
            "cases": [_case_row(summary) for summary in cases],
            "orders": [
                {"problem": c.problem, "solver": c.family, "order": c.order} for c in convergences(cases)
            ],
            "profiles": [asdict(profile) for profile in profiles(cases)],
            "runs": [run_row(run) for run in benchmark.runs],
            "references": {label: record.to_dict() for label, record in benchmark.references.items()},
        }
    )


def tally(benchmark: Benchmark) -> str:
    count = {name: sum(run.outcome == name for run in benchmark.runs) for name in (SOLVED, COARSE, FAILED)}
    missing = [label for label, record in benchmark.references.items() if not record.solved]
    text = (
        f"{len(benchmark.runs)} runs: {count[SOLVED]} solved, {count[COARSE]} on a mesh too coarse for the "
        f"tolerance, {count[FAILED]} failed."
    )
    return text + f" No reference, and so no errors, for: {', '.join(missing)}." * bool(missing)


def _seconds(spread: Spread | None, ranged: bool) -> str:
    if spread is None or not spread.most:
        return "-"
    digits = 1 + sum(spread.median < size for size in (10, 0.1, 0.001))
    median, least, most = (f"{value:.{digits}f}" for value in (spread.median, spread.least, spread.most))
    return f"{median} ({least}-{most})" if ranged and spread.least < spread.most else median


def results_table(benchmark: Benchmark, brief: bool = False) -> Table:
    """`brief` leaves out what does not fit a terminal."""
    cases, rows = summaries(benchmark.runs), []
    for summary in cases:
        worst, failures = summary.worst, sum(run.outcome == FAILED for run in summary.runs)
        errors, memory = worst.accuracy, summary.spread(_MEASURES["peak_memory_mb"])
        share = f" in {failures} of {len(summary.runs)}" if failures and len(summary.runs) > 1 else ""
        row = {
            "problem": summary.case.problem,
            "solver": summary.case.solver,
            "outcome": f"FAILED: {worst.status}{share}" if failures else summary.outcome,
            "objective gap": figure(errors.objective_gap, "+.1e"),
            "verified gap": figure(errors.verified_gap, "+.1e"),
            "control error": figure(errors.control_error, ".1e"),
            "costate error": figure(errors.costate_error, ".1e"),
            "parameter error": figure(errors.parameter_error, ".1e"),
            "iterations": figure(worst.record.solver.iterations or None, "d"),
            "build (s)": _seconds(summary.spread(_MEASURES["build_seconds"]), not brief),
            "solve (s)": _seconds(summary.spread(_MEASURES["solve_seconds"]), not brief),
            "memory (MB)": figure(memory.median if memory else None, ".0f"),
            "repeats": str(len(summary.runs)),
        }
        rows.append(row)
    header = [
        name
        for name in rows[0]
        if not (brief and name.endswith(("error", "(MB)", "repeats", "verified gap")))
    ]
    header = [name for name in header if any(row[name] != "-" for row in rows)]
    failed = {index for index, summary in enumerate(cases) if summary.outcome == FAILED}
    return Table(header, [[row[name] for name in header] for row in rows], range(3, len(header)), failed)


def failures_table(benchmark: Benchmark) -> Table:
    rows = [
        [label, "reference", record.status, record.message]
        for label, record in benchmark.references.items()
        if not record.solved
    ]
    failed = (run for run in benchmark.runs if run.outcome == FAILED)
    rows += map(list, grouped(failed, lambda r: (r.case.problem, r.case.solver, r.status, r.message)))
    return Table(["problem", "solver", "status", "cause"], rows, failed=range(len(rows)))


def orders_table(benchmark: Benchmark) -> Table:
    series = convergences(summaries(benchmark.runs))
    failures = [sum(mesh.outcome == FAILED for mesh in entry.meshes) for entry in series]
    rows = [
        [
            entry.problem,
            entry.family,
            figure(entry.order, ".2f"),
            ", ".join(str(n) for n, _ in entry.fitted) or "-",
            str(count),
        ]
        for entry, count in zip(series, failures, strict=True)
    ]
    header = ["problem", "solver", "observed order", "fitted on intervals", "failed meshes"]
    return Table(header, rows, (2, 3, 4), {index for index, count in enumerate(failures) if count})


def references_table(benchmark: Benchmark) -> Table:
    records = benchmark.references
    rows = [
        [
            label,
            r.status,
            figure(r.verification.objective, ".11g"),
            f"{r.options['tol']:g}",
            figure(r.verification.optimality, ".1e"),
        ]
        for label, r in records.items()
    ]
    failed = {index for index, record in enumerate(records.values()) if not record.solved}
    return Table(
        ["problem", "status", "verified objective", "tolerance", "optimality"], rows, (2, 3, 4), failed
    )


def versions_table(benchmark: Benchmark) -> Table:
    """Every value that occurs, since the runs of a cluster or of a resumed command may differ."""
    found: dict[str, dict[str, None]] = {}
    for run in (run for run in benchmark.runs if run.machine):
        solver = run.record.solver
        named = {"machine": run.machine, "workers": run.workers, **run.record.environment}
        named[f"solver of {run.case.backend}"] = " ".join(filter(None, (solver.name, solver.version)))
        for name, value in named.items():
            if value:
                found.setdefault(name, {})[str(value)] = None
    return Table(["part", "version"], [[name, "; ".join(values)] for name, values in found.items()])
