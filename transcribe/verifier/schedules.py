"""Rank schedules of levels, and check that no neighbour of one is better."""

from dataclasses import replace

import numpy as np

from transcribe.statement.model import Model
from transcribe.statement.policy import Policy
from transcribe.statement.timetables import Timetable
from transcribe.verifier.batches import CHUNK, Batch
from transcribe.verifier.faults import Cause
from transcribe.verifier.verdict import Verdict, measure, verified
from transcribe.watch import Watch

_ERROR = 2e-3  # of a limit, by which a batch may misjudge a violation. It misjudges a cost by a tenth of that
_MOST_CHECKS = 40  # by the adaptive integrator, of one batch

Rank = tuple[float, float]  # a violation past the tolerance, and then the cost


class Ranking:
    """With the rest of `policy` kept as it is. Each schedule that it prefers is integrated adaptively."""

    def __init__(self, model: Model, policy: Policy, schedule: np.ndarray, tol: float, watch: Watch) -> None:
        """`schedule` gives the sizes and the step of the batches."""
        self.timetable, self._watch = Timetable(model), watch
        self._measure = lambda each: measure(model, self.timetable.policy(each, policy), None, tol, watch)
        self._ranks: dict[bytes, Rank] = {}
        self.batch: Batch | None = None  # None where fixed steps cannot be trusted
        if run := self._measure(schedule).run:
            batch, rows = Batch(run, watch), schedule[None]
            if batch.trusted(lambda: abs(self._scores(batch, rows)[0, 0] - run.objective) / batch.size):
                self.batch = batch

    def _scores(self, batch: Batch, schedules: np.ndarray) -> np.ndarray:
        """Each one's cost, and its worst violation."""
        found = []
        for first in range(0, len(schedules), CHUNK):
            costs, excess = batch.scored({}, self.timetable.signals(schedules[first : first + CHUNK]))
            found.append([costs, np.where(costs < np.inf, excess.max(axis=0, initial=0), np.inf)])
        return np.concatenate(found, axis=1)

    def rank(self, schedule: np.ndarray) -> Rank:
        if (key := schedule.astype(np.int8).tobytes()) not in self._ranks:
            self._watch.check()
            verdict = self._measure(schedule)
            rank = verdict.violation if verdict.finds(Cause.BROKEN) else 0.0, verdict.objective
            self._ranks[key] = rank if np.isfinite(verdict.objective) else (np.inf, np.inf)
        return self._ranks[key]

    def promising(self, schedules: np.ndarray) -> list[tuple[np.ndarray, Rank]]:
        """The best first, each with the best rank that it may turn out to have."""
        if self.batch is None or not len(schedules):
            return [(schedule, (0.0, -np.inf)) for schedule in schedules]
        costs, worst = self._scores(self.batch, schedules)
        worst, costs = np.maximum(worst - _ERROR, 0), costs - _ERROR / 10 * self.batch.size
        return [(schedules[k], (worst[k], costs[k])) for k in np.lexsort((costs, worst))[:_MOST_CHECKS]]

    def best(self, schedule: np.ndarray, others: np.ndarray) -> np.ndarray:
        """`schedule` itself, unless one of `others` is better."""
        for other, hope in self.promising(others):
            if hope < self.rank(schedule) and self.rank(other) < self.rank(schedule):
                schedule = other
        return schedule


def verified_with_levels(
    model: Model, policy: Policy, claimed: float | None, tol: float, watch: Watch
) -> Verdict:
    """The word on an answer from anywhere. No neighbour of its schedule may be better under the rest."""
    if not any(control.levels for control in model.controls):
        return verified(model, policy, claimed, tol, watch)
    stated, timetable = measure(model, policy, claimed, tol, watch), Timetable(model)
    if not stated.passed:
        return stated
    schedule, verdict = timetable.nearest(policy), verified(model, policy, claimed, tol, watch)
    ranking = Ranking(model, policy, schedule, tol, watch)
    broken, cost = ranking.rank(ranking.best(schedule, timetable.neighbours(schedule)))
    gain = 0.0 if broken else max(ranking.rank(schedule)[1] - cost, 0) / stated.size
    verdict = replace(verdict, optimality=max(verdict.optimality, gain))
    text = f"a neighbouring schedule is better by {gain:.2g} (relative)"
    return verdict if gain <= tol else verdict.adding(Cause.IMPROVABLE, text, gain)
