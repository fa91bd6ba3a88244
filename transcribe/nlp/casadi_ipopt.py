"""The one door to the IPOPT that CasADi ships."""

import contextlib
import io
import re
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from transcribe.nlp.ipopt import ITERATION_TABLE, NlpAnswer, Settings, ipopt_options, overridden
from transcribe.nlp.outcome import Solver
from transcribe.nlp.refusals import refusal
from transcribe.nlp.status import Status, verdict
from transcribe.ode.kernels import quietly
from transcribe.ode.overhearing import overheard

# IPOPT would obey an ipopt.opt in the working directory, whose output_file line can empty any file.
_NO_OPTION_FILE = {"option_file_name": ""}
# With its default scaling and ordering, MUMPS runs out of memory on the dense columns of free parameters.
MUMPS_OPTIONS = {
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 8,  # of rows and columns together, at each factorisation
    "mumps_pivot_order": 6,  # approximate minimum degree, which sets dense rows aside
}
_FOR_SPEED = {
    "linear_solver": "mumps",
    "mumps_mem_percent": 100,  # spare workspace: the default is 1000, and IPOPT raises it at need
    "min_refinement_steps": 0,  # refine a step only if its residual is large
    "mumps_scaling": 0,  # our own NLPs arrive scaled, and scaling again is a third of a factorisation
}
# MUMPS delays the pivot of a row whose diagonal is zero, which in large blocks doubles the work. With IPOPT's
# small regularisation there is no such row. IPOPT raises the threshold again if a step comes out inexact.
_UNDELAYED = {"perturb_always_cd": "yes", "mumps_pivtol": 1e-12}
# Approximate minimum fill. The usual ordering takes many rows for dense, and can be ten times slower.
_FOR_WIDE = _UNDELAYED | {"mumps_pivot_order": 2}
_ERRORS_ONLY = 1  # the least print level at which IPOPT says why a factorisation failed
_REFUSALS = {
    r"No such IPOPT option: (\S+)": r"it has no option '\1'",
    "type mismatch": "a value is of the wrong type",
    "Invalid options were detected": "a value is not one that it takes",
}


@cache
def bundled_ipopt() -> Solver:
    headers = Path(ca.__file__).parent.glob("include/coin*/IpoptConfig.h")
    found = re.search(r'define IPOPT_VERSION\s+"(.*?)"', "".join(header.read_text() for header in headers))
    return Solver("IPOPT", found[1] if found else f"of CasADi {ca.__version__}")


def bundled_options(settings: Settings) -> dict[str, Any]:
    log = {"print_level": ITERATION_TABLE} if settings.verbose else {}
    ours = ipopt_options(settings) | MUMPS_OPTIONS | _FOR_SPEED | (_FOR_WIDE if settings.wide else {}) | log
    return overridden(ours, settings.options)


def build(problem: Mapping[str, Any], options: Mapping[str, Any], **casadi_options: Any) -> Any:
    """A solver with IPOPT's `options`, which under `run` is silent unless they say otherwise."""
    ipopt = {"sb": "yes", **options, **_NO_OPTION_FILE}
    ipopt["print_level"] = options.get("print_level") or _ERRORS_ONLY
    quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "no_nlp_grad": True}
    with quietly():
        return ca.nlpsol("nlp", "ipopt", problem, {"ipopt": ipopt, **quiet, **casadi_options})


@contextlib.contextmanager
def minding_options(settings: Settings) -> Iterator[None]:
    """Around `build`, which is where IPOPT reads the user's options."""
    try:
        yield
    except RuntimeError as error:
        for words, cause in _REFUSALS.items():
            if settings.options and (found := re.search(words, str(error))):
                raise refusal("IPOPT", found.expand(cause), settings.options) from None
        raise


def run(solver: Any, settings: Settings, **arguments: Any) -> NlpAnswer:
    log, shown = io.StringIO(), bool(settings.options.get("print_level", settings.verbose))
    with settings.watch.timing("solve"), quietly(), overheard(log, "stdout", shown):
        found = solver(**arguments)
    stats = solver.stats()
    ending, steps = stats["return_status"], stats.get("iterations", {})
    if settings.options and ending == "Invalid_Option":
        cause = "they need a library that is not here, or contradict each other"
        raise refusal("IPOPT", cause, settings.options)
    z, multipliers = found["x"].full().ravel(), np.append(1.0, found["lam_g"].full())
    said = verdict(Status.of(ending), ending, log=log.getvalue())
    history, convex = tuple(steps.get("obj", ())), not any(steps.get("regularization_size", ()))
    iterations = stats["iter_count"] if history else 0  # else it is uninitialised
    return NlpAnswer(z, multipliers, *said, bundled_ipopt(), iterations, history, convex)
