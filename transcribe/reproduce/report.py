"""A reproduction as a table of verdicts, and as one HTML page."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from matplotlib.figure import Figure

from transcribe.report.figures import panels, plain, shared_legend, style
from transcribe.report.markup import Table
from transcribe.report.page import Block, Heading, Paragraph, Picture, html_page
from transcribe.report.result_files import Files
from transcribe.report.summaries import paragraph
from transcribe.report.tables import aligned, figure, json_text
from transcribe.reproduce.findings import FAILED, NEAR, VERDICTS, Check, Curves, Listing
from transcribe.reproduce.reproduction import SOURCES, Reproduction, Section
from transcribe.studies.pareto import Front
from transcribe.studies.study_plots import front_figure

REPORT_FILES = ("report.html", "results.json")
_KEY = (
    "Each verdict is computed. A number agrees if ours rounds to the printed digits, and is close if it is "
    f"within {100 * NEAR:g} %. Where a source prints a formula or a method, the printed column holds what "
    "that gives here. Failed means that a run of ours went wrong."
)


def _by_source(reproduction: Reproduction) -> dict[str, list[Section]]:
    return {name: list(group) for name, group in groupby(reproduction.sections, lambda part: part.source)}


def verdict_text(reproduction: Reproduction) -> str:
    parts = []
    for name, sections in _by_source(reproduction).items():
        checks = [check for section in sections for check in section.checks]
        reasons = list(dict.fromkeys(check.reason for check in checks if check.reason))
        rows = [[name, "printed", "ours", "verdict"]]
        for check in checks:
            mark = f" [{reasons.index(check.reason) + 1}]" if check.reason else ""
            rows.append([check.figure, check.printed, check.ours, check.verdict + mark])
        notes = [paragraph(reason, f"[{k}] ") for k, reason in enumerate(reasons, 1)]
        parts += [aligned(rows), "\n".join(notes)]
    counts = reproduction.verdicts()
    total = ", ".join(f"{verdict}: {counts[verdict]}" for verdict in VERDICTS if counts[verdict])
    return "\n\n".join(filter(None, [*parts, paragraph(_KEY), f"In all, {total}."]))


def _drawn(curves: Curves) -> Figure:
    drawing, axes = panels(len(curves.names), curves.caption)
    for panel, name in zip(axes, curves.names, strict=True):
        if curves.dots:
            panel.plot(curves.dots[curves.along], curves.dots[name], "k.", markersize=4, label="data")
        for index, (label, columns) in enumerate(curves.runs.items()):
            if name in columns:
                # A panel that is named after its one run needs no legend, and no dashes.
                look = {} if name == label else {"label": plain(label), **style(index)}
                single = "o" if len(columns[name]) < 5 else None
                panel.plot(columns[curves.along], columns[name], marker=single, **look)
        panel.set(title=plain(name), xlabel=curves.along, **{f"{a}scale": "log" for a in curves.logarithmic})
    return shared_legend(drawing)


def _checks(checks: Sequence[Check]) -> Table:
    rows = [[check.figure, check.printed, check.ours, check.verdict, check.reason] for check in checks]
    failed = [k for k, check in enumerate(checks) if check.verdict == FAILED]
    return Table(["figure", "printed", "ours", "verdict", "reason"], rows, (1, 2), failed)


def _listed(listing: Listing) -> Table:
    rows = [[cell if isinstance(cell, str) else figure(cell, ".7g") for cell in row] for row in listing.rows]
    return Table(listing.header, rows, range(1, len(listing.header)))


def _blocks(section: Section) -> Iterator[Block]:
    yield Heading(section.heading, 3)
    checks = section.checks
    for finding in section.findings:
        if isinstance(finding, str):
            yield Paragraph(finding)
        elif isinstance(finding, Listing):
            yield _listed(finding)
        elif isinstance(finding, Curves):
            yield Picture(_drawn(finding), finding.caption)
        elif isinstance(finding, Front):
            yield Picture(front_figure(finding), "Weighted sums, and ε-constraints where those leave a gap")
        elif finding is checks[0]:
            yield _checks(checks)


def report_files(reproduction: Reproduction) -> Files:
    sources = _by_source(reproduction)
    counts = [reproduction.verdicts(name) for name in sources]
    rows = [[name, *(str(found[v]) for v in VERDICTS)] for name, found in zip(sources, counts, strict=True)]
    failed = [k for k, found in enumerate(counts) if found[FAILED]]
    blocks: list[Block] = [Paragraph(_KEY), Table(["source", *VERDICTS], rows, range(1, 6), failed)]
    for name, sections in sources.items():
        blocks += [Heading(SOURCES[name].title), *(block for part in sections for block in _blocks(part))]
    page = html_page("The sources, reproduced", blocks)
    return dict(zip(REPORT_FILES, (page, json_text(reproduction.to_dict())), strict=True))
