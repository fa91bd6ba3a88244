"""What a method must do. It solves what it is given, once; solving/driver.py decides what comes next."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from transcribe.methods.candidate import Candidate
from transcribe.ode.blame import Blame
from transcribe.ode.guesses import simulated_guess
from transcribe.ode.run import Run
from transcribe.options import Options
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy
from transcribe.watch import Watch

_SAMPLES = 101  # of a start's trajectory


class Discretisation:
    """An engine's own mesh or grid. The driver only hands it back."""


@dataclass(frozen=True)
class Way:
    """How one run is posed and begun."""

    logarithms: bool = False  # of the states that can grow exponentially
    restart: bool = False  # forget the last multipliers, and keep further from the bounds at first
    guessed: bool = False  # begin from the states' own guesses, and not from their simulation
    close: bool = False  # the start is all but a minimum, and must not be pushed away from it

    def __str__(self) -> str:
        return ("in logarithms" if self.logarithms else "as stated") + ", restarted" * self.restart


@dataclass(frozen=True)
class Effort:
    tol: float
    way: Way
    budget: int | None = None  # of iterations, where the run is not worth all that are allowed

    def iterations(self, options: Options, usual: int) -> int:
        allowed = usual if options.max_iterations is None else options.max_iterations
        return allowed if self.budget is None else min(allowed, self.budget)


@dataclass(frozen=True, eq=False)
class Asked:
    """The fixed mesh of `--intervals`."""

    grid: Discretisation
    distant: bool  # it is so much finer than the last one that a better start would pay


class Engine(ABC):
    """A game that still has its population is solved for a Nash equilibrium."""

    newton = False  # it takes Newton's steps, which may leave a basin, so a fit needs a proximal term
    textbook = False  # it is on show as a source states it, from the one guess

    def __init__(self, options: Options, watch: Watch) -> None:
        self.options, self.watch = options, watch

    def takes(self, way: Way, model: Model, last: Candidate | None) -> bool:
        """Whether `way` means anything here."""
        return not (way.logarithms or way.restart)

    def simulated(self, model: Model, start: Policy, way: Way) -> Run:
        """The trajectory that `first` begins from. Its model has the path constraints of `model` first."""
        return simulated_guess(model, start, np.linspace(model.start, start.end, _SAMPLES))

    @abstractmethod
    def first(self, model: Model, start: Policy, effort: Effort) -> Candidate:
        """One run from a cold start."""

    @abstractmethod
    def continued(
        self, model: Model, last: Candidate, grid: Discretisation | None, effort: Effort
    ) -> Candidate:
        """One run from `last`, on `grid` or else on its own."""

    @abstractmethod
    def switched(
        self, model: Model, last: Candidate, rounded: Policy, pinned: tuple[str, ...], effort: Effort
    ) -> Candidate:
        """One run that keeps the levels of the `pinned` controls in `rounded`, and moves their switches."""

    def finer(self, model: Model, last: Candidate, tol: float, blame: Blame | None) -> Discretisation | None:
        """A step towards `tol`, from the engine's own estimate and from where the verifier objects.

        None means that it sees nothing to gain, or has no room.
        """
        return None

    def asked(self, model: Model, last: Candidate) -> Asked | None:
        """The fixed mesh, where the user gave one and `last` is not yet on it."""
        return None
