"""A solver's endings, under each of IPOPT's spellings, and what each means for a solve."""

import re
from enum import Enum, auto

from transcribe.errors import Shortage
from transcribe.nlp.outcome import Outcome
from transcribe.ode.kernels import LESS_MEMORY


class Status(Enum):
    SOLVED = auto()
    ACCEPTABLE = auto()
    FEASIBLE_POINT = auto()
    TINY_STEP = auto()
    INFEASIBLE = auto()
    OVERDETERMINED = auto()
    DIVERGED = auto()
    ITERATION_CAP = auto()
    TIME_LIMIT = auto()
    OTHER_LIMIT = auto()
    INVALID_NUMBER = auto()
    RESTORATION_FAILED = auto()
    STEP_FAILED = auto()
    OUT_OF_MEMORY = auto()
    UNKNOWN = auto()

    @classmethod
    def of(cls, text: str) -> "Status":
        """From CasADi's `return_status`, or from the EXIT line of a log."""
        return _SPELLINGS.get(text, cls.UNKNOWN)

    @classmethod
    def of_class(cls, code: int) -> "Status":
        """From the code in any solver's .sol file, of which only the hundreds are agreed."""
        return _HUNDREDS.get(code // 100, cls.UNKNOWN)

    @property
    def outcome(self) -> Outcome:
        return next((outcome for outcome, own in _OUTCOMES.items() if self in own), Outcome.NOT_CONVERGED)


_SPELLINGS = {
    "Solve_Succeeded": Status.SOLVED,
    "Optimal Solution Found.": Status.SOLVED,
    "Solved_To_Acceptable_Level": Status.ACCEPTABLE,
    "Solved To Acceptable Level.": Status.ACCEPTABLE,
    "Feasible_Point_Found": Status.FEASIBLE_POINT,
    "Feasible point for square problem found.": Status.FEASIBLE_POINT,
    "Search_Direction_Becomes_Too_Small": Status.TINY_STEP,
    "Search Direction is becoming Too Small.": Status.TINY_STEP,
    "Infeasible_Problem_Detected": Status.INFEASIBLE,
    "Converged to a point of local infeasibility. Problem may be infeasible.": Status.INFEASIBLE,
    "Not_Enough_Degrees_Of_Freedom": Status.OVERDETERMINED,
    "Problem has too few degrees of freedom.": Status.OVERDETERMINED,
    "Diverging_Iterates": Status.DIVERGED,
    "Iterates diverging; problem might be unbounded.": Status.DIVERGED,
    "Maximum_Iterations_Exceeded": Status.ITERATION_CAP,
    "Maximum Number of Iterations Exceeded.": Status.ITERATION_CAP,
    "Maximum_CpuTime_Exceeded": Status.TIME_LIMIT,
    "Maximum CPU time exceeded.": Status.TIME_LIMIT,
    "Maximum_WallTime_Exceeded": Status.TIME_LIMIT,
    "Maximum wallclock time exceeded.": Status.TIME_LIMIT,
    "Invalid_Number_Detected": Status.INVALID_NUMBER,
    "Invalid number in NLP function or derivative detected.": Status.INVALID_NUMBER,
    "Restoration_Failed": Status.RESTORATION_FAILED,
    "Restoration Failed!": Status.RESTORATION_FAILED,
    "Error_In_Step_Computation": Status.STEP_FAILED,
    "Error in step computation!": Status.STEP_FAILED,
    "Insufficient_Memory": Status.OUT_OF_MEMORY,
    "Not enough memory.": Status.OUT_OF_MEMORY,
    "Integer type too small for required memory.": Status.OUT_OF_MEMORY,
}
# Those of IPOPT's .sol file. Its 500, a tiny step, is left out: that is also AMPL's code for any failure.
_CODES = {
    1: Status.ACCEPTABLE,
    2: Status.FEASIBLE_POINT,
    400: Status.ITERATION_CAP,
    401: Status.TIME_LIMIT,
    402: Status.TIME_LIMIT,
    501: Status.RESTORATION_FAILED,
}
# AMPL's classes. The 100s are "solved, but an error is likely", which is for the verifier to settle.
_HUNDREDS = dict(
    enumerate([Status.SOLVED, Status.ACCEPTABLE, Status.INFEASIBLE, Status.DIVERGED, Status.OTHER_LIMIT])
)
_TINY_STEP_CODE = 500
# IPOPT and Uno take a failed allocation for a bad step or a bad value, and only their logs tell the cause.
# MUMPS's codes for one are -5, -7 and -13.
_FAILED_ALLOCATION = re.compile(
    r"MUMPS returned INFO\(1\) ?= ?-(5|7|13)\b|Error=-(5|7|13) returned from MUMPS"
    "|MUMPS was not able to obtain enough memory|bad_alloc"
)

_GUESS = "Give a guess, or tighter bounds"
# Any other status has not converged. A tiny step is as close as rounding allows.
_OUTCOMES = {
    Outcome.CONVERGED: (Status.SOLVED, Status.ACCEPTABLE, Status.FEASIBLE_POINT, Status.TINY_STEP),
    Outcome.INFEASIBLE: (Status.INFEASIBLE, Status.OVERDETERMINED),
    Outcome.TIMEOUT: (Status.TIME_LIMIT,),
    Outcome.ERROR: (Status.INVALID_NUMBER,),
}
_CAUSES = {
    Status.INFEASIBLE: "found no point that meets the constraints",
    Status.OVERDETERMINED: "has more equality constraints than free variables",
    Status.DIVERGED: "diverged, so the problem may be unbounded. Bound the controls",
    Status.ITERATION_CAP: "stopped at its iteration cap. Raise --max-iterations, or give a guess",
    Status.TIME_LIMIT: "ran out of time",
    Status.OTHER_LIMIT: f"stopped at one of its limits. {_GUESS}",
    Status.INVALID_NUMBER: "met a value that is NaN or infinite. Bound the variables away from it",
    Status.RESTORATION_FAILED: f"stopped: restoration failed. {_GUESS}",
    Status.STEP_FAILED: f"stopped: error in step computation. {_GUESS}",
}


def status_of_program(exit_line: str, code: int) -> Status:
    """An `ipopt` program reports twice. Its log says more, but it has converged only if both say so."""
    logged, coded = Status.of(exit_line), _CODES.get(code) or Status.of_class(code)
    if logged is Status.TINY_STEP and code == _TINY_STEP_CODE:
        return logged
    if not exit_line or logged.outcome is Outcome.CONVERGED:
        return coded
    return coded if logged is Status.UNKNOWN and coded.outcome is not Outcome.CONVERGED else logged


def lacked_memory(outcome: Outcome, log: str) -> bool:
    """A solver that converged all the same has an answer for the verifier to judge."""
    return outcome is not Outcome.CONVERGED and bool(_FAILED_ALLOCATION.search(log))


def out_of_memory(solver: str) -> Shortage:
    return Shortage(f"{solver} ran out of memory. {LESS_MEMORY}")


def verdict(status: Status, words: str, solver: str = "IPOPT", log: str = "") -> tuple[Outcome, str]:
    """The outcome and a message. `words` are the solver's own, and are quoted if the status is unknown."""
    if status is Status.OUT_OF_MEMORY or lacked_memory(status.outcome, log):
        raise out_of_memory(solver)
    quoted = words.replace("_", " ").lower().strip(".! ")
    cause = _CAUSES.get(status, f"stopped: {quoted}. {_GUESS}")
    return status.outcome, "" if status.outcome is Outcome.CONVERGED else f"{solver} {cause}."
