"""Controls with `levels`. The relaxed problem gives a bound and a start, and schedules are then searched.

The search is the same for every back end. The back end solves the relaxed problem, and whatever else is free.
"""

from dataclasses import dataclass, replace

import numpy as np

from transcribe.methods.candidate import Candidate
from transcribe.nlp.outcome import Outcome
from transcribe.ode.guesses import guess_policy
from transcribe.phases.given_controls import with_given_delays
from transcribe.phases.lowering import lower
from transcribe.solving.answer import Answer
from transcribe.solving.attempts import Step
from transcribe.solving.driver import Driver
from transcribe.solving.local_optima import is_beaten
from transcribe.solving.orders import over_orders
from transcribe.solving.starts import Start, Starts
from transcribe.statement.model import Model, with_inputs
from transcribe.statement.policy import Policy
from transcribe.statement.signal import Signal
from transcribe.statement.timetables import Timetable
from transcribe.verifier.faults import Cause
from transcribe.verifier.schedules import Ranking
from transcribe.verifier.verdict import as_stated, measure

_LOCAL = (
    "No better schedule was found by changing, swapping or shifting periods, which is no proof that there is "
    "none."
)


@dataclass(frozen=True)
class ScheduleSettings:
    """How many schedules each stage of the search looks at."""

    exhaustive: int = 2**18  # up to so many, every one is tried
    draws: int = 2000  # randomised roundings of the relaxed optimum
    descents: int = 4  # local searches, from the most promising roundings
    block: int = 2**11  # that differ only within a few periods, and are tried together


SETTINGS = ScheduleSettings()


def _has_more(model: Model) -> bool:
    return any(p.free for p in model.parameters) or not all(c.levels for c in model.controls)


def _under_schedule(model: Model, policy: Policy) -> Model:
    """The model in which the controls with levels are inputs."""
    fixed = {c.name: policy.controls[c.name] for c in model.controls if c.levels}
    signals = {name: Signal.padded(s.edges[:-1], s.coefficients[:, 0]) for name, s in fixed.items()}
    model = replace(model, controls=tuple(c for c in model.controls if not c.levels))
    return with_given_delays(with_inputs(model, signals), signals)


def _rest_of(model: Model, policy: Policy) -> Policy:
    return replace(policy, controls={c.name: policy.controls[c.name] for c in model.controls if not c.levels})


def _local_search(ranking: Ranking, schedule: np.ndarray, blocks: bool) -> np.ndarray:
    while True:
        found = ranking.best(schedule, ranking.timetable.neighbours(schedule))
        if found is schedule and blocks and ranking.batch:
            for block in ranking.timetable.blocks(schedule, SETTINGS.block):
                found = ranking.best(found, block)
        if found is schedule:
            return schedule
        schedule = found


def _best_schedule(ranking: Ranking, roundings: np.ndarray) -> tuple[np.ndarray, bool]:
    """Also whether every schedule was tried."""
    timetable, first = ranking.timetable, roundings[0]
    if ranking.batch and timetable.counts.prod(dtype=float) <= SETTINGS.exhaustive:
        return ranking.best(first, next(timetable.blocks(first, SETTINGS.exhaustive))), True
    promising = ranking.promising(roundings)[: SETTINGS.descents]
    ends = [_local_search(ranking, start, blocks=False) for start, _ in promising]
    return _local_search(ranking, min(ends, key=ranking.rank), blocks=True), False


def over_schedules(driver: Driver, model: Model, starts: Starts) -> Answer:
    options, timetable, more = driver.options, Timetable(model), _has_more(model)
    ranged = replace(model, controls=tuple(replace(control, levels=()) for control in model.controls))
    relaxed = over_orders(replace(driver, aside=Step.RELAXED), ranged, starts)
    if relaxed.status == "infeasible":
        return replace(relaxed, model=model)
    driver.watch.report("searching the schedules")
    policy = relaxed.candidate.policy if relaxed.candidate.converged else guess_policy(model)
    draws = 0 if more else SETTINGS.draws
    roundings = timetable.roundings(policy, draws, np.random.default_rng(options.seed))
    ranking = Ranking(model, policy, roundings[len(roundings) // 2], options.tol, driver.watch)
    schedule, exhaustive = _best_schedule(ranking, roundings)
    answer = _with_the_rest(driver, model, timetable.policy(schedule, policy))
    if more:
        answer = _jointly(driver, model, timetable, answer, roundings)
    whole = exhaustive and not more
    if answer.verdict.finds(Cause.BROKEN) and not more and answer.candidate.converged:
        outcome, text = Outcome.NOT_CONVERGED, "No schedule that meets the constraints was found"
        if whole:
            outcome, text = Outcome.INFEASIBLE, "Every schedule breaks the constraints"
        text += ", though values between the levels meet them" * (relaxed.status == "solved")
        text += ". Add a level, or shorten the hold."
        return replace(answer, candidate=replace(answer.candidate, outcome=outcome, message=text))
    note = "Every schedule was tried." if whole else _LOCAL
    if not relaxed.candidate.converged or not answer.candidate.converged:
        return replace(answer, notes=(note,) * answer.candidate.converged)
    bound = min(relaxed.candidate.objective, answer.candidate.objective)
    gap = (answer.candidate.objective - bound) / answer.verdict.size
    gain = f"Values between the levels would gain {gap:.2g} (relative)"
    note += f" {gain}, at the local optimum in relaxed_objective."
    return replace(answer, notes=(note,), relaxed_objective=bound, gap=gap)


def _with_the_rest(driver: Driver, model: Model, policy: Policy) -> Answer:
    """The back end's answer under the schedule in `policy`."""
    tol, under = driver.options.tol, _under_schedule(model, policy)
    if not _has_more(model):  # there is nothing to meet them with, and the verifier checks them
        states = tuple(replace(state, lower=-np.inf, upper=np.inf) for state in under.states)
        under = replace(under, states=states, path=(), terminal=())
    driver = replace(driver, schedule=policy.controls)
    answer = over_orders(driver, under, lambda _: [Start("the schedule", _rest_of(model, policy))])
    found = driver.stated(answer.candidate)
    stated = measure(model, found.policy, found.claim, tol, driver.watch)
    return Answer(model, found, as_stated(answer.verdict, stated, tol))


def _jointly(
    driver: Driver, model: Model, timetable: Timetable, best: Answer, roundings: np.ndarray
) -> Answer:
    """Each neighbour is solved for whatever else is free, since that may have to make room for it."""
    seen, aside = {timetable.nearest(best.candidate.policy).tobytes()}, replace(driver, aside=Step.NEIGHBOUR)

    def improve(own: Candidate, schedules: np.ndarray) -> Answer | None:
        for schedule in schedules:
            if (key := schedule.tobytes()) in seen:
                continue
            seen.add(key)
            policy = timetable.policy(schedule, own.policy)
            start = Start("a neighbour", _rest_of(model, policy))
            coarse = aside.coarse(lower(_under_schedule(model, policy), start.policy), start)
            if not coarse.converged or (own.converged and is_beaten(coarse, own)):
                continue
            found = _with_the_rest(driver, model, policy)
            bar = own.objective - driver.options.tol * found.verdict.size
            if found.candidate.converged and (not own.converged or found.candidate.objective < bar):
                return found
        return None

    while True:
        own = best.candidate
        found = improve(own, roundings)
        found = found or improve(own, timetable.neighbours(timetable.nearest(own.policy), 1))
        if found is None:
            return best
        best = found
