"""What a solver returns, before the verifier has seen it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike

from transcribe.statement.model import Model
from transcribe.statement.signal import Signal

Outcome = Literal["converged", "not_converged", "infeasible", "timeout", "error"]


class Unavailable(Exception):
    """A back end cannot run here. The message gives the remedy."""


@dataclass(frozen=True, eq=False)
class Policy:
    """Everything that a solver chooses."""

    controls: Mapping[str, Signal]
    parameters: Mapping[str, float]
    end: float

    def values(self, model: Model, times: ArrayLike, near: ArrayLike | None = None) -> dict[str, Any]:
        """Every name but the states, at `times`. Everyone in a game does as the agent does."""
        controls = {name: signal(times, near) for name, signal in self.controls.items()}
        everyone = {name: controls[control] for name, control in model.population.items()}
        return {"t": times, **self.parameters, **model.inputs_at(times, near), **controls, **everyone}


@dataclass(frozen=True)
class Solver:
    name: str
    version: str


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
        return self.outcome == "converged"


@dataclass(frozen=True, eq=False)
class Blame:
    """Where in time the verifier finds fault. A weight of 1 uses up the whole tolerance."""

    times: np.ndarray
    weights: np.ndarray

    def per_interval(self, edges: np.ndarray) -> np.ndarray:
        return np.histogram(self.times, edges, weights=self.weights)[0]


class Engine(Protocol):
    """A way to solve a model. A game that still has its population is solved for a Nash equilibrium."""

    def first(self, model: Model, start: Policy) -> Candidate:
        """A rough solve from a cold start."""

    def refined(self, model: Model, last: Candidate, tol: float, blame: Blame | None = None) -> Candidate:
        """Continue from `last` to `tol`. Returns `last` itself where nothing more can be done."""

    def switched(self, model: Model, last: Candidate, rounded: Policy, pinned: tuple[str, ...]) -> Candidate:
        """Keep the levels of the `pinned` controls in `rounded`, and optimise their switch times."""
