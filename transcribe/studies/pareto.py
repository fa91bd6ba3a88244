"""The Pareto front between two named integrals, both minimised.

Weighted sums reach only the convex hull of the front. The stretches that they skip are filled by
ε-constraints: the least second integral at which the first stays under a cap.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from transcribe.errors import InputError, suggest
from transcribe.jobs.runner import Runner
from transcribe.jobs.solves import Request, solve_all
from transcribe.ode.guesses import simulated_guess
from transcribe.options import Options
from transcribe.records.identity import Identity
from transcribe.records.record import Record
from transcribe.runs.solve import Strategy
from transcribe.solving.starts import starting_points
from transcribe.statement.expression import compute
from transcribe.statement.names import unused
from transcribe.statement.problem import Problem, model_of, revised
from transcribe.studies.given import distinct, whole

POINTS = 11
MAX_POINTS = 500
WEIGHTED, CAPPED = "weighted sum", "epsilon-constraint"
_LEAST_WEIGHT = 1e-3  # at zero an integral is left to chance, and the end of the front may be dominated


@dataclass(frozen=True, eq=False)
class Point:
    names: tuple[str, str]
    record: Record
    weight: float | None = None  # of the first integral; the second has 1 − weight
    cap: float | None = None  # on the first integral

    @property
    def method(self) -> str:
        return WEIGHTED if self.cap is None else CAPPED

    @property
    def values(self) -> tuple[float, float]:
        """As the verifier integrated them. NaN where there is no trajectory."""
        first, second = (self.record.integrals.get(name) for name in self.names)
        return (math.nan, math.nan) if first is None or second is None else (first, second)


@dataclass(frozen=True, eq=False)
class Front:
    names: tuple[str, str]
    runs: Sequence[Point]  # every solve, the dominated and the failed ones too

    @property
    def solved(self) -> bool:
        return not self.failed

    @property
    def failed(self) -> list[Point]:
        return [run for run in self.runs if not run.record.solved]

    @property
    def results(self) -> list[Record]:
        return [point.record for point in self.points]

    @cached_property
    def points(self) -> list[Point]:
        """The solved runs that no other dominates, by rising first integral. Equal ones count once."""
        solved = [run for run in self.runs if run.record.solved and np.isfinite(run.values).all()]
        if not solved:
            return []
        slack = solved[0].record.options["tol"] * np.abs([run.values for run in solved]).max(axis=0)
        kept: list[Point] = []
        for run in solved:
            if not any(np.all(other.values <= run.values + slack) for other in kept):
                kept = [*(other for other in kept if not np.all(run.values <= other.values + slack)), run]
        return sorted(kept, key=lambda run: run.values)


@dataclass(frozen=True, eq=False)
class FrontPlan:
    request: Request
    names: tuple[str, str]
    weights: tuple[float, ...]
    points: int

    def identity(self) -> Identity:
        settings = {"integrals": self.names, "weights": self.weights, "points": self.points}
        return Identity("pareto", [self.request.question], settings)

    def run(self, runner: Runner) -> Front:
        first, second = self.names
        sums = {f"weight {w!r}": self._stating(f"{w!r}*{first} + {1 - w!r}*{second}") for w in self.weights}
        records = solve_all(runner, sums, "weighted sums")
        runs = [Point(self.names, record, weight=w) for w, record in zip(self.weights, records, strict=True)]
        caps = _caps(Front(self.names, runs).points, self.points)
        capped = {f"cap {cap!r}": self._stating(second, f"{first} <= {cap!r}") for cap in caps}
        records = solve_all(runner, capped, "ε-constraints")
        more = [Point(self.names, record, cap=cap) for cap, record in zip(caps, records, strict=True)]
        return Front(self.names, runs + more)

    def _stating(self, objective: str, constraint: str | None = None) -> Request:
        tables = self.request.problem.to_dict() | {"objective": {"minimize": objective}}
        if constraint:
            constraints = tables.setdefault("constraints", {})
            constraints[unused("epsilon", constraints)] = constraint
        return replace(self.request, problem=revised(self.request.problem, tables))


def plan_front(
    problem: Problem,
    options: Options,
    names: Sequence[str] = (),
    weights: Iterable[float] | None = None,
    points: int = POINTS,
    against: Strategy | None = None,
) -> FrontPlan:
    """All that is wrong with the request shows here, before any work."""
    request = Request.checked(problem, options, against)
    if problem.kind == "fit":
        raise InputError(f"{problem.name}: is a fit, and a front needs an [objective]. Use sweep.")
    if problem.kind == "game" and options.mode in (None, "nash"):
        cause = "an equilibrium minimises nothing, so it has no front."
        raise InputError(f"{problem.name}: {cause} Add --mode social, or use sweep.")
    points = whole("points", points)
    if not 2 <= points <= MAX_POINTS:
        raise InputError(f"points: {points} is past the limits. Give a number from 2 to {MAX_POINTS}.")
    pair = _named_pair(problem, names)
    given = _even_weights(problem, pair, points) if weights is None else weights
    weights = distinct("weights", given, MAX_POINTS)
    if not all(0 <= weight <= 1 for weight in weights):
        raise InputError(f"weights: give from 1 to {MAX_POINTS} numbers, each from 0 to 1.")
    return FrontPlan(request, pair, tuple(sorted(weights)), points)


def _named_pair(problem: Problem, names: Sequence[str]) -> tuple[str, str]:
    known = list(model_of(problem).reported)
    if len(known) < 2:
        cause = f"a front needs two named integrals, and there are {len(known)}."
        remedy = 'Name them there, as in effort = "integral(u^2)".'
        raise InputError(f"{problem.name}: definitions: {cause} {remedy}")
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(f"integrals: must be a list of two names, as in {known[:2]}.")
    for name in names:
        if name not in known:
            raise InputError(f"{problem.name}: '{name}' is not a named integral. {suggest(name, known)}")
    chosen = names or known
    if len(chosen) != 2 or chosen[0] == chosen[1]:
        raise InputError(f"{problem.name}: name two different integrals, from: {', '.join(known)}.")
    return chosen[0], chosen[1]


def _even_weights(problem: Problem, names: tuple[str, str], count: int) -> list[float]:
    """Evenly spaced once the integrals have one order of magnitude, or all would find the same end."""
    model = model_of(problem)
    times, integrals = np.linspace(model.start, model.end.guess, 9), [model.reported[name] for name in names]
    finals = [simulated_guess(model, start.policy, times).final() for start in starting_points(model, 3, 0)]
    first, second = np.abs([compute(integrals, final) for final in finals]).max(axis=0)
    ratio = 10.0 ** math.trunc(math.log10(second / first)) if 0 < first * second < math.inf else 1.0
    shares = np.clip(np.arange(count) / (count - 1), _LEAST_WEIGHT, 1 - _LEAST_WEIGHT)
    return (shares if ratio == 1 else shares * ratio / (shares * ratio + 1 - shares)).tolist()


def _caps(found: Sequence[Point], points: int) -> list[float]:
    """Caps that cut each gap down to the spacing of `points` points on the diagonal of the front's box."""
    if len(found) < 2:
        return []
    values = np.array([point.values for point in found])
    caps: list[float] = []
    for left, right in pairwise(values):
        length = np.linalg.norm((right - left) / np.ptp(values, axis=0)) / math.sqrt(2)
        caps += np.linspace(left[0], right[0], round(length * (points - 1)) + 1)[1:-1].tolist()
    return caps
