"""A benchmark's tidy rows, for programs."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

from transcribe.benchmark.analysis import Summary, convergences, summaries
from transcribe.benchmark.findings import findings
from transcribe.benchmark.profiles import ladder_profiles, profiles, rates, tag_profiles
from transcribe.benchmark.references import Reference
from transcribe.benchmark.runs import FAILED, Benchmark, Run
from transcribe.records.record import json_ready
from transcribe.report.tables import csv_text

MEASURES: dict[str, Callable[[Run], float | None]] = {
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
        "reference_objective": run.reference.objective,
        "reference_status": run.reference.adjoint.status,
        **asdict(run.accuracy),
        "constraint_violation": record.verification.constraint_violation,
        "optimality": record.verification.optimality,
        "exploitability": record.exploitability,
        "iterations": record.solver.iterations or None,
        **{name: measure(run) if ran else None for name, measure in MEASURES.items()},
        "solver_name": record.solver.name,
        "solver_version": record.solver.version,
        "machine": run.machine,
        "workers": run.workers,
        **record.environment,
        "message": run.message,
        "reference": run.reference.kind,
        "known_gap": run.reference.known_gap(record),
        "beside_known": run.beside_known,
        "warned": bool(run.warnings),
        "tags": case.entry.tags,
    }


def _case_row(summary: Summary) -> dict[str, Any]:
    case, spreads = summary.case, {name: summary.spread(measure) for name, measure in MEASURES.items()}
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


def _problem_row(reference: Reference) -> dict[str, Any]:
    entry, known = reference.entry, reference.entry.known
    return {
        "problem": entry.label,
        "tags": entry.tags,
        "source": entry.source,
        "known": known and known.value,
        "known_tol": known and known.tol,
        "known_from": known and known.origin,
        "reference": reference.kind,
        "reference_objective": reference.objective,
        "reference_accuracy": reference.kind and reference.accuracy,
        "adjoint_beside_known": reference.beside_known(reference.adjoint),
    }


def document(benchmark: Benchmark) -> dict[str, Any]:
    cases = summaries(benchmark.runs)
    found = {
        "suite": benchmark.suite.name,
        "passed": benchmark.passed,
        "findings": [paragraph.text for paragraph in findings(benchmark)],
        "rates": [asdict(rate) | {"rate": rate.share} for rate in rates(cases)],
        "cases": [_case_row(summary) for summary in cases],
        "orders": [{"problem": c.problem, "solver": c.family, "order": c.order} for c in convergences(cases)],
        "profiles": [asdict(profile) for profile in profiles(cases)],
        "ladder_profiles": [asdict(profile) for profile in ladder_profiles(cases)],
        "tag_profiles": [asdict(profile) for profile in tag_profiles(cases)],
        "problems": [_problem_row(reference) for reference in benchmark.references.values()],
        "runs": [run_row(run) for run in benchmark.runs],
        "references": {label: r.adjoint.to_dict() for label, r in benchmark.references.items()},
    }
    return json_ready(found)


def profiles_csv(document: Mapping[str, Any]) -> str:
    """A row for each ratio of each profile, which is blank where the solver did not solve."""
    every = [*document["profiles"], *document["ladder_profiles"], *document["tag_profiles"]]
    rows = [
        [number, profile["tag"], tol, solver, problem, ratio]
        for number, profile in enumerate(every, 1)
        for solver, ratios in profile["ratios"].items()
        for problem, tol, ratio in zip(profile["problems"], profile["tols"], ratios, strict=True)
    ]
    return csv_text(["profile", "tag", "tol", "solver", "problem", "ratio"], rows)
