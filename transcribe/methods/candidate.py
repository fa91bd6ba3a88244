"""What a solver returns, before the verifier has seen it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from transcribe.nlp.outcome import Outcome, Solver
from transcribe.ode.policy import Blame, Policy
from transcribe.statement.model import Model
from transcribe.statement.signal import Signal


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
    error_estimate: float | None = None  # relative, of the objective
    intervals: int | None = None
    tame: bool = False  # the solver met no negative curvature and no outbreak on its way here
    retry: bool = True  # after a failure, whether another start may do better
    memory: Any = None  # the engine's own, for its next warm start

    @property
    def converged(self) -> bool:
        return self.outcome == Outcome.CONVERGED


class Engine(Protocol):
    """A way to solve a model. A game that still has its population is solved for a Nash equilibrium."""

    def first(self, model: Model, start: Policy) -> Candidate:
        """A rough solve from a cold start."""

    def refined(self, model: Model, last: Candidate, tol: float, blame: Blame | None = None) -> Candidate:
        """Continue from `last` to `tol`. Returns `last` itself where nothing more can be done."""

    def switched(self, model: Model, last: Candidate, rounded: Policy, pinned: tuple[str, ...]) -> Candidate:
        """Keep the levels of the `pinned` controls in `rounded`, and optimise their switch times."""
