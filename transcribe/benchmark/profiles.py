"""Solvers side by side: Dolan and Moré's profiles and solve rates, over all problems and by tag."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from transcribe.benchmark.analysis import Summary, grouped
from transcribe.benchmark.runs import SOLVED


@dataclass(frozen=True, eq=False)
class Profile:
    """Each solver's time over the best one's, by problem. Infinite where it did not solve."""

    tol: float | None  # None for a ladder, where a problem is listed once for each of its tolerances
    problems: Sequence[str]
    tols: Sequence[float]  # of each
    ratios: Mapping[str, Sequence[float]]
    tag: str | None = None


def _compared(cases: Iterable[Summary], tol: float | None) -> list[Profile]:
    """Of the solvers that choose their own mesh. None is marked down for a problem that it was not given.

    So there is a profile for each set of problems that several solvers ran, the largest first.
    """
    seconds: dict[str, dict[tuple[str, float], float]] = {}
    for s in (summary for summary in cases if not summary.intervals):
        taken = s.seconds if s.outcome == SOLVED else math.inf
        seconds.setdefault(s.case.family, {})[s.case.problem, s.tol] = taken
    problems = list(dict.fromkeys(problem for ran in seconds.values() for problem in ran))
    sets = [tuple(p for p in problems if p in ran) for ran in seconds.values()]
    sets.append(tuple(p for p in problems if all(p in ran for ran in seconds.values())))
    found = []
    for shared in sorted(dict.fromkeys(filter(None, sets)), key=len, reverse=True):
        solvers = [solver for solver, ran in seconds.items() if ran.keys() >= {*shared}]
        if len(solvers) > 1:
            times = np.array([[seconds[solver][problem] for problem in shared] for solver in solvers])
            ratios = times / np.where(np.isfinite(times.min(axis=0)), times.min(axis=0), 1)
            labels, tols = zip(*shared, strict=True)
            found.append(Profile(tol, labels, tols, dict(zip(solvers, ratios.tolist(), strict=True))))
    return found


def profiles(cases: Iterable[Summary]) -> list[Profile]:
    """At each tolerance."""
    by_tol = grouped(cases, lambda summary: summary.tol)
    return [p for tol, alike in by_tol.items() for p in _compared(alike, tol)]


def ladder_profiles(cases: Sequence[Summary]) -> list[Profile]:
    """Over all tolerances, where solvers are compared at several."""
    return _compared(cases, None) if len({profile.tol for profile in profiles(cases)}) > 1 else []


def by_tag(cases: Sequence[Summary]) -> Iterator[tuple[str, list[Summary]]]:
    """The tag of the most problems first."""
    entries = {summary.case.entry for summary in cases}
    counts = Counter(tag for entry in entries for tag in entry.tags)
    for tag in sorted(counts, key=lambda tag: (-counts[tag], tag)):
        yield tag, [summary for summary in cases if tag in summary.case.entry.tags]


def tag_profiles(cases: Sequence[Summary]) -> list[Profile]:
    """One a tag: the broadest that its problems allow."""
    found = {tag: ladder_profiles(tagged) or profiles(tagged) for tag, tagged in by_tag(cases)}
    return [replace(each[0], tag=tag) for tag, each in found.items() if each]


@dataclass(frozen=True)
class Rate:
    tag: str | None  # None for all the problems
    solver: str
    problems: int
    solved: int

    @property
    def share(self) -> float:
        return self.solved / self.problems


def rates(cases: Sequence[Summary]) -> list[Rate]:
    return [
        Rate(tag, solver, len(ran), sum(summary.outcome == SOLVED for summary in ran))
        for tag, tagged in [(None, cases), *by_tag(cases)]
        for solver, ran in grouped(tagged, lambda summary: summary.case.solver).items()
    ]
