"""What a solver returns, before the verifier has seen it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeVar

from transcribe.nlp.outcome import Outcome, Solver
from transcribe.statement.policy import Policy
from transcribe.statement.signal import Signal


class Memory:
    """What an engine keeps of an answer, to go on from it. Each engine has a subclass."""


Kept = TypeVar("Kept", bound=Memory)


@dataclass(frozen=True, eq=False)
class Candidate:
    policy: Policy
    objective: float
    outcome: Outcome
    message: str
    solver: Solver
    history: tuple[float, ...] = ()  # the cost at each iteration
    costates: Mapping[str, Signal] = field(default_factory=dict)
    pinned: tuple[str, ...] = ()  # bang-bang controls of which only the switch times were free
    held_back: bool = False  # a switch time went as far as one run allows
    error_estimate: float | None = None  # relative, of the objective
    intervals: int | None = None
    tame: bool = False  # the solver met no negative curvature and no outbreak on its way here
    underway: bool = False  # it ran out of iterations at a point that is all but feasible
    hopeless: bool = False  # the cause of its failure is one that no other start would avoid
    start: str = ""  # the name of the start that it descends from
    memory: Memory = field(default_factory=Memory)

    @property
    def converged(self) -> bool:
        return self.outcome is Outcome.CONVERGED

    @property
    def claim(self) -> float | None:
        """The cost that the verifier must find too. A run that failed claims none."""
        return self.objective if self.converged else None

    @property
    def error(self) -> float:
        """By how much its own grid may have misjudged the cost."""
        return (self.error_estimate or 0.0) * abs(self.objective)

    @property
    def rank(self) -> float:
        """The cost at worst, since a coarse grid can flatter."""
        return self.objective + self.error

    def recalled(self, kind: type[Kept]) -> Kept:
        if not isinstance(self.memory, kind):
            raise TypeError("An engine goes on only from its own answers.")
        return self.memory
