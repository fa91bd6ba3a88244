"""A game's three outcomes as a table, a plot, a page and files."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from transcribe.records.clocks import origin_of
from transcribe.records.record import Record
from transcribe.report.answer import answer_blocks
from transcribe.report.dates import When
from transcribe.report.markup import Heading, Table, terminal_text, text_table
from transcribe.report.plan import plan_blocks
from transcribe.report.reading import reading_of
from transcribe.report.result_files import PAGE, RECORD_FILES, Files, figure_files, record_files
from transcribe.report.summaries import waves
from transcribe.report.tables import figure, json_text, one_line, paragraph, percent
from transcribe.runs.epidemic import QUIET_SHARE, Course
from transcribe.statement.problem import model_of
from transcribe.studies.anarchy import Anarchy, Outcome

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LABELS = {"no-effort": "no effort", "nash": "Nash", "social": "social"}
GAME_FILES = ("game.png", PAGE, *(f"{mode}/{name}" for mode in _LABELS for name in RECORD_FILES), "game.json")


def _outcomes(anarchy: Anarchy) -> Table:
    outcomes = list(anarchy.outcomes.values())
    problem, courses = outcomes[0].record.problem, [outcome.course for outcome in outcomes]
    when = When.of(outcomes[0].record)
    rows = [["", *(_LABELS[mode] for mode in anarchy.outcomes)]]

    def add(label: str, cell: Callable[[Outcome], str]) -> None:
        rows.append([label, *map(cell, outcomes)])

    def add_course(label: str, cell: Callable[[Course], str]) -> None:
        rows.append([label, *(cell(course) if course else "-" for course in courses)])

    add("status", lambda outcome: outcome.record.status)
    add("cost" if model_of(problem).sign > 0 else "gain", lambda outcome: figure(outcome.cost, ".7g"))
    if any(course and course.infected_peaks for course in courses):
        add_course("ever infected", lambda course: percent(course.final_size))
        listed = [
            [waves([vars(peak)], when) for peak in course.infected_peaks] if course else []
            for course in courses
        ]
        for rank in range(max(map(len, listed))):
            cells = [peaks[rank] if rank < len(peaks) else "-" for peaks in listed]
            rows.append(["" if rank else "peaks of the infected", *cells])
        add_course(
            f"under {percent(QUIET_SHARE)} from",
            lambda course: "not by the end" if course.quiet_from is None else when(course.quiet_from, 5),
        )
    else:
        for name in model_of(problem).state_names:
            tops = [
                f"{c.peaks[name].value:z.6g} {when.at(c.peaks[name].time, 5)}" if c else "-" for c in courses
            ]
            finals = [figure(o.record.final_state[name] if o.course else None, ".6g") for o in outcomes]
            rows += [[f"peak of {name}", *tops], [f"final {name}", *finals]]
    for name in model_of(problem).control_names:
        rows.append([f"least {name}", *(figure(o.least[name] if o.least else None, ".4g") for o in outcomes)])
    add("exploitability", lambda outcome: figure(outcome.exploitability, ".4g"))
    return Table(rows[0], rows[1:])


def _loss(anarchy: Anarchy) -> list[str]:
    loss = anarchy.cost_of_anarchy
    return [] if loss is None else [f"The cost of anarchy, Nash against social, is {loss:z.6g}."]


def _warnings(anarchy: Anarchy) -> list[str]:
    outcomes = anarchy.outcomes.items()
    return [
        f"{_LABELS[mode]}: {warning}" for mode, outcome in outcomes for warning in outcome.record.warnings
    ]


def _solved(anarchy: Anarchy) -> dict[str, Record]:
    return {_LABELS[mode]: o.record for mode, o in anarchy.outcomes.items() if o.record.solved}


def game_table(anarchy: Anarchy) -> str:
    plans = [
        terminal_text([Heading(f"The plan: {label}"), *plan_blocks(record, full=False)])
        for label, record in _solved(anarchy).items()
    ]
    notes = [*_loss(anarchy), *map(paragraph, anarchy.faults)]
    notes += [paragraph(warning, "Warning: ") for warning in _warnings(anarchy)]
    name = one_line(anarchy.outcomes["nash"].record.problem.name)
    return "\n\n".join([name, text_table(_outcomes(anarchy)), *plans, "\n".join(notes)])


def game_figure(anarchy: Anarchy) -> Figure:
    from transcribe.report.limit_plots import Backdrop, backdrop_of
    from transcribe.report.plots import overlaid  # Matplotlib is slow to import

    nash = anarchy.outcomes["nash"].record
    problem = nash.problem
    model = model_of(problem)
    runs = {_LABELS[mode]: o.record.trajectory for mode, o in anarchy.outcomes.items() if o.record.succeeded}
    # The infected and the controls come first, since they are what differs.
    states = [state.name for state in sorted(model.states, key=lambda state: not state.infected)]
    names = [*states[:1], *model.control_names, *states[1:]]
    heading = f"{problem.name}: no effort, Nash equilibrium and social optimum"
    # No effort is one of the runs, and a quantity that is no state would be drawn for one run alone.
    limits = Backdrop(marks=backdrop_of(reading_of(nash)).marks)
    return overlaid(heading, names, runs, limits, origin_of(nash), linear=model.control_names)


def _page(anarchy: Anarchy, plots: Mapping[str, bytes]) -> str:
    from transcribe.report.page import html_page
    from transcribe.report.pages import closing, opening, pictures, section

    nash = anarchy.outcomes["nash"].record
    verdict = " ".join(
        anarchy.faults or ["The equilibrium and the social optimum are solved.", *_loss(anarchy)]
    )
    blocks = opening(nash, verdict, not anarchy.faults, _warnings(anarchy))
    blocks += [*section("The three outcomes", [_outcomes(anarchy)]), *pictures(plots)]
    for label, record in _solved(anarchy).items():
        blocks += section(f"The answer: {label}", answer_blocks(record, full=True))
    remedy = "In the folder where they are saved, these repeat the solves and report any drift:"
    return html_page(
        nash.problem.name, blocks + closing(nash, remedy, "transcribe replay nash\ntranscribe replay social")
    )


def game_files(anarchy: Anarchy) -> Files:
    plots = figure_files({"game": game_figure(anarchy)})
    files: Files = {**plots, PAGE: _page(anarchy, plots)}
    for mode, outcome in anarchy.outcomes.items():
        files |= {f"{mode}/{name}": content for name, content in record_files(outcome.record).items()}
    return files | {"game.json": json_text(anarchy.to_dict())}
