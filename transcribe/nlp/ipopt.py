"""What every route to IPOPT shares: its options, its verdicts and its answer."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from transcribe.nlp.outcome import Outcome, Solver
from transcribe.nlp.program import Nlp
from transcribe.watch import Watch


@dataclass(frozen=True)
class Settings:
    watch: Watch
    tolerance: float = 1e-9
    barrier: float = 1e-2  # the first barrier parameter: small for a start that is already close
    max_iterations: int = 500
    verbose: bool = False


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


NlpSolver = Callable[[Nlp, Settings], NlpAnswer]


def ipopt_options(settings: Settings) -> dict[str, Any]:
    push = min(1e-3, settings.barrier * 10)
    options = {
        # The cost is off by the complementarity, by the sum of the defects, and by the square of the rest.
        "tol": min(100 * settings.tolerance, max(settings.tolerance, 1e-5)),
        "compl_inf_tol": settings.tolerance,
        "constr_viol_tol": max(settings.tolerance / 100, 1e-11),
        "acceptable_tol": max(1000 * settings.tolerance, 1e-8),
        "acceptable_compl_inf_tol": settings.tolerance * 10,
        "acceptable_constr_viol_tol": settings.tolerance * 10,
        "acceptable_iter": 5,
        "max_iter": settings.max_iterations,
        "nlp_scaling_method": "none",  # the NLP arrives scaled
        "mu_init": settings.barrier,
        "bound_push": push,
        "bound_frac": push,
        "bound_relax_factor": 0.0,
        "bound_mult_init_method": "mu-based",
    }
    if math.isfinite(settings.watch.remaining):
        options["max_wall_time"] = max(settings.watch.remaining, 1e-3)
    return options


_VERDICTS: tuple[tuple[tuple[str, ...], Outcome, str], ...] = (
    (
        ("succeeded", "acceptable", "optimal solution found", "feasible point", "too small"),
        Outcome.CONVERGED,
        "",
    ),
    (("infeasib",), Outcome.INFEASIBLE, "found no point that meets the constraints"),
    (("time",), Outcome.TIMEOUT, "ran out of time"),
    (
        ("iterations",),
        Outcome.NOT_CONVERGED,
        "stopped at its iteration cap. Raise --max-iterations, or give a guess",
    ),
    (
        ("invalid number",),
        Outcome.ERROR,
        "met a value that is NaN or infinite. Bound the variables away from it",
    ),
    (("diverg",), Outcome.NOT_CONVERGED, "diverged, so the problem may be unbounded. Bound the controls"),
    (("degrees of freedom",), Outcome.INFEASIBLE, "has more equality constraints than free variables"),
)


def verdict(exit_text: str, solver: str = "IPOPT") -> tuple[Outcome, str]:
    """The outcome and a message, from IPOPT's return status or the EXIT line of its log."""
    words = exit_text.replace("_", " ").lower()
    for keys, outcome, cause in _VERDICTS:
        if any(key in words for key in keys):
            return outcome, cause and f"{solver} {cause}."
    return Outcome.NOT_CONVERGED, f"{solver} stopped: {words.strip('.! ')}. Give a guess, or tighter bounds."


def read_log(log: str) -> tuple[str, int, tuple[float, ...], bool]:
    """The log's EXIT line, iteration count and objectives, and whether IPOPT never regularised."""
    ending = re.search(r"^EXIT: (.*)", log, re.MULTILINE)
    steps = re.findall(r"^ *(\d+)r? *(-?\d\.\d{7}e[-+]\d+)(?: +\S+){4} +(\S+)", log, re.MULTILINE)
    iterations, history = int(steps[-1][0]) if steps else 0, tuple(float(step[1]) for step in steps)
    return ending[1] if ending else "", iterations, history, all(step[2] == "-" for step in steps)
