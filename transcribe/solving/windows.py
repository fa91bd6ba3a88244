"""Free times that may pass one another, and any fixed time.

The problem is smooth only while the times keep their order. So a solve that ends with two of them together
goes on in the order on the other side, until it comes back to one that it has seen.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from transcribe.methods.candidate import Candidate
from transcribe.nlp.outcome import Outcome
from transcribe.ode.scales import unknown_size
from transcribe.solving.answer import OUT_OF_TIME, Answer
from transcribe.solving.lowered import Lowered
from transcribe.solving.starts import Start
from transcribe.solving.strategy import BETTER, ESCAPES, Searcher
from transcribe.solving.valleys import dearer, tied
from transcribe.statement.expression import Expr
from transcribe.statement.model import Model
from transcribe.statement.orders import crossings, moved
from transcribe.statement.policy import Policy
from transcribe.watch import OutOfTime

_PAST = 3e-4  # of the horizon: how far one is put past the other, which nothing lies within
_FASTER, _FIRST_LEAP = 2, 0.01  # while it keeps going one way; and from this share of the horizon on
_INSIDE = 1e-6  # of its range: on a bound, a time might be left an order with no room
_MOST_WINDOWS = 60
_CONTENDER, _FINALISTS = 0.01, 2
_UNSETTLED = (
    "The free times were still moving when the search stopped, so other times may be better. Give a guess "
    "near these."
)


def _inside(model: Model, policy: Policy) -> Policy:
    values = {}
    for unknown in model.parameters:
        room = _INSIDE * min(
            unknown.upper - unknown.lower, unknown_size(unknown, policy.parameters[unknown.name])
        )
        values[unknown.name] = float(
            np.clip(policy.parameters[unknown.name], unknown.lower + room, unknown.upper - room)
        )
    return replace(policy, parameters=values)


def _move(window: Lowered, found: Candidate, past: float) -> dict[str, float]:
    return {
        n: by for move in crossings(window.core, found.policy, window.orders, past) for n, by in move.items()
    }


def _walked(
    searcher: Searcher,
    model: Model,
    start: Start,
    solve: Callable[[Lowered], Candidate],
    seen: set[tuple[Expr, ...]],
    leaping: bool,
) -> bool:
    """Whether it came to an end. `solve` keeps what it finds."""
    past, last = _PAST, dict[str, float]()
    for _ in range(_MOST_WINDOWS):
        window = Lowered(searcher, model, replace(start, policy=_inside(model, start.policy)))
        if (order := tuple(window.orders)) in seen:
            return True
        seen.add(order)
        found = solve(window)
        move = _move(window, found, _PAST) if found.converged else {}
        if not move:
            return True
        onward = leaping and move.keys() == last.keys() and all(move[name] * last[name] > 0 for name in move)
        past, last = max(_FASTER * past, _FIRST_LEAP) if onward else _PAST, move
        policy = moved(window.outward(found).policy, _move(window, found, past))
        start = replace(start, policy=policy, guessed=False)
    return False


def over_windows(searcher: Searcher, model: Model, starts: Sequence[Start]) -> Answer:
    first = Lowered(searcher, model, starts[0])
    if not first.orders:
        return first.solved(starts[1:])[0]
    rough: list[Candidate] = []
    answers: list[Answer] = []

    def roughly(window: Lowered) -> Candidate:
        found = window.rough()
        rough.extend([window.outward(found)] * found.converged)
        return found

    def fully(window: Lowered) -> Candidate:
        answer, found = window.solved()
        answers.append(answer)
        if found.outcome is Outcome.TIMEOUT:
            raise OutOfTime
        return found

    try:
        seen: set[tuple[Expr, ...]] = set()
        alone = len(model.parameters) == 1 and not model.controls  # an order then has one answer
        for start in [] if all(start.close for start in starts) else starts:
            _walked(searcher, model, start, roughly, seen if alone else set(), leaping=True)
        searcher.attempts.tied |= tied(model, rough)
        rough.sort(key=lambda candidate: candidate.rank)
        near = [
            c
            for c in rough[:_FINALISTS]
            if c.objective < rough[0].objective + _CONTENDER * abs(rough[0].objective)
        ]
        seen, ended = set(), True
        for start in [Start(c.start, c.policy) for c in near or rough[:1]] or starts:
            ended &= _walked(searcher, model, start, fully, seen, leaping=False)
        for _ in range(ESCAPES):
            if (better := _best(answers).verdict.better) is None:
                break
            ended &= _walked(searcher, model, Start(BETTER, better), fully, set(), leaping=False)
    except OutOfTime:
        if not answers:
            raise
        best = _best(answers)
        return replace(best, candidate=replace(best.candidate, outcome=Outcome.TIMEOUT, message=OUT_OF_TIME))
    best = _best(answers)
    ends = {candidate.start: candidate for candidate in reversed(rough)}  # each start's best
    others = dearer([end for start, end in ends.items() if start != best.candidate.start], best.candidate)
    return replace(
        best,
        others=others if best.candidate.converged else (),
        warnings=(*best.warnings, *[_UNSETTLED] * (not ended)),
    )


def _best(answers: Sequence[Answer]) -> Answer:
    """The cheapest, where one that does not pass is charged its doubt."""
    found = [answer for answer in answers if answer.candidate.converged] or answers[:1]

    def at_worst(answer: Answer) -> float:
        doubt = 0 if answer.verdict.passed else answer.verdict.shortfall * answer.verdict.size
        return float(np.nan_to_num(answer.verdict.objective + doubt, nan=np.inf))

    return min(found, key=at_worst)
