"""Every run of an engine passes through here: it is listed, told, and kept in case time runs out."""

import contextlib
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum

from transcribe.methods.candidate import Candidate
from transcribe.methods.engine import Way
from transcribe.nlp.outcome import Outcome
from transcribe.watch import OutOfTime, Watch


class Step(StrEnum):
    FIRST = "first"
    TETHERED = "tethered"
    REFINED = "refined"
    FIXED = "fixed mesh"
    SWITCHES = "switch times"
    BOUND = "convexified bound"
    RELAXED = "relaxed levels"
    NEIGHBOUR = "neighbouring schedule"
    LEAST_VIOLATION = "least violation"


# These solve another problem than the user's, so their iterates are no answers.
_ASIDES = (Step.TETHERED, Step.BOUND, Step.RELAXED, Step.NEIGHBOUR, Step.LEAST_VIOLATION)
_ENOUGH_TO_TELL = 3  # starts: of two, one may fail by chance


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
        return (
            f"from {self.start}, {self.step}{mesh}, {self.way}: {self.outcome}{reached} after "
            f"{self.iterations} iterations, {self.seconds:.2f} s"
        )


class Attempts:
    def __init__(self, watch: Watch, verbose: bool) -> None:
        self._watch, self._verbose = watch, verbose
        self.listed: list[Attempt] = []
        self.tied = False  # two starts have led to different answers of about one cost
        self._converged: dict[str, Candidate] = {}  # the latest from each start, which is its finest
        self._failed: Candidate | None = None

    def run(self, start: str, step: Step, way: Way, sign: float, solve: Callable[[], Candidate]) -> Candidate:
        """`sign` turns a cost into the user's objective."""
        began, counted, found = self._watch.elapsed, self._watch.iterations, None
        with contextlib.suppress(OutOfTime):  # it is listed first, and raised again below
            found = replace(solve(), start=start)
        attempt = Attempt(
            start,
            step.value,
            str(way),
            found.intervals if found else None,
            (found.outcome if found else Outcome.TIMEOUT).value,
            sign * found.objective if found and math.isfinite(found.objective) else None,
            self._watch.iterations - counted,
            self._watch.elapsed - began,
        )
        self.listed.append(attempt)
        if self._verbose:
            print(f"Attempt {len(self.listed)}: {attempt}", file=sys.stderr)
        if found and step not in _ASIDES:
            if found.converged:
                self._converged[start] = found
            else:
                self._failed = self._failed or found
        if found is None or found.outcome is Outcome.TIMEOUT:
            raise OutOfTime
        # A solver that is stuck says the same as one on an infeasible problem. Only a diagnosis can tell.
        return replace(found, outcome=Outcome.NOT_CONVERGED) if found.outcome is Outcome.INFEASIBLE else found

    def forget(self) -> None:
        """The answers so far were of another model."""
        self._converged, self._failed = {}, None

    def lone_start(self) -> str | None:
        """A warning, where every start but one failed."""
        firsts = [attempt for attempt in self.listed if attempt.step == Step.FIRST]
        tried = {attempt.start for attempt in firsts}
        converged = {attempt.start for attempt in firsts if attempt.outcome == Outcome.CONVERGED}
        if len(converged) != 1 or len(tried) < _ENOUGH_TO_TELL:
            return None
        return (
            f"Only one of {len(tried)} starts converged ({converged.pop()}), so a better optimum may have "
            "been missed. Give the states and controls a guess, or try more --starts."
        )

    def best(self) -> Candidate | None:
        """The cheapest answer so far. A failed iterate stands in only where nothing has converged."""
        return min(self._converged.values(), key=lambda found: found.rank, default=self._failed)
