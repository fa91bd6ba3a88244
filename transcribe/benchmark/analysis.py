"""From runs to what a report shows: medians, orders of convergence and performance profiles."""

import math
import statistics
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from transcribe.benchmark.runs import COARSE, FAILED, SOLVED, Run
from transcribe.benchmark.suite import Case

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
        def badness(run: Run) -> tuple[int, float]:
            return (SOLVED, COARSE, FAILED).index(run.outcome), run.accuracy.error or 0

        return max(self.runs, key=badness)

    @property
    def outcome(self) -> str:
        return self.worst.outcome

    @property
    def error(self) -> float | None:
        return None if self.outcome == FAILED else self.worst.accuracy.error

    @property
    def floor(self) -> float:
        """The reference's own accuracy. A smaller error says nothing more."""
        reference = self.worst.reference
        return max(reference.options["tol"], reference.verification.optimality or 0)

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
        found = [(s.case.request.options.intervals or 0, s.error or 0, s.floor) for s in self.meshes]
        return sorted((n, error) for n, error, floor in found if error > 3 * floor)[-_ORDER_MESHES:]

    @property
    def order(self) -> float | None:
        if len(self.fitted) < 2:
            return None
        sizes, errors = np.log(self.fitted).T
        return -float(np.polyfit(sizes, errors, deg=1)[0])


def convergences(cases: Iterable[Summary]) -> list[Convergence]:
    fixed = [summary for summary in cases if summary.case.request.options.intervals]
    series = grouped(fixed, lambda s: (s.case.problem, s.case.family, s.case.request.options.tol))
    return [
        Convergence(problem, family, meshes)
        for (problem, family, _), meshes in series.items()
        if len(meshes) > 1
    ]


@dataclass(frozen=True, eq=False)
class Profile:
    """Dolan and Moré's: each solver's time over the best one's, by problem. Infinite for a failure."""

    tol: float
    problems: Sequence[str]
    ratios: Mapping[str, Sequence[float]]


def profiles(cases: Iterable[Summary]) -> list[Profile]:
    """One a tolerance: the solvers that choose their own mesh, on the problems that all of them ran."""
    adaptive = [summary for summary in cases if not summary.case.request.options.intervals]
    found = []
    for tol, alike in grouped(adaptive, lambda summary: summary.case.request.options.tol).items():
        seconds = {
            (s.case.problem, s.case.family): s.seconds if s.outcome == SOLVED else math.inf for s in alike
        }
        problems, solvers = (list(dict.fromkeys(names)) for names in zip(*seconds, strict=True))
        shared = [p for p in problems if all((p, solver) in seconds for solver in solvers)]
        if shared and len(solvers) > 1:
            times = np.array([[seconds[problem, solver] for problem in shared] for solver in solvers])
            ratios = times / np.where(np.isfinite(times.min(axis=0)), times.min(axis=0), 1)
            found.append(Profile(tol, shared, dict(zip(solvers, ratios.tolist(), strict=True))))
    return found
