"""Dupuy's mean field game: its printed equilibria, beside early iterates and the converged ones."""

from collections.abc import Iterator, Mapping
from functools import partial

from transcribe.records.record import Record
from transcribe.reproduce.findings import Curves, Finding, Listing, Row, number
from transcribe.reproduce.laboratory import GRADIENT, Laboratory, RunFailed, Source, cost, simulated
from transcribe.statement.files import load
from transcribe.studies.anarchy import outcome_of

_FIGURES = ("cost", "ever infected, %", "peak of I, %", "second peak, %", "I under 1 % from day", "least β")
Printed = tuple[str | None, ...]  # in the order of _FIGURES


def _figures(record: Record) -> list[float | None]:
    outcome = outcome_of(record)
    course = outcome.course
    if course is None or course.final_size is None or outcome.least is None:
        raise RunFailed(record)
    first, second, *_ = [*(100 * peak.value for peak in course.infected_peaks), None]
    return [cost(record), 100 * course.final_size, first, second, course.quiet_from, outcome.least["beta"]]


def _compared(
    laboratory: Laboratory, name: str, idle: Printed, nash: Printed, early: Mapping[str, float]
) -> Iterator[Finding]:
    problem, iterate = load(name), f"iterate {early['max_iterations']}"
    runs = {
        "no effort": simulated(problem),
        iterate: laboratory.attempted(problem, **GRADIENT, **early),
        "Nash": laboratory.solved(problem),
        "social": laboratory.solved(problem, mode="social"),
    }
    yield (
        f"The source's iteration is run with a step of {early['step']:g} and stopped at {iterate}. The "
        "source gives neither number: we chose them to match its figures. Exploitability is what one agent "
        "gains by its best response, and is zero at an equilibrium."
    )
    ours = {label: _figures(record) for label, record in runs.items()}
    for label, printed, reason in (
        ("no effort", idle, "The source seems to round its cost to tens."),
        ("Nash", nash, f"The printed equilibrium has not converged: it is nearer to {iterate}."),
        (iterate, nash, "The source gives no step and no count, so its iterate can only be approached."),
    ):
        for figure, text, value in zip(_FIGURES, printed, ours[label], strict=True):
            if text is not None:
                yield number(f"{name}, {label}: {figure}", text, value, reason)
    rows: list[Row] = [["no effort, printed", *idle, None], ["Nash, printed", *nash, None]]
    rows += [[label, *ours[label], record.exploitability] for label, record in runs.items()]
    yield Listing(["", *_FIGURES, "exploitability"], rows)
    yield f"The cost of anarchy, Nash less social, is {cost(runs['Nash']) - cost(runs['social']):.4g}."
    curves = {label: record.trajectory for label, record in runs.items()}
    yield Curves(f"{name}: the contact rate and the epidemic", ["beta", "I", "S", "R"], curves)


SOURCE = Source(
    "Dupuy, after Elie, Hubert and Turinici (2020): a mean field game of contact rates",
    {
        "Figures 1 to 3: without saturation": partial(
            _compared,
            name="mfg",
            idle=("240", "80", "15.8", None, "106", None),
            nash=("213", "67", "9.60", None, "140", "0.131"),
            early={"step": 1e-3, "max_iterations": 17},
        ),
        "Figures 4 to 6: with saturation": partial(
            _compared,
            name="mfg-saturation",
            idle=("1250", None, None, None, None, None),
            nash=("697", "69", "6.5", "4.8", "168", "0.111"),
            early={"step": 2e-4, "max_iterations": 7},
        ),
    },
)
