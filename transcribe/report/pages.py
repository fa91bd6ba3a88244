"""What the page of a result and of a comparison holds, and the parts that a study's page shares."""

from collections.abc import Iterable, Mapping

from transcribe.records.record import PACKAGE, Record
from transcribe.report.equations import equation_blocks
from transcribe.report.markup import Heading, Paragraph, Table
from transcribe.report.page import Block, Code, Picture, Verdict, html_page
from transcribe.report.presentation import COMMAND
from transcribe.report.summaries import answer_blocks, backend_table, detail_blocks, facts, title, verdict_on
from transcribe.runs.compare import Agreement

_CAPTIONS = {
    "fit": "The data and the fitted model",
    "controls": "The controls",
    "states": "The states, and each limit with the quantity that it bounds",
    "game": "The three outcomes",
    "sweep": "The objective, and what else each solve gives, over the grid",
    "stress": "The plan on draws from the fit's uncertainty",
    "differences": "Each back end's distance from the reference",
    "residuals": "The residuals",
    "sensitivities": "How each observed series depends on each parameter",
    "profiles": "The profile likelihood of each parameter",
    "minima": "Where the starts ended",
    "costates": "The costates: the objective's derivative with respect to each state",
    "convergence": "The cost at each iteration",
}


def section(heading: str, blocks: Iterable[Block]) -> list[Block]:
    listed = list(blocks)
    return [Heading(heading), *listed] if listed else []


def opening(record: Record, verdict: str, good: bool, warnings: Iterable[str]) -> list[Block]:
    description = [Paragraph(record.problem.description)] * bool(record.problem.description)
    return [*description, Verdict(verdict, good), *section("Warnings", map(Paragraph, warnings))]


def closing(record: Record, remedy: str, command: str) -> list[Block]:
    """The model, and how to get the answer again. `remedy` introduces `command`."""
    used = {name: version for name, version in record.environment.items() if version and name != PACKAGE}
    versions = ", ".join(f"{name} {version}" for name, version in used.items())
    typed = COMMAND.get()
    made: list[Block] = [Paragraph("The command that made it:"), Code(typed)] if typed else []
    return [
        *section("The model", equation_blocks(record.problem)),
        Heading("To reproduce it"),
        *made,
        Paragraph(remedy),
        Code(command),
        Code(record.problem.to_toml(), folded_under="The problem file, with every change that was asked for"),
        Paragraph(f"Made by transcribe {record.environment.get(PACKAGE) or ''} with {versions}."),
    ]


def pictures(plots: Mapping[str, bytes]) -> list[Block]:
    drawn = {text: plots[name] for kind, text in _CAPTIONS.items() if (name := f"{kind}.png") in plots}
    return section("Plots", (Picture(content, text) for text, content in drawn.items()))


def record_page(record: Record, plots: Mapping[str, bytes], more: Iterable[Block], whole: bool) -> str:
    """`more` follows the answer."""
    rows = facts(record)
    remedy = "In the folder where it is saved, this repeats the run and reports any drift:"
    blocks = [
        *opening(record, f"{record.status}. {record.message}", record.succeeded, record.warnings),
        *section("The answer", [*answer_blocks(record, full=True), *detail_blocks(record), *more]),
        *pictures(plots),
        *section("The run", [Table([], rows)] if rows else []),
        *closing(record, remedy, "transcribe replay result.json"),
    ]
    return html_page(title(record), blocks, whole)


def comparison_page(comparison: Agreement, plots: Mapping[str, bytes], whole: bool) -> str:
    results = comparison.results
    best = comparison.reference or results[0]
    warnings = dict.fromkeys(warning for record in (best, *results) for warning in record.warnings)
    failures = [Paragraph(f"{r.backend}: {r.message}", failed=True) for r in results if not r.solved]
    remedy = "In the folder where they are saved, this repeats the runs and reports any drift:"
    blocks = [
        *opening(best, verdict_on(comparison), comparison.agree, warnings),
        *section("The back ends", [backend_table(comparison), *failures]),
        *section(f"The answer of {best.backend}", [*answer_blocks(best, full=True), *detail_blocks(best)]),
        *pictures(plots),
        *closing(best, remedy, "transcribe replay comparison.json"),
    ]
    return html_page(title(results[0]), blocks, whole)
