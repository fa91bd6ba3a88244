"""Uno and SLEQP, which CasADi ships beside IPOPT: their options and their endings."""

import ctypes
import math
import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from transcribe.nlp.ipopt import NlpAnswer, Settings, ipopt_options
from transcribe.nlp.multipliers import stationary_multipliers
from transcribe.nlp.outcome import Solver, Unavailable
from transcribe.nlp.program import Nlp
from transcribe.nlp.refusals import refusal
from transcribe.nlp.status import Status, verdict
from transcribe.ode.kernels import minding_memory
from transcribe.options import SLEQP, UNO, SolverOptions

_Named = Mapping[str, Any]
NAMES = {UNO: "Uno", SLEQP: "SLEQP"}
_FOLDER = Path(ca.__file__).parent
_VERSIONS = {
    UNO: ("include/uno/Uno_C_API.h", r"UNO_VERSION_[A-Z]+ = (\d+)"),
    SLEQP: ("pkgconfig/sleqp.pc", r"Version: (\S+)"),
}
_UNO_TYPES = {0: int, 1: float, 2: bool, 3: str}
_NOUNS = {int: "a whole number", float: "a number", bool: "true or false", str: "a word"}
_SLEQP_TIGHTEST = 1e-9  # its linear programs are solved no better
# What it takes for zero. With its own, a hundred times larger and more, it often stalls at the optimum.
_SLEQP_ROUNDING = {"eps": 1e-12, "zero_eps": 1e-25}
_SLEQP_LOG = 3  # the print level that gives one line an iteration
_FEASIBLE = 1e-6  # of a scaled row: a solver that stalls within it has an answer for the verifier to judge
_ENDINGS = {
    "Converged with feasible KKT point": Status.SOLVED,
    "Converged with feasible FJ point": Status.ACCEPTABLE,
    "Converged with infeasible stationary point": Status.INFEASIBLE,
    "Terminated with feasible small step": Status.TINY_STEP,
    "Terminated with infeasible small step": Status.STEP_FAILED,
    "Terminated with unbounded problem": Status.DIVERGED,
    "optimal": Status.SOLVED,
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.DIVERGED,
    "deadpoint": Status.TINY_STEP,
    "iteration limit": Status.ITERATION_CAP,
    "time limit": Status.TIME_LIMIT,
}
# Of Uno's "not optimal point".
_CAUSES = {"SOLVER_RET_NAN": Status.INVALID_NUMBER, "SOLVER_RET_EXCEPTION": Status.STEP_FAILED}


@cache
def bundled(plugin: str) -> Solver:
    name, pattern = _VERSIONS[plugin]
    path = _FOLDER / name
    parts = re.findall(pattern, path.read_text(errors="replace")) if path.is_file() else []
    return Solver(NAMES[plugin], ".".join(parts) or f"of CasADi {ca.__version__}")


def _typed_for_uno(given: SolverOptions) -> dict[str, Any]:
    """CasADi drops an option whose name or type Uno does not know, so Uno itself is asked."""
    if not given:
        return {}
    found = [path for path in _FOLDER.glob("*uno.*") if re.fullmatch(r"(lib)?uno\.(so|dylib|dll)", path.name)]
    if not found:
        raise Unavailable("This CasADi's Uno cannot check options. Leave out --solver-option.")
    library, typed = ctypes.CDLL(str(found[0])), {}
    library.uno_create_solver.restype = ctypes.c_void_p
    solver = ctypes.c_void_p(library.uno_create_solver())
    codes = {name: library.uno_get_solver_option_type(solver, name.encode()) for name in given}
    library.uno_destroy_solver(solver)
    for name, value in given.items():
        if name != "preset" and codes[name] not in _UNO_TYPES:
            raise refusal("Uno", f"it has no option '{name}'")
        kind = _UNO_TYPES.get(codes[name], str)
        if type(value) is not kind and (kind, type(value)) != (float, int):
            raise refusal("Uno", f"{name} must be {_NOUNS[kind]}, not {value!r}")
        typed[name] = kind(value)
    return typed


@cache
def _linear_solver() -> dict[str, str]:
    """With MUMPS, Uno gives up on the linear systems of fits and games. But not every build has SSIDS."""
    x, choice = ca.SX.sym("x"), {"linear_solver": "SSIDS"}
    options = {UNO: {"preset": "ipopt", "logger": "SILENT", **choice}, "print_time": False}
    trial = ca.nlpsol("trial", UNO, {"x": x, "f": (x - 1) ** 2}, options)
    trial(x0=2, lbx=0)
    return choice if trial.stats()["success"] else {}


def _uno_options(settings: Settings) -> dict[str, Any]:
    ipopt = ipopt_options(settings)
    ours = {
        "preset": "ipopt",  # Uno's own interior-point method
        "logger": "INFO" if settings.verbose else "DISCRETE",
        "primal_tolerance": ipopt["constr_viol_tol"],
        "dual_tolerance": settings.tolerance,  # of complementarity too
        "loose_primal_tolerance": ipopt["acceptable_constr_viol_tol"],
        "loose_dual_tolerance": ipopt["acceptable_compl_inf_tol"],
        "loose_tolerance_iteration_threshold": ipopt["acceptable_iter"],
        "max_iterations": settings.max_iterations,
        "barrier_initial_parameter": settings.barrier,
        "barrier_push_variable_to_interior_k1": ipopt["bound_push"],
        "barrier_push_variable_to_interior_k2": ipopt["bound_frac"],
    }
    if math.isfinite(settings.watch.remaining):
        ours["time_limit"] = ipopt["max_wall_time"]
    return {UNO: ours | _linear_solver() | _typed_for_uno(settings.options)}


def _sleqp_options(settings: Settings) -> dict[str, Any]:
    ipopt = ipopt_options(settings)
    ours = {
        "feas_tol": max(ipopt["constr_viol_tol"], _SLEQP_TIGHTEST),
        "stat_tol": ipopt["tol"],
        **_SLEQP_ROUNDING,
        "slack_tol": max(settings.tolerance, _SLEQP_TIGHTEST),
    }
    limits: dict[str, Any] = {name: ipopt[name] for name in ("max_iter", "max_wall_time") if name in ipopt}
    return {SLEQP: ours | dict(settings.options), "print_level": _SLEQP_LOG * settings.verbose, **limits}


def _by_blocks(derivatives: _Named) -> dict[str, Any]:
    """Our derivatives, in the shape that Uno asks for. CasADi's own are slow to build."""
    return {
        "nlp_jac_g": derivatives["jac_g"].slice("nlp_jac_g", [0, 1], [1]),
        "nlp_hess_l": derivatives["hess_lag"].slice("nlp_hess_l", [0, 1, 2, 3], [0]),
    }


class _Observer(ca.Callback):
    """Notes each iterate's objective, which Uno does not pass on."""

    def __init__(self, problem: _Named, numbers: np.ndarray) -> None:
        super().__init__()
        self._cost = ca.Function("cost", [problem["x"], problem["p"]], [problem["f"]])
        self._numbers = ca.DM(numbers)
        self.history: list[float] = []
        self.construct("observer", {})

    def get_n_in(self) -> int:
        return int(ca.nlpsol_n_out())

    def get_sparsity_in(self, index: int) -> Any:
        return self._cost.sparsity_in(0) if ca.nlpsol_out(index) == "x" else ca.Sparsity(0, 0)

    def eval(self, values: list[Any]) -> list[int]:
        self.history.append(float(self._cost(values[ca.nlpsol_out().index("x")], self._numbers)))
        return [0]


def _last_words(error: RuntimeError) -> str:
    return str(error).strip().splitlines()[-1].rpartition(": ")[2].rstrip(".")


def _status(stats: _Named, cap: int, violation: float) -> Status:
    cause = stats["unified_return_status"]
    status = _ENDINGS.get(stats["return_status"]) or _CAUSES.get(cause, Status.UNKNOWN)
    if status is Status.UNKNOWN and cause == "SOLVER_RET_LIMITED":
        return Status.ITERATION_CAP if stats["iter_count"] >= cap else Status.TIME_LIMIT
    return Status.STEP_FAILED if status is Status.TINY_STEP and not violation < _FEASIBLE else status


def solve_with_plugin(
    nlp: Nlp, problem: _Named, derivatives: _Named, arguments: _Named, settings: Settings
) -> NlpAnswer:
    """It prints, and cannot be interrupted, so it is called in a process apart."""
    plugin = str(settings.solver)
    used = bundled(plugin)
    if not ca.has_nlpsol(plugin):
        raise Unavailable(f"This CasADi has no {used.name}. Run: pip install --upgrade casadi")
    options = _uno_options(settings) if plugin == UNO else _sleqp_options(settings)
    options |= {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
    observer = _Observer(problem, arguments["p"])
    options |= {"iteration_callback": observer, "cache": _by_blocks(derivatives) if plugin == UNO else {}}
    try:
        with minding_memory():
            solver = ca.nlpsol("nlp", plugin, problem, options)
    except RuntimeError as error:
        if not settings.options:
            raise
        raise refusal(used.name, _last_words(error), settings.options) from None
    try:
        with minding_memory():
            found = solver(**arguments)
    except RuntimeError as error:
        said = verdict(Status.UNKNOWN, _last_words(error), used.name)
        return NlpAnswer(nlp.guess, np.eye(1, len(nlp.row_lower))[0], *said, used, 0)
    z, stats = found["x"].full().ravel(), solver.stats()
    cap = options[plugin].get("max_iterations", settings.max_iterations)
    status, multipliers = _status(stats, cap, nlp.violation(z)), np.append(1.0, found["lam_g"].full())
    if plugin == SLEQP and status is Status.TINY_STEP:  # it then leaves no usable multipliers
        multipliers = stationary_multipliers(nlp, z)
    said = verdict(status, stats["return_status"], used.name)
    return NlpAnswer(z, multipliers, *said, used, stats["iter_count"], tuple(observer.history))
