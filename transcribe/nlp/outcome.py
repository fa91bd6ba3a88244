"""How a solver ended, and which one it was."""

from dataclasses import dataclass
from typing import Literal

Outcome = Literal["converged", "not_converged", "infeasible", "timeout", "error"]


class Unavailable(Exception):
    """A back end cannot run here. The message gives the remedy."""


@dataclass(frozen=True)
class Solver:
    name: str
    version: str
