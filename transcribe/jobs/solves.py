"""Solves as jobs: problems go in, and records come out, whatever happens on the way."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import Any, Self

from transcribe.errors import Shortage
from transcribe.jobs.job import Failure, Job
from transcribe.jobs.runner import Runner
from transcribe.methods.solvers import try_solver
from transcribe.options import Options
from transcribe.records.identity import Question
from transcribe.records.record import Record, policy_of, record_from
from transcribe.records.sampling import as_played, sampled
from transcribe.runs.solve import Strategy, checked_request, solve_problem
from transcribe.statement.model import Unknown
from transcribe.statement.policy import Policy
from transcribe.statement.problem import Problem
from transcribe.statement.signal import Signal


@dataclass(frozen=True, eq=False)
class Request:
    """A solve that has been checked, and whose files have been seen."""

    problem: Problem
    options: Options
    against: Mapping[str, Signal]
    data: Mapping[str, Any] | None  # a fit's summary, with the file's checksum

    @classmethod
    def checked(cls, problem: Problem, options: Options, against: Strategy | None = None) -> Self:
        _, data, strategy = checked_request(problem, options, against)
        try_solver(options)
        return cls(problem, options, strategy, None if data is None else asdict(data))

    def solve(self, warm: Policy | None = None) -> Record:
        return solve_problem(self.problem, self.options, self.against or None, warm)

    @property
    def question(self) -> Question:
        return Question(self.problem, asdict(self.options), self.against, self.data)

    def record(self, outcome: Mapping[str, Any] | Failure) -> Record:
        """From what this request's job gave."""
        problem, options = self.problem, self.options
        if not isinstance(outcome, Failure):
            return replace(record_from(outcome, problem.name, Path.cwd()), problem=problem)
        blank = Record(problem, asdict(options), outcome.status, outcome.message, options.backend)
        return replace(blank, parameters=dict(problem.parameters))


def conclusive(record: Record) -> Record:
    """`record`, unless the machine ran short. The job is then lost, and is not stored."""
    if record.shortage:
        raise Shortage(record.message)
    return record


def with_trajectory(record: Record) -> Record:
    """A job sends back no trajectory, which is large and seldom wanted. Its states are integrated again."""
    policy = policy_of(record)
    if policy is None or not record.final_state:
        return record
    model = checked_request(record.problem, Options(**record.options))[0]
    return replace(record, trajectory=sampled(as_played(model, record), policy))


def _warm_start(request: Request, previous: Mapping[str, Any]) -> Policy | None:
    """The neighbour's answer, with only what this problem leaves free, and inside this problem's bounds."""
    record = request.record(previous)
    policy = policy_of(record)
    if policy is None or not record.solved:
        return None
    model = checked_request(request.problem, request.options)[0]  # a fit's horizon comes with its data

    def inside(unknown: Unknown, value: float) -> float:
        return min(max(value, unknown.lower), unknown.upper)

    signals = policy.controls
    controls = {c.name: replace(signals[c.name], lower=c.lower, upper=c.upper) for c in model.controls}
    parameters = {p.name: inside(p, policy.parameters[p.name]) for p in model.parameters}
    return Policy(controls, parameters, inside(model.end, policy.end))


def _solved(request: Request, previous: Mapping[str, Any] | None = None) -> dict[str, Any]:
    warm = None if previous is None else _warm_start(request, previous)
    record = conclusive(request.solve(warm))
    if warm is not None and not record.solved and record.status != "timeout":
        cold = conclusive(request.solve())  # a point must not fail for its neighbour's sake
        record = cold if cold.solved else record
    return record.to_dict()


def solve_all(
    runner: Runner, requests: Mapping[str, Request], noun: str, after: Sequence[str | None] | None = None
) -> list[Record]:
    """A record for each request. `after` names, for each, the one whose answer it starts from."""
    jobs = []
    for (key, request), earlier in zip(requests.items(), after or [None] * len(requests), strict=True):
        limit = request.options.time_limit
        both = limit and 2 * limit  # warm, then cold
        jobs.append(Job(key, partial(_solved, request), earlier, both, status=itemgetter("status")))
    outcomes = runner.run(jobs, noun)
    return [request.record(outcome) for request, outcome in zip(requests.values(), outcomes, strict=True)]
