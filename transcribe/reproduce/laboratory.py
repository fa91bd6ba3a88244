"""The runs and the data of a reproduction."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from transcribe.ode.stepping.methods import Stepping
from transcribe.options import Options
from transcribe.records.record import Record
from transcribe.reproduce.findings import Finding
from transcribe.runs.given_policy import Given
from transcribe.runs.simulate import simulate_problem
from transcribe.runs.solve import solve_problem
from transcribe.statement.files import load
from transcribe.statement.problem import Problem, revised

TIME_LIMIT = 120.0  # of each solve, far above what any needs
GRADIENT = {"backend": "adjoint", "method": "projected-gradient"}


class RunFailed(Exception):
    def __init__(self, record: Record) -> None:
        super().__init__(f"{record.problem.name} on {record.backend} is {record.status}. {record.message}")


class NoData(Exception):
    """A part needs a public file that was not given. The message names the option."""


@dataclass
class Laboratory:
    hospital: Mapping[str, Any] | None = None  # the changes that give a fit the public series
    cases: Path | None = None
    progress: Callable[[str], None] | None = None
    _made: dict[tuple[Problem, Options], Record] = field(default_factory=dict)

    def attempted(self, problem: Problem, **keywords: Any) -> Record:
        """A method that is on show for its faults. It need not be `solved`, but it must give an answer."""
        options = Options(time_limit=TIME_LIMIT, **keywords)
        if (problem, options) not in self._made:
            self._made[problem, options] = solve_problem(problem, options, progress=self.progress)
        record = self._made[problem, options]
        if record.status not in ("solved", "not_verified", "not_converged") or not record.trajectory:
            raise RunFailed(record)
        return record

    def solved(self, problem: Problem, **keywords: Any) -> Record:
        return _succeeded(self.attempted(problem, **keywords))


Part = Callable[[Laboratory], Iterator[Finding]]


@dataclass(frozen=True)
class Source:
    title: str
    parts: Mapping[str, Part]  # by heading


def _succeeded(record: Record) -> Record:
    if not record.succeeded:
        raise RunFailed(record)
    return record


def simulated(problem: Problem, control: Given = None, **stepping: Any) -> Record:
    return _succeeded(simulate_problem(problem, control, Stepping(**stepping)))


def cost(record: Record) -> float:
    """What the verifier integrated, and not what the solver claims."""
    if record.verification.objective is None:
        raise RunFailed(record)
    return record.verification.objective


def misprinted(name: str, state: str, rate: str) -> Problem:
    """A built-in with one equation as its source prints it."""
    problem = load(name)
    tables = problem.to_dict()
    tables["states"][state]["rate"] = rate
    return revised(problem, tables)
