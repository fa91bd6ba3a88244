"""One problem over a grid of parameter values, each point started from its neighbour's answer."""

import itertools
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from transcribe.errors import InputError
from transcribe.jobs.runner import Runner
from transcribe.jobs.solves import Request, solve_all
from transcribe.options import Options
from transcribe.records.identity import Identity
from transcribe.records.record import Record
from transcribe.runs.solve import Strategy
from transcribe.statement.problem import Problem
from transcribe.studies.given import distinct

MAX_POINTS = 10_000
# Points in a chain of warm starts. It is fixed, so that results do not depend on the number of workers.
_CHAIN = 8
TWICE = "--over: a parameter is given twice, here or in --set. Give all its values in one --over."

Axes = Mapping[str, Sequence[float]]


def _grid(over: Axes) -> list[dict[str, float]]:
    return [dict(zip(over, values, strict=True)) for values in itertools.product(*over.values())]


def describe(point: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:z.7g}" for name, value in point.items())


@dataclass(frozen=True, eq=False)
class Sweep:
    over: Axes
    results: Sequence[Record]  # the last parameter varies fastest

    @property
    def points(self) -> list[tuple[dict[str, float], Record]]:
        return list(zip(_grid(self.over), self.results, strict=True))

    @property
    def solved(self) -> bool:
        return all(record.solved for record in self.results)

    @cached_property
    def outputs(self) -> dict[str, list[float | None]]:
        """The named integrals and the parameters that the solver chose, at each point."""
        results, stated = self.results, self.results[0].problem.to_dict().get("parameters", {})
        integrals = dict.fromkeys(name for record in results for name in record.integrals)
        found = {name: [record.integrals.get(name) for record in results] for name in integrals}
        for name in (name for name, entry in stated.items() if isinstance(entry, dict)):
            # Without an answer, a record still holds the guess.
            found[name] = [None if r.objective is None else r.parameters[name] for r in results]
        return found


@dataclass(frozen=True, eq=False)
class SweepPlan:
    over: Axes
    requests: Sequence[Request]

    def identity(self) -> Identity:
        return Identity("sweep", [self.requests[0].question], {"over": list(self.over.items())})

    def run(self, runner: Runner) -> Sweep:
        line = len(list(self.over.values())[-1])
        keys = [f"point {index}" for index in range(len(self.requests))]
        after = [keys[index - 1] if index % line % _CHAIN else None for index in range(len(keys))]
        records = solve_all(runner, dict(zip(keys, self.requests, strict=True)), "points", after)
        return Sweep(self.over, records)


def plan_sweep(
    problem: Problem,
    options: Options,
    values: Mapping[str, Iterable[float]],
    against: Strategy | None = None,
    fixed: Collection[str] = (),
) -> SweepPlan:
    """Every point is stated and checked here, before any is solved. `fixed` are the names that were set."""
    if not isinstance(values, Mapping) or not all(isinstance(name, str) for name in values):
        raise InputError("over: must map names to their values, as in over={'tau': [0.1, 0.5]}.")
    if values.keys() & fixed:
        raise InputError(TWICE)
    over = {name: distinct(f"over: {name}", given, MAX_POINTS) for name, given in values.items()}
    count = math.prod(map(len, over.values()))
    if not over or not 1 <= count <= MAX_POINTS:
        raise InputError(f"--over: gives {count} points, and a sweep has from 1 to {MAX_POINTS}. Use fewer.")
    requests: list[Request] = []
    for point in _grid(over):
        try:
            stated = problem.with_parameters(point)
        except InputError as error:
            known = point.keys() <= {*problem.to_dict().get("parameters", {}), *problem.parameters}
            where = f"at {describe(point)}: " if known else ""
            raise InputError(f"--over: {where}{error}") from None
        # The files are read once here. What a point's own values make wrong with them shows in its record.
        first = requests[0] if requests else Request.checked(stated, options, against)
        requests.append(replace(first, problem=stated))
    return SweepPlan(over, requests)
