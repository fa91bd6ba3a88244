"""What `bench` prints, and the files that it writes."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from transcribe.benchmark import tables
from transcribe.benchmark.analysis import convergences, profiles, summaries
from transcribe.benchmark.runs import Benchmark
from transcribe.report.markup import Table, latex_table, markdown_table, markdown_text, text_table
from transcribe.report.result_files import Files
from transcribe.report.summaries import paragraph
from transcribe.report.tables import csv_text, json_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from transcribe.report.page import Block

FILES = ("results.csv", "results.md", "results.tex", "report.html", "results.json")
_NOTES = {
    "Results": (
        "Errors are relative to the reference, and are those of the worst repeat. Times are medians, with "
        "the least and the most in brackets, each from a fresh process and without the verifier's time. "
        "Coarse means that the solver converged on a fixed mesh whose error is over the tolerance."
    ),
    "Orders of convergence": (
        "The slope of the error, over the three finest meshes whose error is clear of the reference's "
        "own accuracy. A kink or a switch in the control lowers it."
    ),
    "References": (
        "The adjoint solver, which shares no discretisation with collocation, checked by the verifier."
    ),
}
_MARKS = (
    "The error is the larger of the objective gap and the verified gap. Hollow marks are coarse. In the "
    "grey band, the reference is too inexact to tell errors apart."
)


def _sections(benchmark: Benchmark) -> dict[str, Table]:
    sections = {
        "Failures": tables.failures_table(benchmark),
        "Results": tables.results_table(benchmark),
        "Orders of convergence": tables.orders_table(benchmark),
        "References": tables.references_table(benchmark),
        "Machine and versions": tables.versions_table(benchmark),
    }
    return {title: table for title, table in sections.items() if table.rows}


def bench_text(benchmark: Benchmark) -> str:
    orders = tables.orders_table(benchmark)
    parts = [
        text_table(table) for table in (tables.results_table(benchmark, brief=True), orders) if table.rows
    ]
    for problem, solver, status, cause in tables.failures_table(benchmark).rows:
        parts.append(paragraph(f"{problem}, {solver}: {status}. {cause}"))
    return "\n\n".join([*parts, paragraph(tables.tally(benchmark))])


def diagrams(benchmark: Benchmark) -> dict[str, tuple[Callable[[], Figure], str]]:
    """By kind: what draws it, and its caption. Each tolerance after the first has `profile-2`, and so on."""
    from transcribe.benchmark import plots  # Matplotlib is slow to import

    cases = summaries(benchmark.runs)
    families = list(dict.fromkeys(summary.case.family for summary in cases))
    found: dict[str, tuple[Callable[[], Figure], str]] = {
        "work-precision": (
            partial(plots.work_precision_figure, cases, families),
            f"Lower and further left is better. {_MARKS}",
        )
    }
    if meshes := [mesh for series in convergences(cases) for mesh in series.meshes]:
        draw = partial(plots.convergence_figure, meshes, families)
        found["convergence"] = draw, f"The slope is the order. {_MARKS}"
    for number, profile in enumerate(profiles(cases), 1):
        caption = (
            "Dolan-Moré profile: the share of the problems that each solver solves within a factor of the "
            "fastest one's time. Higher is better, and a failure keeps a line under 100 %. Problems: "
            f"{', '.join(profile.problems)}."
        )
        kind = "profile" if number == 1 else f"profile-{number}"
        found[kind] = partial(plots.profile_figure, profile, families), caption
    return found


def _html(benchmark: Benchmark, title: str, sections: dict[str, Table]) -> str:
    from transcribe.report.page import Heading, Paragraph, Picture, html_page

    description = benchmark.suite.description
    blocks: list[Block] = [Paragraph(description)] if description else []
    blocks.append(Paragraph(tables.tally(benchmark), failed=not benchmark.passed))
    for name, table in sections.items():
        if name == "Results":
            blocks.append(Heading("Diagrams"))
            blocks += [Picture(draw(), caption) for draw, caption in diagrams(benchmark).values()]
        blocks += [Heading(name), *([Paragraph(_NOTES[name])] if name in _NOTES else []), table]
    return html_page(title, blocks)


def bench_files(benchmark: Benchmark) -> Files:
    document, sections = tables.document(benchmark), _sections(benchmark)
    title, rows = f"Benchmark: {benchmark.suite.name}", document["runs"]
    markdown = [f"# {markdown_text(title)}", markdown_text(tables.tally(benchmark))]
    for name, table in sections.items():
        markdown += filter(None, [f"## {name}", _NOTES.get(name), markdown_table(table).rstrip()])
    contents = (
        csv_text(list(rows[0]), [list(row.values()) for row in rows]),
        "\n\n".join(markdown) + "\n",
        "\n".join(f"% {name}\n{latex_table(table)}" for name, table in sections.items()),
        _html(benchmark, title, sections),
        json_text(document),
    )
    return dict(zip(FILES, contents, strict=True))
