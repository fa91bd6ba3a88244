"""A sweep and a Pareto front as text, CSV and JSON."""

from collections.abc import Mapping, Sequence
from typing import Any

from transcribe.records.record import Record, json_ready
from transcribe.report.result_files import Files
from transcribe.report.summaries import paragraph, title
from transcribe.report.tables import aligned, csv_text, figure, json_text
from transcribe.studies.pareto import Front, Point
from transcribe.studies.sweep import Sweep, describe

SWEEP_FILES = ("sweep.png", "results.csv", "results.json")
FRONT_FILES = ("front.png", "front.csv", "results.csv", "results.json")
_EXPLAINED = 5  # failures whose message is printed


def _failures(failed: Sequence[tuple[str, Record]]) -> list[str]:
    lines = [
        paragraph(f"{label}: {record.status}. {record.message}") for label, record in failed[:_EXPLAINED]
    ]
    rest = len(failed) - _EXPLAINED
    return lines + [f"{rest} more are not solved: --json or --out gives each cause."] * (rest > 0)


def _row(named: Mapping[str, Any], fixed: Mapping[str, Any]) -> dict[str, Any]:
    """The user's names come first. One that is also a column of ours gets a trailing _."""
    return json_ready({name + "_" * (name in fixed): value for name, value in named.items()} | dict(fixed))


def _csv(header: Sequence[str], rows: Sequence[Mapping[str, Any]]) -> str:
    return csv_text(header, [list(row.values()) for row in rows])


def outputs(sweep: Sweep) -> dict[str, list[float | None]]:
    """The named integrals and the parameters that the solver chose, at each point."""
    stated = sweep.results[0].problem.to_dict().get("parameters", {})
    free = [name for name, entry in stated.items() if isinstance(entry, dict)]
    integrals = dict.fromkeys(name for record in sweep.results for name in record.integrals)
    return {name: [record.integrals.get(name) for record in sweep.results] for name in integrals} | {
        # Without an answer, a record still holds the guess.
        name: [None if r.objective is None else r.parameters[name] for r in sweep.results]
        for name in free
    }


def _sweep_rows(sweep: Sweep) -> list[dict[str, Any]]:
    found = outputs(sweep)
    return [
        _row(
            point | {name: values[index] for name, values in found.items()},
            {
                "status": record.status,
                "objective": record.objective,
                "verified_objective": record.verification.objective,
                "exploitability": record.exploitability,
                "final_time": record.final_time,
                "iterations": record.solver.iterations,
                "seconds": record.seconds.total,
                "message": record.message,
            },
        )
        for index, (point, record) in enumerate(sweep.points)
    ]


def sweep_document(sweep: Sweep) -> dict[str, Any]:
    return {
        "solved": sweep.solved,
        "over": json_ready(sweep.over),
        "points": _sweep_rows(sweep),
        "results": [record.to_dict() for record in sweep.results],
    }


def sweep_text(sweep: Sweep) -> str:
    found = outputs(sweep)
    header = [*sweep.over, "status", "objective", *found, "iterations"]
    rows = [
        [
            *(figure(value, ".7g") for value in point.values()),
            record.status,
            figure(record.objective),
            *(figure(values[index], ".7g") for values in found.values()),
            str(record.solver.iterations),
        ]
        for index, (point, record) in enumerate(sweep.points)
    ]
    failed = [(describe(point), record) for point, record in sweep.points if not record.solved]
    heading = f"{title(sweep.results[0])}: {len(rows) - len(failed)} of {len(rows)} points solved"
    table = aligned([header, *rows], {*range(len(header))} - {len(sweep.over)})
    return "\n\n".join([heading, table, *_failures(failed)])


def sweep_files(sweep: Sweep) -> Files:
    from transcribe.report.figures import png  # Matplotlib is slow to import
    from transcribe.studies.study_plots import sweep_figure

    document = sweep_document(sweep)
    plot, rows = png(sweep_figure(sweep, outputs(sweep))), document["points"]
    return dict(zip(SWEEP_FILES, (plot, _csv(list(rows[0]), rows), json_text(document)), strict=True))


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
    return f"weight {point.weight:.12g}" if point.cap is None else f"{point.names[0]} <= {point.cap:.6g}"


def front_text(front: Front) -> str:
    first, second = front.names
    rows = [[*(figure(value, ".7g") for value in point.values), _found_by(point)] for point in front.points]
    dropped = len(front.runs) - len(rows) - len(front.failed)
    return "\n\n".join(
        [
            f"{title(front.runs[0].record)}: Pareto front of {first} and {second}, both minimised",
            aligned([[first, second, "found by"], *rows], (0, 1)),
            f"{len(front.runs)} runs: {len(rows)} on the front, {dropped} dropped as dominated or "
            f"repeated, {len(front.failed)} not solved.",
            *_failures([(_found_by(run), run.record) for run in front.failed]),
        ]
    )


def front_files(front: Front) -> Files:
    from transcribe.report.figures import png
    from transcribe.studies.study_plots import front_figure

    document = front_document(front)
    tables = [_csv(list(document["points"][0]), document[key]) for key in ("front", "points")]
    return dict(zip(FRONT_FILES, (png(front_figure(front)), *tables, json_text(document)), strict=True))
