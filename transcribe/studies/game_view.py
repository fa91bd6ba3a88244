"""A game's three outcomes as a table, a plot and files."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from transcribe.report.result_files import RECORD_FILES, Files, record_files
from transcribe.report.summaries import paragraph, percent, waves
from transcribe.report.tables import aligned, figure, json_text, one_line
from transcribe.runs.epidemic import QUIET_SHARE, Course
from transcribe.statement.problem import model_of
from transcribe.studies.anarchy import Anarchy, Outcome

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LABELS = {"no-effort": "no effort", "nash": "Nash", "social": "social"}
GAME_FILES = ("game.png", *(f"{mode}/{name}" for mode in _LABELS for name in RECORD_FILES), "game.json")


def game_table(anarchy: Anarchy) -> str:
    outcomes = list(anarchy.outcomes.values())
    problem, courses = outcomes[0].record.problem, [outcome.course for outcome in outcomes]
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
            [waves([vars(peak)]) for peak in course.infected_peaks] if course else [] for course in courses
        ]
        for rank in range(max(map(len, listed))):
            cells = [peaks[rank] if rank < len(peaks) else "-" for peaks in listed]
            rows.append(["" if rank else "peaks of the infected", *cells])
        add_course(
            f"under {percent(QUIET_SHARE)} from",
            lambda course: "not by the end" if course.quiet_from is None else f"t = {course.quiet_from:.5g}",
        )
    else:
        for name in model_of(problem).state_names:
            tops = [
                f"{c.peaks[name].value:.6g} at t = {c.peaks[name].time:.5g}" if c else "-" for c in courses
            ]
            finals = [figure(o.record.final_state[name] if o.course else None, ".6g") for o in outcomes]
            rows += [[f"peak of {name}", *tops], [f"final {name}", *finals]]
    for name in model_of(problem).control_names:
        rows.append([f"least {name}", *(figure(o.least[name] if o.least else None, ".4g") for o in outcomes)])
    add("exploitability", lambda outcome: figure(outcome.exploitability, ".4g"))
    loss = anarchy.cost_of_anarchy
    notes = [] if loss is None else [f"The cost of anarchy, Nash against social, is {loss:.6g}."]
    notes += [paragraph(fault) for fault in anarchy.faults]
    notes += [
        paragraph(f"{_LABELS[mode]}: {warning}", "Warning: ")
        for mode, outcome in anarchy.outcomes.items()
        for warning in outcome.record.warnings
    ]
    return "\n\n".join([one_line(problem.name), aligned(rows), "\n".join(notes)])


def game_figure(anarchy: Anarchy) -> Figure:
    from transcribe.report.plots import overlaid  # Matplotlib is slow to import

    problem = anarchy.outcomes["nash"].record.problem
    model = model_of(problem)
    runs = {_LABELS[mode]: o.record.trajectory for mode, o in anarchy.outcomes.items() if o.record.succeeded}
    # The infected and the controls come first, since they are what differs.
    states = [state.name for state in sorted(model.states, key=lambda state: not state.infected)]
    names = [*states[:1], *model.control_names, *states[1:]]
    return overlaid(f"{problem.name}: no effort, Nash equilibrium and social optimum", names, runs)


def game_files(anarchy: Anarchy) -> Files:
    from transcribe.report.figures import png

    files: Files = {"game.png": png(game_figure(anarchy))}
    for mode, outcome in anarchy.outcomes.items():
        files |= {f"{mode}/{name}": content for name, content in record_files(outcome.record).items()}
    return files | {"game.json": json_text(anarchy.to_dict())}
