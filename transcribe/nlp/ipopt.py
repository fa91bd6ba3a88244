"""What every route to a solver shares, its settings and its answer; and IPOPT's options and log."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from transcribe.nlp.outcome import Outcome, Solver
from transcribe.nlp.program import Nlp
from transcribe.options import SolverOptions
from transcribe.watch import Watch

# The cost is off by the complementarity, by the sum of the defects, and by the square of the dual error.
# So, against Settings.tolerance, which bounds the first:
_DEFECTS_TIGHTER = 100  # since about this many add up
_DUAL_LOOSER = 100  # since it counts squared
_LOOSEST_DUAL = 1e-5  # though costates are off by it unsquared
_TIGHTEST_DEFECT = 1e-11  # below this a scaled row is rounding error
# Where rounding keeps those out of reach, a point that stays near them is left to the verifier.
_ACCEPTABLE_LOOSER = 10
_ACCEPTABLE_ITERATIONS = 5  # IPOPT's 15 only spends time
_TIGHTEST_ACCEPTABLE = 1e-8  # IPOPT's default for full convergence
# A start is moved off its bounds in step with the barrier, so that a close one stays close.
_PUSH_PER_BARRIER = 10
_LARGEST_PUSH = 1e-3  # IPOPT's 1e-2 would swamp a small compartment
_SHORTEST_TIME = 1e-3  # seconds: IPOPT refuses a limit of 0
ITERATION_TABLE = 5  # the print level that gives one line an iteration


@dataclass(frozen=True)
class Settings:
    watch: Watch
    tolerance: float = 1e-9
    barrier: float = 1e-2  # the first barrier parameter: small for a start that is already close
    adaptive: bool = False  # the barrier follows the iterates, and need not fall at each step
    max_iterations: int = 500
    verbose: bool = False
    wide: bool = False  # its linear systems have large dense blocks
    solver: str | None = None  # None is the back end's own choice: IPOPT, wherever it has one
    options: SolverOptions = field(default_factory=dict)  # the user's, which override ours


@dataclass(frozen=True, eq=False)
class NlpAnswer:
    z: np.ndarray
    multipliers: np.ndarray  # one a row, for the Lagrangian Σ multiplier × row; the objective's is 1
    outcome: Outcome
    message: str
    solver: Solver
    iterations: int
    history: tuple[float, ...] = ()  # the NLP's objective at each iteration
    convex: bool = False  # no iterate had a direction of negative curvature

    @classmethod
    def of_error(cls, message: str, solver: Solver) -> "NlpAnswer":
        """An answer without a point."""
        return cls(np.empty(0), np.empty(0), Outcome.ERROR, message, solver, 0)


NlpSolver = Callable[[Nlp, Settings], NlpAnswer]


def ipopt_options(settings: Settings) -> dict[str, Any]:
    tolerance, push = settings.tolerance, min(_LARGEST_PUSH, settings.barrier * _PUSH_PER_BARRIER)
    options = {
        "tol": min(_DUAL_LOOSER * tolerance, max(tolerance, _LOOSEST_DUAL)),
        "compl_inf_tol": tolerance,
        "constr_viol_tol": max(tolerance / _DEFECTS_TIGHTER, _TIGHTEST_DEFECT),
        "acceptable_tol": max(_ACCEPTABLE_LOOSER * _DUAL_LOOSER * tolerance, _TIGHTEST_ACCEPTABLE),
        "acceptable_compl_inf_tol": _ACCEPTABLE_LOOSER * tolerance,
        "acceptable_constr_viol_tol": _ACCEPTABLE_LOOSER * tolerance,
        "acceptable_iter": _ACCEPTABLE_ITERATIONS,
        "max_iter": settings.max_iterations,
        "nlp_scaling_method": "none",  # the NLP arrives scaled
        "mu_init": settings.barrier,
        "bound_push": push,
        "bound_frac": push,
        "bound_relax_factor": 0.0,  # a model may be undefined just past a bound
        "bound_mult_init_method": "mu-based",
    }
    if settings.adaptive:
        options["mu_strategy"] = "adaptive"
    if math.isfinite(settings.watch.remaining):
        options["max_wall_time"] = max(settings.watch.remaining, _SHORTEST_TIME)
    return options


def overridden(ours: dict[str, Any], given: SolverOptions) -> dict[str, Any]:
    """IPOPT's options with the user's on top, though never past the solve's time limit."""
    spelled = {name: ("no", "yes")[v] if isinstance(v, bool) else v for name, v in given.items()}
    if "max_wall_time" in ours and isinstance(spelled.get("max_wall_time"), int | float):
        spelled["max_wall_time"] = min(ours["max_wall_time"], spelled["max_wall_time"])
    return ours | spelled


def option_lines(ours: dict[str, Any], given: SolverOptions) -> list[str]:
    """The lines of a program's ipopt.opt. Its log tells how it ended, so that is never turned down."""
    options = overridden(ours, given)
    if isinstance(options.get("print_level"), int):
        options["print_level"] = max(options["print_level"], ITERATION_TABLE)
    return [f'{name} "{v}"' if re.search(r"[ #]", str(v)) else f"{name} {v}" for name, v in options.items()]


@dataclass(frozen=True)
class Log:
    ending: str  # the EXIT line, if IPOPT got that far
    iterations: int
    history: tuple[float, ...]
    convex: bool  # IPOPT never regularised


def read_log(log: str) -> Log:
    ending = re.search(r"^EXIT: (.*\S)", log, re.MULTILINE)
    steps = re.findall(r"^ *(\d+)r? *(-?\d\.\d{7}e[-+]\d+)(?: +\S+){4} +(\S+)", log, re.MULTILINE)
    iterations, history = int(steps[-1][0]) if steps else 0, tuple(float(step[1]) for step in steps)
    return Log(ending[1] if ending else "", iterations, history, all(step[2] == "-" for step in steps))
