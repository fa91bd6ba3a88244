"""A benchmark's tables, for readers."""

from transcribe.benchmark.analysis import Spread, Summary, convergences, grouped, summaries
from transcribe.benchmark.profiles import rates
from transcribe.benchmark.references import BETTER, KNOWN, SAME, Reference
from transcribe.benchmark.rows import MEASURES
from transcribe.benchmark.runs import FAILED, SOLVED, Benchmark
from transcribe.report.markup import Table
from transcribe.report.tables import figure


def _seconds(spread: Spread | None, ranged: bool) -> str:
    if spread is None or not spread.most:
        return "-"
    digits = 1 + sum(spread.median < size for size in (10, 0.1, 0.001))
    median, least, most = (f"{value:.{digits}f}" for value in (spread.median, spread.least, spread.most))
    return f"{median} ({least}-{most})" if ranged and spread.least < spread.most else median


def results_table(benchmark: Benchmark, brief: bool = False) -> Table:
    """`brief` leaves out what does not fit a terminal."""
    cases, rows = summaries(benchmark.runs), []
    any_known = any(reference.kind == KNOWN for reference in benchmark.references.values())
    for summary in cases:
        worst, failures = summary.worst, sum(run.outcome == FAILED for run in summary.runs)
        errors, memory = worst.accuracy, summary.spread(MEASURES["peak_memory_mb"])
        share = f" in {failures} of {len(summary.runs)}" if failures and len(summary.runs) > 1 else ""
        row = {
            "problem": summary.case.problem,
            "solver": summary.case.solver,
            "outcome": f"FAILED: {worst.status}{share}" if failures else summary.outcome,
            "reference": _serving(worst.reference) if any_known else "-",
            "objective gap": figure(errors.objective_gap, "+.1e"),
            "verified gap": figure(errors.verified_gap, "+.1e"),
            "control error": figure(errors.control_error, ".1e"),
            "costate error": figure(errors.costate_error, ".1e"),
            "parameter error": figure(errors.parameter_error, ".1e"),
            "iterations": figure(worst.record.solver.iterations or None, "d"),
            "build (s)": _seconds(summary.spread(MEASURES["build_seconds"]), not brief),
            "solve (s)": _seconds(summary.spread(MEASURES["solve_seconds"]), not brief),
            "memory (MB)": figure(memory.median if memory else None, ".0f"),
            "repeats": str(len(summary.runs)),
        }
        rows.append(row)
    left_out = ("error", "(MB)", "repeats", "verified gap") if brief else ()
    filled = [name for name in rows[0] if any(row[name] != "-" for row in rows)]
    header = [name for name in filled if not name.endswith(left_out)]
    failed = {index for index, summary in enumerate(cases) if summary.outcome == FAILED}
    numeric = range(3 + any_known, len(header))
    return Table(header, [[row[name] for name in header] for row in rows], numeric, failed)


def _glance(summary: Summary) -> str:
    if summary.outcome == SOLVED:
        beats = " (beats known)" * (summary.worst.beside_known == BETTER)
        return _seconds(summary.spread(lambda run: run.seconds), ranged=False) + beats
    return summary.worst.status if summary.outcome == FAILED else summary.outcome


def overview_table(benchmark: Benchmark) -> Table:
    """Seconds or else the outcome, with a column a tolerance if there are several, or else a solver."""
    cases = [summary for summary in summaries(benchmark.runs) if not summary.intervals]
    ladder = len({summary.tol for summary in cases}) > 1
    if ladder:
        columns = grouped(sorted(cases, key=lambda s: -s.tol), lambda s: f"tol {s.tol:g}")
    else:
        columns = grouped(cases, lambda s: s.case.family)
    place = {summary: name for name, column in columns.items() for summary in column}
    rows: list[list[str]] = []
    failed = set()
    for labels, line in grouped(cases, lambda s: (s.case.problem, *[s.case.family] * ladder)).items():
        cells = {place[summary]: _glance(summary) for summary in line}
        if all(summary.outcome == FAILED for summary in line):
            failed.add(len(rows))
        rows.append([*labels, *(cells.get(name, "") for name in columns)])
    header = ["problem", *["solver"] * ladder, *columns]
    return Table(header, rows, range(1 + ladder, len(header)), failed)


def rates_table(benchmark: Benchmark) -> Table:
    """Empty where the problems have no tags."""
    by_tag = grouped(rates(summaries(benchmark.runs)), lambda rate: rate.tag)
    solvers, rows = [rate.solver for rate in by_tag[None]], []
    for tag, tagged in by_tag.items():
        cells = {rate.solver: f"{rate.solved}/{rate.problems} ({100 * rate.share:.0f} %)" for rate in tagged}
        rows.append(["(all)" if tag is None else tag, *(cells.get(solver, "") for solver in solvers)])
    return Table(["tag", *solvers], rows if len(rows) > 1 else [], range(1, len(solvers) + 1))


def failures_table(benchmark: Benchmark) -> Table:
    lacking = {label: each.adjoint for label, each in benchmark.references.items() if not each.kind}
    rows = [[label, "reference", adjoint.status, adjoint.message] for label, adjoint in lacking.items()]
    failed = (run for run in benchmark.runs if run.outcome == FAILED)
    rows += map(list, grouped(failed, lambda r: (r.case.problem, r.case.solver, r.status, r.message)))
    return Table(["problem", "solver", "status", "cause"], rows, failed=range(len(rows)))


def orders_table(benchmark: Benchmark) -> Table:
    series = convergences(summaries(benchmark.runs))
    failures = [sum(mesh.outcome == FAILED for mesh in entry.meshes) for entry in series]
    rows = []
    for entry, count in zip(series, failures, strict=True):
        meshes = ", ".join(str(n) for n, _ in entry.fitted) or "-"
        rows.append([entry.problem, entry.family, figure(entry.order, "z.2f"), meshes, str(count)])
    header = ["problem", "solver", "observed order", "fitted on intervals", "failed meshes"]
    return Table(header, rows, (2, 3, 4), {index for index, count in enumerate(failures) if count})


def _serving(reference: Reference) -> str:
    return "known value" if reference.kind == KNOWN else reference.kind or "none"


def references_table(benchmark: Benchmark) -> Table:
    references, rows = list(benchmark.references.values()), []
    for reference in references:
        adjoint, known = reference.adjoint, reference.entry.known
        standing = reference.beside_known(adjoint)
        status = adjoint.status + f", {standing} optimum" * (standing not in (None, SAME))
        verified, tol = adjoint.verification, adjoint.options["tol"]
        own = [figure(verified.objective, ".11g"), f"{tol:g}", figure(verified.optimality, ".1e")]
        stated = [f"{known.value:.11g}", f"{known.tol:g}"] if known else ["", ""]
        rows.append([reference.entry.label, _serving(reference), status, *own, *stated])
    header = ["problem", "reference", "status", "verified objective", "tolerance", "optimality"]
    failed = {index for index, reference in enumerate(references) if not reference.kind}
    return Table([*header, "known value", "its accuracy"], rows, range(3, 8), failed).without_blank_columns()


def sources_table(benchmark: Benchmark) -> Table:
    rows = [
        [label, ", ".join(entry.tags), entry.source or "", (entry.known and entry.known.origin) or ""]
        for label, entry in benchmark.suite.entries.items()
    ]
    told = [row for row in rows if any(row[1:])]
    return Table(["problem", "tags", "source", "known value from"], told).without_blank_columns()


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
