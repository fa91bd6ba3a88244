"""Run a suite: first each problem's reference, then every repeat of every case in a process of its own."""

import os
import platform
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from transcribe.benchmark.accuracy import Accuracy, accuracy, gaps
from transcribe.benchmark.cases import DYNAMIC, Case, Suite
from transcribe.benchmark.plugins import run_plugin
from transcribe.benchmark.references import BETTER, KNOWN, OTHER, WORSE, Reference, find_references
from transcribe.jobs.job import Failure, Job
from transcribe.jobs.memory import peak_memory_mb
from transcribe.jobs.runner import Runner
from transcribe.jobs.solves import conclusive
from transcribe.nlp.outcome import Outcome
from transcribe.records.record import Record, json_ready

SOLVED, COARSE, CAPPED, FAILED = OUTCOMES = ("solved", "coarse", "capped", "failed")  # from best to worst
_FIRST_ORDER = ("projected-gradient", "gss1")  # methods that crawl, so that a suite must cap them


@dataclass(frozen=True, eq=False)
class Run:
    case: Case
    repeat: int
    record: Record  # without its controls
    reference: Reference
    accuracy: Accuracy
    peak_memory_mb: float | None = None
    machine: str | None = None
    workers: int | None = None  # that shared the work, and perhaps the machine

    @property
    def seconds(self) -> float:
        """What the solver took. The verifier's time is no part of it."""
        return self.record.seconds.build + self.record.seconds.solve

    @property
    def beside_known(self) -> str | None:
        return self.reference.beside_known(self.record)

    @property
    def warnings(self) -> list[str]:
        """On the answer. Those on a fit's data would be there whatever the solver found."""
        on_data = (self.record.data or {}).get("warnings", ())
        return [warning for warning in self.record.warnings if warning not in on_data]

    @property
    def disagrees(self) -> bool:
        """Solved by the verifier's nearby check, yet at another optimum.

        A better one than the adjoint solver's shows a bad reference, unless a known value judges the run.
        """
        wrong = (WORSE, OTHER) if self.case.entry.known else (WORSE, OTHER, BETTER)
        return self.beside_known in wrong or self.reference.beside_adjoint(self.record) in wrong

    @cached_property
    def outcome(self) -> str:
        """A run that the suite keeps from its tolerance is no failure: its error is the result."""
        record, options = self.record, self.case.request.options
        if record.solved:
            return FAILED if self.disagrees else SOLVED
        if record.verification.objective is None:
            return FAILED
        if record.status == "not_verified" and (options.intervals or self.case.backend == DYNAMIC):
            return COARSE
        return CAPPED if self._capped else FAILED

    @property
    def _capped(self) -> bool:
        options, cap = self.case.request.options, self.case.request.options.max_iterations
        if options.method not in _FIRST_ORDER or cap is None or self.record.status != Outcome.NOT_CONVERGED:
            return False
        stopped = [attempt for attempt in self.record.attempts if attempt["outcome"] == Outcome.NOT_CONVERGED]
        return any(attempt["iterations"] >= cap for attempt in stopped)

    @property
    def status(self) -> str:
        return "disagrees" if self.disagrees else self.record.status

    @property
    def message(self) -> str:
        if self.record.status == "timeout":
            limit = self.case.request.options.time_limit
            return f"It passed the time limit of {limit:g} s. Raise the suite's time_limit."
        if self.disagrees:
            warned = f"It warned: {' '.join(self.warnings)}" if self.warnings else "It gave no warning."
            return f"No nearby answer is better, but it is {self._disagreement}. {warned}"
        if self.beside_known == BETTER:
            return f"{self.record.message} It beats the known value by {self._from_known:.2g} (relative)."
        return self.record.message

    @property
    def _from_known(self) -> float:
        return abs(self.reference.known_gap(self.record) or 0)

    @property
    def _disagreement(self) -> str:
        if self.beside_known == WORSE:
            return f"worse than the known value by {self._from_known:.2g} (relative)"
        if self.beside_known == OTHER:
            return f"{self._from_known:.2g} (relative) from the known value: it is another equilibrium"
        gap = f"{self.accuracy.verified_gap:+.2g} (relative)"
        return f"{gap} from the reference: one of the two is another optimum"


@dataclass(frozen=True, eq=False)
class Benchmark:
    suite: Suite
    references: Mapping[str, Reference]  # by the problem's label
    runs: Sequence[Run]

    @property
    def passed(self) -> bool:
        return all(run.outcome != FAILED and run.reference.kind for run in self.runs)


def _machine() -> str:
    name = platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        name = next(line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return f"{name}, {os.cpu_count()} cores"


def _measured(case: Case, reference: Record, workers: int) -> dict[str, Any]:
    record = conclusive(run_plugin(case.plugin, case.request) if case.plugin else case.request.solve())
    found = {"peak_memory_mb": peak_memory_mb(), "machine": _machine(), "workers": workers}
    errors, kept = asdict(accuracy(record, reference)), replace(record, controls={}, history=())
    return found | {"record": kept.to_dict(), "accuracy": json_ready(errors)}


def _status(measured: Mapping[str, Any]) -> str:
    return measured["record"]["status"]


def run_suite(suite: Suite, runner: Runner) -> Benchmark:
    references = find_references(suite, runner)
    # Round by round, so that a busy moment of the machine does not fall on every repeat of one case.
    rounds = range(1, max(case.repeats for case in suite.cases) + 1)
    planned = [(case, repeat) for repeat in rounds for case in suite.cases if repeat <= case.repeats]
    jobs = []
    for case, repeat in planned:
        adjoint = references[case.problem].adjoint
        # A run that was scored without the adjoint solver's answer is made again, once that is there.
        key = f"{case.problem} | {case.solver} | {repeat}" + " | unscored" * (not adjoint.solved)
        call = partial(_measured, case, adjoint, runner.size)
        jobs.append(Job(key, call, limit=case.request.options.time_limit, alone=True, status=_status))
    runs = []
    for (case, repeat), outcome in zip(planned, runner.run(jobs), strict=True):
        found: dict[str, Any] = {"record": outcome} if isinstance(outcome, Failure) else dict(outcome)
        record, errors = case.request.record(found.pop("record")), Accuracy(**found.pop("accuracy", {}))
        reference = references[case.problem]
        if reference.kind == KNOWN:
            errors = gaps(record, reference.objective)
        runs.append(Run(case, repeat, record, reference, errors, **found))
    order = {case: rank for rank, case in enumerate(suite.cases)}
    return Benchmark(suite, references, sorted(runs, key=lambda run: order[run.case]))
