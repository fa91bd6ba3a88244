"""Every run of an engine passes through here: it is repeated where it fails, listed, and kept."""

import contextlib
import math
import sys
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import partial

from transcribe.methods.candidate import Candidate
from transcribe.methods.engine import Discretisation, Effort, Engine, Way
from transcribe.nlp.outcome import Outcome
from transcribe.options import Options
from transcribe.solving.judge import Judge
from transcribe.solving.local_optima import gains
from transcribe.statement.model import Model
from transcribe.statement.signal import Signal
from transcribe.watch import OutOfTime, Watch


@dataclass(frozen=True)
class RetrySettings:
    """How a run that fails is repeated."""

    iterations: int = 150  # a run that needs more is nearly always lost, and another way is cheaper
    logarithms: bool = True  # whether growing states are first collocated in them
    restarts: bool = True  # whether a warm start that fails is repeated without its multipliers


SETTINGS = RetrySettings()

# An engine skips the ways that mean nothing to it. A state that is driven to zero has no logarithm.
COLD = (Way(logarithms=True), Way())
WARM = (Way(logarithms=True), Way(logarithms=True, restart=True), Way(), Way(restart=True))


class Step(StrEnum):
    FIRST = "first"
    PROXIMAL = "tethered"
    REFINED = "refined"
    FIXED = "fixed mesh"
    SWITCHES = "switch times"
    BOUND = "convexified bound"
    RELAXED = "relaxed levels"
    NEIGHBOUR = "neighbouring schedule"
    LEAST_VIOLATION = "least violation"


@dataclass(frozen=True)
class Attempt:
    """docs/result-record.md describes each field."""

    start: str
    step: str
    way: str
    mesh: int | None
    outcome: str
    objective: float | None
    iterations: int
    seconds: float

    def __str__(self) -> str:
        mesh = "" if self.mesh is None else f" on {self.mesh} intervals"
        reached = "" if self.objective is None else f" at {self.objective:.9g}"
        posed = f"from {self.start}, {self.step}{mesh}, {self.way}"
        return f"{posed}: {self.outcome}{reached} after {self.iterations} iterations, {self.seconds:.2f} s"


@dataclass
class Log:
    """What all the runs of one solve share."""

    attempts: list[Attempt] = field(default_factory=list)
    tied: bool = False  # two starts have led to different answers of about one cost
    # The finest answer from each start, in case time runs out, with the runner that can state it.
    incumbents: dict[Hashable, tuple[Candidate, "Runner"]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Runner:
    engine: Engine
    judge: Judge
    log: Log = field(default_factory=Log)
    aside: Step | None = None  # what every run is listed as, where they solve another problem than the user's
    schedule: Mapping[str, Signal] | None = None  # controls with levels, which the runs take as inputs

    @property
    def options(self) -> Options:
        return self.engine.options

    @property
    def watch(self) -> Watch:
        return self.engine.watch

    def stated(self, found: Candidate) -> Candidate:
        """An engine's answer in the terms of the user's statement."""
        found = self.judge.outward(found)
        controls = {**(self.schedule or {}), **found.policy.controls}
        return replace(found, policy=replace(found.policy, controls=controls))

    def ways(self, ways: Sequence[Way], model: Model, last: Candidate | None) -> list[Way]:
        """Those of `ways` that apply."""
        taken = [way for way in ways if self.engine.takes(way, model, last)]
        taken = [way for way in taken if SETTINGS.logarithms or not way.logarithms]
        return [way for way in taken if SETTINGS.restarts or not way.restart]

    def warm_start(
        self,
        model: Model,
        last: Candidate,
        grid: Discretisation | None,
        tol: float,
        step: Step,
        ways: Sequence[Way] = WARM,
        retry: bool = True,
        budget: int | None = None,
    ) -> Candidate:
        """Run from `last`, on `grid` or else on its own."""
        solve = partial(self.engine.continued, model, last, grid)
        return self.run(model, last, last.start, step, ways, tol, solve, retry, budget)

    def run(
        self,
        model: Model,
        last: Candidate | None,
        start: str,
        step: Step,
        ways: Sequence[Way],
        tol: float,
        solve: Callable[[Effort], Candidate],
        retry: bool = True,
        budget: int | None = None,
    ) -> Candidate:
        """Each way in turn, and the last with `budget` iterations or all. Without `retry`, only the first."""
        ways = self.ways(ways, model, last)
        budgets = [*[SETTINGS.iterations] * (len(ways) - 1), budget]
        for way, iterations in zip(ways, budgets if retry else [budget or SETTINGS.iterations], strict=False):
            found = self._attempt(model, start, step, Effort(tol, way, iterations), solve)
            if found.converged or found.hopeless or (step is Step.REFINED and gains(found, last, tol)):
                break
        return found

    def _attempt(
        self, model: Model, start: str, step: Step, effort: Effort, solve: Callable[[Effort], Candidate]
    ) -> Candidate:
        began, counted, found = self.watch.elapsed, self.watch.iterations, None
        with contextlib.suppress(OutOfTime):  # it is listed first, and raised again below
            found = replace(solve(effort), start=start)
        attempt = Attempt(
            start,
            (self.aside or step).value,
            str(effort.way),
            found.intervals if found else None,
            (found.outcome if found else Outcome.TIMEOUT).value,
            model.sign * found.objective if found and math.isfinite(found.objective) else None,
            self.watch.iterations - counted,
            self.watch.elapsed - began,
        )
        self.log.attempts.append(attempt)
        if self.options.verbose:
            print(f"Attempt {len(self.log.attempts)}: {attempt}", file=sys.stderr)
        if found and self.aside is None and step is not Step.PROXIMAL:
            if found.converged:
                self.log.incumbents[start, id(self.schedule), *self.judge.orders] = found, self
            else:  # the first failure stands in where nothing converges
                self.log.incumbents.setdefault(None, (found, self))
        if found is None or found.outcome is Outcome.TIMEOUT:
            raise OutOfTime
        # A solver that is stuck says the same as one on an infeasible problem. Only a diagnosis can tell.
        return replace(found, outcome=Outcome.NOT_CONVERGED) if found.outcome is Outcome.INFEASIBLE else found
