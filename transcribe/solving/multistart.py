"""Multistart: each start is solved on a coarse mesh, and one answer is kept of each local optimum."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from transcribe.methods.candidate import Candidate
from transcribe.methods.engine import Effort, Way
from transcribe.nlp.outcome import Outcome
from transcribe.solving import attempts, proximal
from transcribe.solving.attempts import COLD, Attempt, Runner, Step
from transcribe.solving.local_optima import distinct, tied
from transcribe.solving.second_core import second_core
from transcribe.solving.starts import Start, starting_points
from transcribe.statement.expression import compute
from transcribe.statement.model import Model
from transcribe.workers.worker import spare_core


@dataclass(frozen=True)
class MultistartSettings:
    """How many starts are solved, and how hard each is tried."""

    tol: float = 1e-4  # of a coarse solution: enough to rank the starts
    trust_tame: bool = True  # whether one start is enough where it shows no sign of rival optima
    draws: int = 8  # further starts at most, where most fail
    witnesses: int = 3  # converged starts that end the drawing; of two, one may fail by chance
    # Times the iterations of a start that converged, past which another is lost.
    slower_descent: int = 8
    slower_if_wide: int = 2  # for Newton's method, where a lost start would be most of the solve
    worth_a_worker: float = 4.0  # seconds of starts: a second process takes about half of that to set up


SETTINGS = MultistartSettings()


def multistart(runner: Runner, model: Model, starts: Sequence[Start], draw: bool = False) -> list[Candidate]:
    """The distinct coarse solutions, cheapest first, or else the first failure. `draw` allows more starts."""
    options = runner.options
    feasible = (start for start in starts if _is_feasible(runner, model, start))
    lead = next(feasible, starts[0]) if model.is_wide and len(starts) > 1 else starts[0]
    found = [first := coarse_solution(runner, model, lead)]
    # Rival optima come from bang-bang controls, free parameters, outbreaks and negative curvature.
    rivals = not first.tame or any(model.affine) or model.parameters or model.end.free
    if rivals or not first.converged or options.starts or not SETTINGS.trust_tame:
        found = _first_round(runner, model, (start for start in starts if start is not lead), found)
    if draw and not options.starts and not first.hopeless and _most_fail(model, found):
        for start in starting_points(model, len(starts) + SETTINGS.draws, options.seed)[len(starts) :]:
            found.append(coarse_solution(runner, model, start, found, retry=False))
            if not _most_fail(model, found):
                break
    runner.log.tied |= runner.aside is None and tied(model, found)
    return distinct(model, found) or [first]


def _first_round(
    runner: Runner, model: Model, starts: Iterator[Start], found: list[Candidate]
) -> list[Candidate]:
    """`found`, and then the coarse solution from each of `starts`."""
    for start in starts:
        usual = [len(each.history) for each in found if each.converged]
        if usual and model.is_wide and runner.engine.newton and not model.series:
            return [*found, *_independently(runner, model, [start, *starts], max(usual))]
        found = [*found, coarse_solution(runner, model, start, found, retry=not usual)]
    return found


def _independently(runner: Runner, model: Model, starts: list[Start], usual: int) -> list[Candidate]:
    """A wide model's further starts. None depends on another, so two cores give what one would."""
    options, budget = runner.options, SETTINGS.slower_if_wide * usual
    starts = [start for start in starts if options.starts or _is_feasible(runner, model, start)]
    jobs = [
        (s.policy, Effort(max(options.tol, SETTINGS.tol), _ways(runner, model, s)[0], budget)) for s in starts
    ]
    worth = runner.log.attempts[-1].seconds * (len(jobs) // 2) > SETTINGS.worth_a_worker
    own = len(jobs) - len(jobs) // 2 * (worth and spare_core() and not options.verbose)
    with second_core(runner.engine, model, jobs[own:]) if jobs[own:] else nullcontext() as elsewhere:
        found = []
        for k, (start, (policy, effort)) in enumerate(zip(starts, jobs, strict=True)):
            solve = partial(elsewhere if elsewhere and k >= own else runner.engine.first, model, policy)
            found.append(
                runner.run(
                    model, None, start.name, Step.FIRST, [effort.way], effort.tol, solve, False, budget
                )
            )
    return found


def _most_fail(model: Model, found: Sequence[Candidate]) -> bool:
    converged = sum(candidate.converged for candidate in found)
    return converged < (1 if model.is_wide else SETTINGS.witnesses) and 2 * converged <= len(found)


def _ways(runner: Runner, model: Model, start: Start) -> list[Way]:
    return runner.ways([replace(way, guessed=start.guessed, close=start.close) for way in COLD], model, None)


def _is_feasible(runner: Runner, model: Model, start: Start) -> bool:
    """Whether it keeps the path constraints. From a start that breaks many, IPOPT is long lost."""
    if not model.path:
        return True
    run = runner.engine.simulated(model, start.policy, _ways(runner, model, start)[0])
    excesses = [constraint.excess for constraint in run.model.path[: len(model.path)]]
    return not np.any(compute(excesses, run.at(run.times)) > 0)


def coarse_solution(
    runner: Runner, model: Model, start: Start, earlier: Sequence[Candidate] = (), retry: bool = True
) -> Candidate:
    """The `earlier` starts show how many iterations this one should need."""
    engine, tol = runner.engine, runner.options.tol if start.close else max(runner.options.tol, SETTINGS.tol)
    ways, budget = _ways(runner, model, start), None
    if found := proximal.first_solution(runner, model, start, ways[0], tol):
        return found
    usual = [len(found.history) for found in earlier if found.converged]
    if usual and not engine.newton:
        budget = max(SETTINGS.slower_descent * max(usual), attempts.SETTINGS.iterations)
    elif usual and model.is_wide:
        budget = SETTINGS.slower_if_wide * max(usual)
    solve, retry = partial(engine.first, model, start.policy), retry or not engine.newton
    return runner.run(model, None, start.name, Step.FIRST, ways, tol, solve, retry, budget)


def lone_start(listed: Sequence[Attempt]) -> tuple[str, ...]:
    """A warning, where every start but one failed."""
    firsts = [attempt for attempt in listed if attempt.step == Step.FIRST]
    tried = {attempt.start for attempt in firsts}
    converged = {attempt.start for attempt in firsts if attempt.outcome == Outcome.CONVERGED}
    if len(converged) != 1 or len(tried) < SETTINGS.witnesses:
        return ()
    return (
        f"Only one of {len(tried)} starts converged ({converged.pop()}), so a better optimum may have "
        "been missed. Give the states and controls a guess, or try more --starts.",
    )
