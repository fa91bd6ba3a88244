"""A game's three outcomes as a table, a page and files."""

from collections.abc import Callable, Mapping
from itertools import zip_longest

from transcribe.records.record import Record
from transcribe.report.dates import When
from transcribe.report.markup import Heading, Table, terminal_text, text_table
from transcribe.report.plan import plan_blocks
from transcribe.report.result_files import PAGE, RECORD_FILES, Files, figure_files, record_files
from transcribe.report.summaries import answer_blocks, waves
from transcribe.report.tables import figure, json_text, one_line, paragraph, percent
from transcribe.runs.epidemic import QUIET_SHARE, Course
from transcribe.statement.problem import model_of
from transcribe.studies.anarchy import LABELS, Anarchy

GAME_FILES = ("game.png", PAGE, *(f"{mode}/{name}" for mode in LABELS for name in RECORD_FILES), "game.json")


def _outcomes(anarchy: Anarchy) -> Table:
    outcomes = list(anarchy.outcomes.values())
    model, courses = model_of(outcomes[0].record.problem), [outcome.course for outcome in outcomes]
    when = When.of(outcomes[0].record)
    rows = [["status", *(outcome.record.status for outcome in outcomes)]]
    rows.append(["cost" if model.sign > 0 else "gain", *(figure(o.cost, ".7g") for o in outcomes)])

    def add(label: str, cell: Callable[[Course], str]) -> None:
        rows.append([label, *(cell(course) if course else "-" for course in courses)])

    if any(course and course.infected_peaks for course in courses):
        add("ever infected", lambda course: percent(course.final_size))
        listed = [[waves([vars(peak)], when) for peak in c.infected_peaks] if c else [] for c in courses]
        for rank, cells in enumerate(zip_longest(*listed, fillvalue="-")):
            rows.append(["" if rank else "peaks of the infected", *cells])
        quiet = f"under {percent(QUIET_SHARE)} from"
        add(quiet, lambda c: "not by the end" if c.quiet_from is None else when(c.quiet_from, 5))
    else:
        for name in model.state_names:
            peaks = [course.peaks[name] if course else None for course in courses]
            tops = [f"{peak.value:z.6g} {when.at(peak.time, 5)}" if peak else "-" for peak in peaks]
            finals = [figure(o.record.final_state[name] if o.course else None, ".6g") for o in outcomes]
            rows += [[f"peak of {name}", *tops], [f"final {name}", *finals]]
    for name in model.control_names:
        rows.append([f"least {name}", *(figure(o.least[name] if o.least else None, ".4g") for o in outcomes)])
    rows.append(["exploitability", *(figure(outcome.exploitability, ".4g") for outcome in outcomes)])
    return Table(["", *(LABELS[mode] for mode in anarchy.outcomes)], rows)


def _loss(anarchy: Anarchy) -> list[str]:
    loss = anarchy.cost_of_anarchy
    return [] if loss is None else [f"The cost of anarchy, Nash against social, is {loss:z.6g}."]


def _warnings(anarchy: Anarchy) -> list[str]:
    return [f"{LABELS[mode]}: {text}" for mode, o in anarchy.outcomes.items() for text in o.record.warnings]


def _solved(anarchy: Anarchy) -> dict[str, Record]:
    return {LABELS[mode]: o.record for mode, o in anarchy.outcomes.items() if o.record.solved}


def game_table(anarchy: Anarchy) -> str:
    plans = [
        terminal_text([Heading(f"The plan: {label}"), *plan_blocks(record, full=False)])
        for label, record in _solved(anarchy).items()
    ]
    notes = [*_loss(anarchy), *map(paragraph, anarchy.faults)]
    notes += [paragraph(warning, "Warning: ") for warning in _warnings(anarchy)]
    name = one_line(anarchy.outcomes["nash"].record.problem.name)
    return "\n\n".join([name, text_table(_outcomes(anarchy)), *plans, "\n".join(notes)])


def _page(anarchy: Anarchy, plots: Mapping[str, bytes]) -> str:
    from transcribe.report.page import html_page
    from transcribe.report.pages import closing, opening, pictures, section

    nash = anarchy.outcomes["nash"].record
    verdict = anarchy.faults or ["The equilibrium and the social optimum are solved.", *_loss(anarchy)]
    blocks = opening(nash, " ".join(verdict), not anarchy.faults, _warnings(anarchy))
    blocks += [*section("The three outcomes", [_outcomes(anarchy)]), *pictures(plots)]
    for label, record in _solved(anarchy).items():
        blocks += section(f"The answer: {label}", answer_blocks(record, full=True))
    remedy = "In the folder where they are saved, these repeat the solves and report any drift:"
    blocks += closing(nash, remedy, "transcribe replay nash\ntranscribe replay social")
    return html_page(nash.problem.name, blocks)


def game_files(anarchy: Anarchy) -> Files:
    from transcribe.studies.study_plots import game_figure

    plots = figure_files({"game": game_figure(anarchy)})
    files: Files = {**plots, PAGE: _page(anarchy, plots)}
    for mode, outcome in anarchy.outcomes.items():
        files |= {f"{mode}/{name}": content for name, content in record_files(outcome.record).items()}
    return files | {"game.json": json_text(anarchy.to_dict())}
