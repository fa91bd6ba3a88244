"""A sweep and a Pareto front as text, CSV and JSON, and a sweep's page."""

from collections.abc import Mapping, Sequence
from typing import Any

from transcribe.records.identity import chosen
from transcribe.records.record import Record, json_ready
from transcribe.report.markup import Paragraph, Table, text_table
from transcribe.report.result_files import PAGE, Files, figure_files
from transcribe.report.summaries import paragraph, title
from transcribe.report.tables import aligned, figure, json_text, rows_csv
from transcribe.studies.pareto import Front, Point
from transcribe.studies.sweep import Sweep, describe
from transcribe.system.shell import command_line

SWEEP_FILES = ("sweep.png", PAGE, "results.csv", "results.json")
FRONT_FILES = ("front.png", "front.csv", "results.csv", "results.json")
_WARNINGS = 10  # on a page
_EXPLAINED = 5  # failures whose message is printed


def _failures(failed: Sequence[tuple[str, Record]]) -> list[str]:
    lines = [paragraph(f"{label}: {r.status}. {r.message}") for label, r in failed[:_EXPLAINED]]
    rest = len(failed) - _EXPLAINED
    return lines + [f"{rest} more are not solved: --json or --out gives each cause."] * (rest > 0)


def _row(named: Mapping[str, Any], fixed: Mapping[str, Any]) -> dict[str, Any]:
    """The user's names come first. One that is also a column of ours gets a trailing _."""
    return json_ready({name + "_" * (name in fixed): value for name, value in named.items()} | dict(fixed))


def _sweep_row(sweep: Sweep, index: int, point: Mapping[str, float]) -> dict[str, Any]:
    record = sweep.results[index]
    fixed = {
        "status": record.status,
        "objective": record.objective,
        "verified_objective": record.verification.objective,
        "exploitability": record.exploitability,
        "final_time": record.final_time,
        "iterations": record.solver.iterations,
        "seconds": record.seconds.total,
        "message": record.message,
    }
    return _row({**point, **{name: values[index] for name, values in sweep.outputs.items()}}, fixed)


def sweep_document(sweep: Sweep) -> dict[str, Any]:
    return {
        "solved": sweep.solved,
        "over": json_ready(sweep.over),
        "points": [_sweep_row(sweep, index, point) for index, (point, _) in enumerate(sweep.points)],
        "results": [record.to_dict() for record in sweep.results],
    }


def _sweep_table(sweep: Sweep) -> Table:
    header, rows = [*sweep.over, "status", "objective", *sweep.outputs, "iterations"], []
    for index, (point, record) in enumerate(sweep.points):
        given = [figure(value, ".7g") for value in point.values()]
        found = [figure(values[index], ".7g") for values in sweep.outputs.values()]
        rows.append([*given, record.status, figure(record.objective), *found, str(record.solver.iterations)])
    failed = [k for k, record in enumerate(sweep.results) if not record.solved]
    return Table(header, rows, {*range(len(header))} - {len(sweep.over)}, failed)


def _tally(sweep: Sweep) -> str:
    return f"{sum(record.solved for record in sweep.results)} of {len(sweep.results)} points solved"


def _sweep_failures(sweep: Sweep) -> list[str]:
    return _failures([(describe(point), record) for point, record in sweep.points if not record.solved])


def sweep_text(sweep: Sweep) -> str:
    heading = f"{title(sweep.results[0])}: {_tally(sweep)}"
    return "\n\n".join([heading, text_table(_sweep_table(sweep)), *_sweep_failures(sweep)])


def _sweep_command(sweep: Sweep) -> str:
    first, words = sweep.results[0], ["transcribe", "sweep", "problem.toml"]
    for name, values in sweep.over.items():
        words += ["--over", f"{name}={','.join(f'{value:.15g}' for value in values)}"]
    for name, value in chosen(first.options).items():
        flag = "--" + "no-" * (value is False) + name.replace("_", "-")
        words += [flag] if isinstance(value, bool) else [flag, str(value)]
    return command_line(words + ["--against", "STRATEGY"] * bool(first.against))


def _sweep_page(sweep: Sweep, plots: Mapping[str, bytes]) -> str:
    from transcribe.report.page import html_page
    from transcribe.report.pages import closing, opening, pictures, section

    first = sweep.results[0]
    warned = [f"{describe(point)}: {text}" for point, record in sweep.points for text in record.warnings]
    warned[_WARNINGS:] = [f"results.json has {len(warned) - _WARNINGS} more."] * (len(warned) > _WARNINGS)
    failures = [Paragraph(text, failed=True) for text in _sweep_failures(sweep)]
    blocks = [*opening(first, f"{_tally(sweep)}.", sweep.solved, warned), *pictures(plots)]
    blocks += section("The points", [_sweep_table(sweep), *failures])
    remedy = "The model above is that of the first point. With the file below saved as problem.toml:"
    return html_page(title(first), blocks + closing(first, remedy, _sweep_command(sweep)))


def sweep_files(sweep: Sweep) -> Files:
    from transcribe.studies.study_plots import sweep_figure  # Matplotlib is slow to import

    document = sweep_document(sweep)
    plots, rows = figure_files({"sweep": sweep_figure(sweep)}), document["points"]
    rest = (_sweep_page(sweep, plots), rows_csv(rows), json_text(document))
    return {**plots, **dict(zip(SWEEP_FILES[1:], rest, strict=True))}


def _front_row(front: Front, point: Point) -> dict[str, Any]:
    record = point.record
    role = "front" if point in front.points else "dropped" if record.solved else "failed"
    fixed = {"method": point.method, "weight": point.weight, "cap": point.cap, "role": role}
    named = dict(zip(front.names, point.values, strict=True))
    return _row(named, fixed | {"status": record.status, "message": record.message})


def front_document(front: Front) -> dict[str, Any]:
    return {
        "solved": front.solved,
        "integrals": list(front.names),
        "front": [_front_row(front, point) for point in front.points],
        "points": [_front_row(front, run) for run in front.runs],
        "results": [run.record.to_dict() for run in front.runs],
    }


def _found_by(point: Point) -> str:
    return f"weight {point.weight:.12g}" if point.cap is None else f"{point.names[0]} <= {point.cap:z.6g}"


def front_text(front: Front) -> str:
    first, second = front.names
    rows = [[*(figure(value, ".7g") for value in point.values), _found_by(point)] for point in front.points]
    dropped = len(front.runs) - len(rows) - len(front.failed)
    heading = f"{title(front.runs[0].record)}: Pareto front of {first} and {second}, both minimised"
    tally = f"{len(front.runs)} runs: {len(rows)} on the front, {dropped} dropped as dominated or repeated"
    parts = [heading, aligned([[first, second, "found by"], *rows], (0, 1))]
    parts.append(f"{tally}, {len(front.failed)} not solved.")
    return "\n\n".join(parts + _failures([(_found_by(run), run.record) for run in front.failed]))


def front_files(front: Front) -> Files:
    from transcribe.studies.study_plots import front_figure

    document = front_document(front)
    tables = [rows_csv(document[key], list(document["points"][0])) for key in ("front", "points")]
    rest = zip(FRONT_FILES[1:], (*tables, json_text(document)), strict=True)
    return {**figure_files({"front": front_figure(front)}), **dict(rest)}
