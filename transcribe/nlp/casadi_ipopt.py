"""The one door to the IPOPT that CasADi ships."""

import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from transcribe.nlp.ipopt import NlpAnswer, Settings, ipopt_options
from transcribe.nlp.outcome import Solver
from transcribe.nlp.status import Status, verdict
from transcribe.ode.kernels import quietly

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
}
# Our own NLPs arrive scaled, and scaling again is a third of a factorisation. But without it a wild iterate
# delays pivots, which in large blocks costs far more.
_UNSCALED = {"mumps_scaling": 0}
_ITERATION_TABLE = 5  # the print level that gives one line an iteration


@cache
def bundled_ipopt() -> Solver:
    headers = Path(ca.__file__).parent.glob("include/coin*/IpoptConfig.h")
    found = re.search(r'define IPOPT_VERSION\s+"(.*?)"', "".join(header.read_text() for header in headers))
    return Solver("IPOPT", found[1] if found else f"of CasADi {ca.__version__}")


def bundled_options(settings: Settings) -> dict[str, Any]:
    log = {"print_level": _ITERATION_TABLE} if settings.verbose else {}
    return ipopt_options(settings) | MUMPS_OPTIONS | _FOR_SPEED | ({} if settings.wide else _UNSCALED) | log


def build(problem: Mapping[str, Any], options: Mapping[str, Any], **casadi_options: Any) -> Any:
    """A solver with IPOPT's `options`, which is silent unless they say otherwise."""
    ipopt = {"print_level": 0, "sb": "yes", **options, **_NO_OPTION_FILE}
    quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "no_nlp_grad": True}
    with quietly():
        return ca.nlpsol("nlp", "ipopt", problem, {"ipopt": ipopt, **quiet, **casadi_options})


def run(solver: Any, settings: Settings, **arguments: Any) -> NlpAnswer:
    with settings.watch.timing("solve"), quietly():
        found = solver(**arguments)
    stats = solver.stats()
    return NlpAnswer(
        found["x"].full().ravel(),
        np.append(1.0, found["lam_g"].full()),
        *verdict(Status.of(stats["return_status"]), stats["return_status"]),
        bundled_ipopt(),
        stats["iter_count"] if stats.get("iterations", {}).get("obj") else 0,  # else it is uninitialised
        tuple(stats.get("iterations", {}).get("obj", ())),
        not any(stats.get("iterations", {}).get("regularization_size", ())),
    )
