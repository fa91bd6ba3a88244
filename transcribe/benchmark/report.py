"""What `bench` prints, and the files that it writes."""

from transcribe.benchmark import rows, tables
from transcribe.benchmark.findings import findings
from transcribe.benchmark.runs import Benchmark
from transcribe.report import markup
from transcribe.report.markup import Heading, Paragraph, Table, markdown_text, terminal_text
from transcribe.report.result_files import Files
from transcribe.report.tables import json_text, paragraph, rows_csv

_CSV_FILES = ("results.csv", "rates.csv", "profiles.csv")
FILES = (*_CSV_FILES, "results.md", "results.tex", "report.html", "results.json")
_FEW_CASES = 30  # a row for each of more is no longer read at a glance
_FEW_FAILURES = 10  # whose causes a terminal spells out
_RATES, _OVERVIEW, _ORDERS = "Solve rates by tag", "Seconds to a verified answer", "Orders of convergence"
_NOTES = {
    _RATES: "Solved means verified, and at the reference's optimum or at a better one than is known.",
    _OVERVIEW: "Build and solve, as a median. Where a case is not solved, its cell says how it ended.",
    "Results": (
        "Errors are relative to the reference, and are those of the worst repeat. Times are medians, with "
        "the least and the most in brackets, each from a fresh process and without the verifier's time. "
        "Coarse means that the solver converged on a fixed mesh whose error is over the tolerance, and "
        "capped that a first-order method used up the iterations that the suite allows."
    ),
    _ORDERS: (
        "The slope of the error, over the three finest meshes whose error is clear of the reference's "
        "own accuracy. A kink or a switch in the control lowers it."
    ),
    "References": (
        "The adjoint solver, which shares no discretisation with collocation, checked by the verifier. "
        "Where it is not solved, or ends at a worse optimum, the suite's known value serves if there is one."
    ),
}


def _sections(benchmark: Benchmark) -> dict[str, Table]:
    many = len(benchmark.suite.cases) > _FEW_CASES
    sections = {
        _RATES: tables.rates_table(benchmark),
        "Failures": tables.failures_table(benchmark),
        **({_OVERVIEW: tables.overview_table(benchmark)} if many else {}),
        _ORDERS: tables.orders_table(benchmark),
        "Results": tables.results_table(benchmark),
        "References": tables.references_table(benchmark),
        "Problems": tables.sources_table(benchmark),
        "Machine and versions": tables.versions_table(benchmark),
    }
    return {title: table for title, table in sections.items() if table.rows}


def bench_text(benchmark: Benchmark) -> str:
    sections = _sections(benchmark)
    shown = {name: sections[name] for name in (_RATES, _OVERVIEW, _ORDERS) if name in sections}
    if _OVERVIEW not in shown:
        shown = {"Results": tables.results_table(benchmark, brief=True)} | shown
    texts = [paragraph(finding.text) for finding in findings(benchmark)]
    texts += [terminal_text([Heading(name), table]) for name, table in shown.items()]
    failures = sections["Failures"].rows if "Failures" in sections else []
    causes = [f"{problem}, {solver}: {status}. {cause}" for problem, solver, status, cause in failures]
    if hidden := len(causes[_FEW_FAILURES:]):
        causes[_FEW_FAILURES:] = [f"The causes of {hidden} more are in what --out and --json give."]
    return "\n\n".join([*texts, *map(paragraph, causes)])


def _html(benchmark: Benchmark, title: str, sections: dict[str, Table]) -> str:
    from transcribe.benchmark.diagrams import diagrams  # Matplotlib is slow to import
    from transcribe.report.page import Block, Picture, html_page

    def section(name: str) -> list[Block]:
        return [Heading(name), *([Paragraph(_NOTES[name])] if name in _NOTES else []), sections[name]]

    description = benchmark.suite.description
    blocks: list[Block] = [*([Paragraph(description)] if description else []), *findings(benchmark)]
    blocks += [*(section(_RATES) if _RATES in sections else []), Heading("Diagrams")]
    blocks += [Picture(each.draw(), each.caption) for each in diagrams(benchmark).values() if each.on_page]
    blocks += [block for name in sections if name != _RATES for block in section(name)]
    return html_page(title, blocks)


def bench_files(benchmark: Benchmark) -> Files:
    document, sections = rows.document(benchmark), _sections(benchmark)
    title = f"Benchmark: {benchmark.suite.name}"
    markdown = [f"# {markdown_text(title)}", *map(markdown_text, document["findings"])]
    for name, table in sections.items():
        markdown += filter(None, [f"## {name}", _NOTES.get(name), markup.markdown_table(table).rstrip()])
    contents = (
        rows_csv(document["runs"]),
        rows_csv(document["rates"]),
        rows.profiles_csv(document),
        "\n\n".join(markdown) + "\n",
        "\n".join(f"% {name}\n{markup.latex_table(table)}" for name, table in sections.items()),
        _html(benchmark, title, sections),
        json_text(document),
    )
    return dict(zip(FILES, contents, strict=True))
