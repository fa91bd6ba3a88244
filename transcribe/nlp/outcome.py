"""How a solver ended, and which one it was."""

from dataclasses import dataclass
from enum import StrEnum


class Outcome(StrEnum):
    """A solver's own word. Each but the first is also a record's status."""

    CONVERGED = "converged"
    NOT_CONVERGED = "not_converged"
    INFEASIBLE = "infeasible"
    TIMEOUT = "timeout"
    ERROR = "error"


class Unavailable(Exception):
    """A back end cannot run here. The message gives the remedy."""


@dataclass(frozen=True)
class Solver:
    name: str
    version: str
