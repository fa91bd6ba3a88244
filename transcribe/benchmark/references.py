"""What a problem's runs are measured against: the adjoint solver's answer, or else the known value."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import itemgetter
from typing import Any

import numpy as np

from transcribe.benchmark.cases import Suite
from transcribe.benchmark.entries import Entry
from transcribe.jobs.job import Job
from transcribe.jobs.runner import Runner
from transcribe.jobs.solves import Request, conclusive
from transcribe.options import Options
from transcribe.records.record import Record, json_ready
from transcribe.runs.reference import REFERENCE, Try, benchmark_tries, relative_gap, slack, solve_reference
from transcribe.statement.problem import model_of

KNOWN = "known"
BETTER, SAME, WORSE = "better", "same", "worse"
OTHER = "other"  # an equilibrium minimises nobody's objective, so another is neither better nor worse
_VERIFYING = 10.0  # seconds to score what a try had reached when its time ran out


@dataclass(frozen=True, eq=False)
class Reference:
    entry: Entry
    adjoint: Record  # whether or not it serves

    @cached_property
    def kind(self) -> str | None:
        """A verified answer that the known value beats is a local optimum, and no reference."""
        if self.adjoint.solved and self.beside_known(self.adjoint) not in (WORSE, OTHER):
            return REFERENCE
        return KNOWN if self.entry.known else None

    @property
    def objective(self) -> float | None:
        if self.kind == REFERENCE:
            return self.adjoint.verification.objective
        return self.entry.known.value if self.entry.known else None

    @property
    def accuracy(self) -> float:
        """A smaller error says nothing more."""
        if self.kind == KNOWN and self.entry.known:
            return self.entry.known.tol
        return max(self.adjoint.options["tol"], self.adjoint.verification.optimality or 0)

    def known_gap(self, record: Record) -> float | None:
        known, true = self.entry.known, record.verification.objective
        return None if known is None or true is None else relative_gap(true, known.value)

    def beside_known(self, record: Record) -> str | None:
        """How a solved answer stands to the known value."""
        known, gap = self.entry.known, self.known_gap(record)
        if known is None or gap is None or not record.solved:
            return None
        return self._standing(gap, slack([record]) + known.tol)

    def beside_adjoint(self, record: Record) -> str | None:
        """How a solved answer stands to the adjoint solver's, where that serves."""
        found, true = record.verification.objective, self.adjoint.verification.objective
        if self.kind != REFERENCE or found is None or true is None or not record.solved:
            return None
        return self._standing(relative_gap(found, true), slack([record, self.adjoint]))

    def _standing(self, gap: float, allowed: float) -> str:
        if abs(gap) <= allowed:
            return SAME
        if self.entry.is_equilibrium:
            return OTHER
        return WORSE if gap * model_of(self.entry.request.problem).sign > 0 else BETTER


def _solved(request: Request, tries: Sequence[Try]) -> dict[str, Any]:
    def solve(options: Options) -> Record:
        return conclusive(replace(request, options=options).solve())

    record = solve_reference(solve, request.options, tries)
    return record.to_dict() | {"trajectory": json_ready(record.trajectory)}


def find_references(suite: Suite, runner: Runner) -> dict[str, Reference]:
    """By the problem's label."""
    requests, jobs = {}, []
    for label, entry in suite.entries.items():
        asked = [case.request.options for case in suite.cases if case.problem == label]
        longest = max(options.time_limit or 0 for options in asked)
        tries = benchmark_tries(min(options.tol for options in asked), longest, entry.known is not None)
        requests[entry] = replace(entry.request, options=replace(entry.request.options, backend=REFERENCE))
        call, limit = partial(_solved, requests[entry], tries), sum(each.seconds or 0 for each in tries)
        jobs.append(Job(f"reference: {label}", call, limit=limit + _VERIFYING, status=itemgetter("status")))
    references = {}
    for (entry, request), outcome in zip(requests.items(), runner.run(jobs, "references"), strict=True):
        record = request.record(outcome)
        columns = {name: np.array(values, dtype=float) for name, values in record.trajectory.items()}
        references[entry.label] = Reference(entry, replace(record, trajectory=columns))
    return references
