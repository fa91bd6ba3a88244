"""Controls with `levels`. The relaxed problem gives a bound and a start, and schedules are then searched.

The search is the same for every back end. The back end solves the relaxed problem, and whatever else is free.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from transcribe.nlp.outcome import Outcome
from transcribe.ode.guesses import guess_policy
from transcribe.phases.step import substituted
from transcribe.solving.answer import OUT_OF_TIME, Answer
from transcribe.solving.attempts import Step
from transcribe.solving.batches import Batches
from transcribe.solving.lowered import Lowered
from transcribe.solving.optimum import starts_for
from transcribe.solving.starts import Start
from transcribe.solving.strategy import Searcher
from transcribe.solving.timetables import Timetable
from transcribe.solving.windows import over_windows
from transcribe.statement.expression import substitute, symbol
from transcribe.statement.model import Model, with_inputs
from transcribe.statement.policy import Policy
from transcribe.statement.signal import Signal
from transcribe.verifier.faults import Cause
from transcribe.verifier.verdict import Verdict, as_stated, measure, verified
from transcribe.watch import OutOfTime, Watch

_ALL, _BLOCK = 2**18, 2**11  # schedules: up to the first, every one is tried; beyond, this many at a time
_DRAWS, _STARTS = 2000, 4
_DOUBT = 2e-3  # of a limit, by which a batch may misjudge a violation. It misjudges a cost by a tenth of that
_MOST_CHECKS = 40  # by the adaptive integrator, of one batch
_ROUGH = 1e-3  # of the cost: a neighbour whose rough answer is this near is solved in full

Rank = tuple[float, float]  # a violation past the tolerance, and then the cost


def _relaxed(model: Model) -> Model:
    return replace(model, controls=tuple(replace(control, levels=()) for control in model.controls))


def _has_more(model: Model) -> bool:
    return any(unknown.free for unknown in model.parameters) or not all(
        control.levels for control in model.controls
    )


def under_schedule(model: Model, policy: Policy) -> Model:
    """The model in which the controls with levels are inputs."""
    forms, fixed = model.forms, {c.name: policy.controls[c.name] for c in model.controls if c.levels}
    signals = {
        name: Signal.padded(signal.edges[:-1], signal.coefficients[:, 0]) for name, signal in fixed.items()
    }
    lagged = {name: (source, lag) for name, (source, lag) in forms.delayed.items() if source in fixed}
    meanings = {}
    for name, (source, lag) in lagged.items():
        signals |= {
            f"{name}#own": signals[source].shifted(lag),
            f"{name}#begun": Signal.rising(model.start + lag),
        }
        begun = symbol(f"{name}#begun")
        (past,) = substitute(
            [forms.histories[source]], {"t": model.start + (1 - begun) * (symbol("t") - lag - model.start)}
        )
        meanings[name] = begun * symbol(f"{name}#own") + (1 - begun) * past
    left = {name: each for name, each in forms.delayed.items() if name not in lagged}
    model = replace(
        model, controls=tuple(c for c in model.controls if not c.levels), forms=replace(forms, delayed=left)
    )
    return substituted(with_inputs(model, signals, lagged), meanings)


def rest_of(model: Model, policy: Policy) -> Policy:
    return replace(policy, controls={c.name: policy.controls[c.name] for c in model.controls if not c.levels})


def _rank(verdict: Verdict) -> Rank:
    if not np.isfinite(verdict.objective):
        return np.inf, np.inf
    return verdict.violation if verdict.finds(Cause.BROKEN) else 0.0, verdict.objective


class _Search:
    """With the rest of the policy kept as it is. Each schedule that it takes is integrated adaptively."""

    def __init__(self, model: Model, policy: Policy, schedule: np.ndarray, tol: float, watch: Watch) -> None:
        self.model, self.policy, self.tol, self.watch, self.timetable = (
            model,
            policy,
            tol,
            watch,
            Timetable(model),
        )
        self._ranks: dict[bytes, Rank] = {}
        run = measure(model, self.timetable.policy(schedule, policy), None, tol, watch).run
        batches = run and Batches(self.timetable, run, schedule, watch)
        self._batches = batches if batches and batches.trusted else None
        self.exhaustive = (
            self._batches is not None and np.log(self.timetable.counts).sum() < np.log(_ALL) + 1e-9
        )

    def rank(self, schedule: np.ndarray) -> Rank:
        if (key := schedule.astype(np.int8).tobytes()) not in self._ranks:
            self.watch.check()
            self._ranks[key] = _rank(
                measure(self.model, self.timetable.policy(schedule, self.policy), None, self.tol, self.watch)
            )
        return self._ranks[key]

    def promising(self, schedules: np.ndarray) -> list[tuple[np.ndarray, Rank]]:
        """The best first, each with the best rank that it may turn out to have."""
        if self._batches is None or not len(schedules):
            return [(schedule, (0.0, -np.inf)) for schedule in schedules]
        costs, worst = self._batches.judged(schedules)
        worst, costs = np.maximum(worst - _DOUBT, 0), costs - _DOUBT / 10 * self._batches.size
        return [(schedules[k], (worst[k], costs[k])) for k in np.lexsort((costs, worst))[:_MOST_CHECKS]]

    def better(self, schedule: np.ndarray, others: np.ndarray) -> np.ndarray:
        """The best of them all."""
        for other, hope in self.promising(others):
            if hope < self.rank(schedule) and self.rank(other) < self.rank(schedule):
                schedule = other
        return schedule

    def descended(self, schedule: np.ndarray, blocks: bool) -> np.ndarray:
        while True:
            found = self.better(schedule, self.timetable.neighbours(schedule))
            if found is schedule and blocks and self._batches:
                for block in self.timetable.blocks(schedule, _BLOCK):
                    found = self.better(found, block)
            if found is schedule:
                return schedule
            schedule = found

    def best(self, starts: np.ndarray) -> np.ndarray:
        if self.exhaustive:
            return self.better(starts[0], next(self.timetable.blocks(starts[0], _ALL)))
        ends = [self.descended(start, blocks=False) for start, _ in self.promising(starts)[:_STARTS]]
        return self.descended(min(ends, key=self.rank), blocks=True)


def scheduled(searcher: Searcher, model: Model, warm: Policy | None) -> Answer:
    options, watch, timetable, loose = (
        searcher.engine.options,
        searcher.engine.watch,
        Timetable(model),
        _relaxed(model),
    )
    relaxed = over_windows(
        replace(searcher, aside=Step.RELAXED), loose, starts_for(searcher, loose, warm)(loose)
    )
    if relaxed.status == "infeasible":
        return replace(relaxed, model=model)
    watch.report("searching the schedules")
    policy = relaxed.candidate.policy if relaxed.candidate.converged else guess_policy(model)
    more = _has_more(model)
    starts = timetable.roundings(policy, 0 if more else _DRAWS, np.random.default_rng(options.seed))
    search = _Search(model, policy, starts[len(starts) // 2], options.tol, watch)
    schedule = search.best(starts)
    answer = _with_the_rest(searcher, model, timetable.policy(schedule, policy))
    if more:
        answer = _jointly(searcher, model, timetable, answer, starts)
    whole = search.exhaustive and not more
    if answer.verdict.finds(Cause.BROKEN) and not more and answer.candidate.converged:
        text = (
            "Every schedule breaks the constraints"
            if whole
            else "No schedule that meets the constraints was found"
        )
        text += ", though values between the levels meet them" * (relaxed.status == "solved")
        failed = replace(
            answer.candidate,
            outcome=Outcome.INFEASIBLE if whole else Outcome.NOT_CONVERGED,
            message=f"{text}. Add a level, or shorten the hold.",
        )
        return replace(answer, candidate=failed)
    note = (
        "Every schedule was tried."
        if whole
        else (
            "No better schedule was found by changing, swapping or shifting periods, which is no proof that "
            "there is none."
        )
    )
    if not relaxed.candidate.converged or not answer.candidate.converged:
        return replace(answer, notes=(note,) * answer.candidate.converged)
    bound = min(relaxed.candidate.objective, answer.candidate.objective)
    gap = (answer.candidate.objective - bound) / answer.verdict.size
    note += (
        f" Values between the levels would gain {gap:.2g} (relative), at the local optimum in "
        "relaxed_objective."
    )
    return replace(answer, notes=(note,), relaxed_objective=bound, gap=gap)


def _with_the_rest(searcher: Searcher, model: Model, policy: Policy) -> Answer:
    """The back end's answer under the schedule in `policy`."""
    options, under = searcher.engine.options, under_schedule(model, policy)
    if not _has_more(model):  # there is nothing to meet them with, and the verifier checks them
        states = tuple(replace(state, lower=-np.inf, upper=np.inf) for state in under.states)
        under = replace(under, states=states, path=(), terminal=())
    answer = over_windows(searcher, under, [Start("the schedule", rest_of(model, policy))])
    found = answer.candidate
    whole = replace(found.policy, controls={**policy.controls, **found.policy.controls})
    stated = measure(
        model, whole, found.objective if found.converged else None, options.tol, searcher.engine.watch
    )
    return Answer(model, replace(found, policy=whole), as_stated(answer.verdict, stated, options.tol))


def _jointly(
    searcher: Searcher, model: Model, timetable: Timetable, best: Answer, starts: np.ndarray
) -> Answer:
    """Each neighbour is solved for whatever else is free, since that may have to make room for it."""
    seen = set()

    def improved(schedules: Iterable[np.ndarray]) -> bool:
        nonlocal best
        for schedule in schedules:
            if (key := schedule.tobytes()) in seen:
                continue
            seen.add(key)
            policy, solved = timetable.policy(schedule, best.candidate.policy), best.candidate.converged
            rough = Lowered(
                replace(searcher, aside=Step.NEIGHBOUR),
                under_schedule(model, policy),
                Start("a neighbour", rest_of(model, policy)),
            ).rough()
            if rough.converged and (
                not solved
                or rough.objective - rough.doubt < best.candidate.objective + _ROUGH * best.verdict.size
            ):
                found = _with_the_rest(searcher, model, policy)
                margin = searcher.engine.options.tol * found.verdict.size
                if found.candidate.converged and (
                    not solved or found.candidate.objective < best.candidate.objective - margin
                ):
                    best = found
                    return True
        return False

    def own() -> np.ndarray:
        return np.round(timetable.places(best.candidate.policy)).astype(np.int8)

    try:
        seen.add(own().tobytes())
        while improved(starts) or improved(timetable.neighbours(own(), reach=1)):
            pass
    except OutOfTime:
        return replace(best, candidate=replace(best.candidate, outcome=Outcome.TIMEOUT, message=OUT_OF_TIME))
    return best


def verified_schedule(
    model: Model, policy: Policy, claimed: float | None, tol: float, watch: Watch
) -> Verdict:
    """The rest must be optimal under the schedule, and no neighbouring schedule better under the rest."""
    stated, timetable = measure(model, policy, claimed, tol, watch), Timetable(model)
    if not stated.passed:
        return stated
    schedule = np.round(timetable.places(policy)).astype(np.int8)
    verdict = verified(model, policy, claimed, tol, watch)
    search = _Search(model, policy, schedule, tol, watch)
    broken, cost = search.rank(search.better(schedule, timetable.neighbours(schedule)))
    gain = 0.0 if broken else max(search.rank(schedule)[1] - cost, 0) / stated.size
    verdict = replace(verdict, optimality=max(verdict.optimality, gain))
    if gain <= tol:
        return verdict
    return verdict.adding(
        Cause.IMPROVABLE, f"a neighbouring schedule is better by {gain:.2g} (relative)", gain
    )
