"""What the verifier can hold against an answer."""

from dataclasses import dataclass
from enum import Enum, auto


class Cause(Enum):
    UNDEFINED = auto()  # the equations or the objective are not numbers along it
    BROKEN = auto()  # a constraint
    MISMATCH = auto()  # the solver's objective is not the integrated one
    IMPROVABLE = auto()  # another answer is better
    UNBOUNDED = auto()  # the gain needs a control that grows ever taller and narrower
    UNSETTLED = auto()  # a check reached no conclusion
    ROUNDING = auto()  # a bang-bang control is too far above an infimum that no control attains


@dataclass(frozen=True)
class Fault:
    cause: Cause
    text: str
    subject: str | None = None  # the control that a remedy would change
