"""From runs to what a report shows: medians and orders of convergence."""

import math
import statistics
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from transcribe.benchmark.cases import Case
from transcribe.benchmark.runs import FAILED, OUTCOMES, Run

Item = TypeVar("Item")
Key = TypeVar("Key")
_ORDER_MESHES = 3  # the finest ones: an order is asymptotic


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    groups: dict[Key, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


@dataclass(frozen=True)
class Spread:
    median: float
    least: float
    most: float


@dataclass(frozen=True, eq=False)
class Summary:
    """The repeats of one case. The worst speaks for it, so that one failure is never averaged away."""

    case: Case
    runs: Sequence[Run]

    @property
    def worst(self) -> Run:
        return max(self.runs, key=lambda run: (OUTCOMES.index(run.outcome), run.accuracy.error or 0))

    @property
    def outcome(self) -> str:
        return self.worst.outcome

    @property
    def error(self) -> float | None:
        return None if self.outcome == FAILED else self.worst.accuracy.error

    @property
    def floor(self) -> float:
        """The reference's own accuracy. A smaller error says nothing more."""
        return self.worst.reference.accuracy

    @property
    def tol(self) -> float:
        return self.case.request.options.tol

    @property
    def intervals(self) -> int:
        """0 where the solver chooses its own mesh."""
        return self.case.request.options.intervals or 0

    def spread(self, measure: Callable[[Run], float | None]) -> Spread | None:
        """Over the repeats that did not fail: the time to a failure is no solver's speed."""
        values = [measure(run) for run in self.runs if run.outcome != FAILED]
        known = [value for value in values if value is not None]
        return Spread(statistics.median(known), min(known), max(known)) if known else None

    @property
    def seconds(self) -> float:
        spread = self.spread(lambda run: run.seconds)
        return math.inf if spread is None else spread.median


def summaries(runs: Iterable[Run]) -> list[Summary]:
    return [Summary(case, repeats) for case, repeats in grouped(runs, lambda run: run.case).items()]


@dataclass(frozen=True, eq=False)
class Convergence:
    """One solver on one problem, on ever finer meshes."""

    problem: str
    family: str
    meshes: Sequence[Summary]

    @property
    def fitted(self) -> list[tuple[int, float]]:
        """The meshes and errors that the order rests on."""
        found = [(s.intervals, s.error or 0, s.floor) for s in self.meshes]
        return sorted((n, error) for n, error, floor in found if error > 3 * floor)[-_ORDER_MESHES:]

    @property
    def order(self) -> float | None:
        if len(self.fitted) < 2:
            return None
        sizes, errors = np.log(self.fitted).T
        return -float(np.polyfit(sizes, errors, deg=1)[0])


def convergences(cases: Iterable[Summary]) -> list[Convergence]:
    fixed = [summary for summary in cases if summary.intervals]
    series = grouped(fixed, lambda s: (s.case.problem, s.case.family, s.tol))
    return [Convergence(*key[:2], meshes) for key, meshes in series.items() if len(meshes) > 1]
