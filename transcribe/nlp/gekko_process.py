"""Run Gekko's program on this machine, learn from its log what really ran, and leave nothing behind."""

import contextlib
import io
import re
import shutil
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import gekko
import psutil

from transcribe.nlp.ipopt import Settings, ipopt_options, read_log, verdict
from transcribe.nlp.outcome import Outcome, Solver, Unavailable
from transcribe.statement.expression import FUNCTIONS
from transcribe.watch import OutOfTime, Watch

APOPT, IPOPT = 1, 3


@dataclass(frozen=True)
class Report:
    outcome: Outcome
    message: str
    solver: Solver
    iterations: int
    history: tuple[float, ...]
    convex: bool = False


def functions(model: Any) -> dict[str, Any]:
    return {name: getattr(model, name) for name in FUNCTIONS}


@contextlib.contextmanager
def local_model() -> Iterator[Any]:
    model = gekko.GEKKO(remote=False)  # the remote mode would upload the user's model
    try:
        yield model
    finally:
        # Gekko does not stop its program on Ctrl-C, nor remove its folder.
        for child in psutil.Process().children(recursive=True):
            with contextlib.suppress(psutil.Error):
                if child.cmdline()[-1:] == [model._model_name]:
                    child.kill()
                    child.wait(5)
        shutil.rmtree(model._path, ignore_errors=True)


def _log_of(model: Any, watch: Watch) -> str:
    log = io.StringIO()
    model.options.MAX_TIME = min(max(watch.remaining, 0) + 0.3, 1e6)
    try:
        with contextlib.redirect_stdout(log):
            model.solve(disp=True, debug=0)
    except Exception as error:  # Gekko raises plain exceptions, and a failed solve leaves no results to load
        if watch.remaining <= 0:
            raise OutOfTime from None
        if not log.getvalue().strip():
            raise Unavailable(
                f"Gekko's solver program does not run here ({error}). If it lacks the run bit, use chmod "
                "+x on the "
                "files in gekko/bin; otherwise choose another back end."
            ) from None
    return log.getvalue()


@cache
def has_ipopt() -> bool:
    """Some builds fall back on APOPT and still print IPOPT's name, so only IPOPT's own banner counts."""
    with local_model() as model:
        model.Minimize((model.Var() - 1) ** 2)
        model.options.SOLVER = IPOPT
        return "This is Ipopt version" in _log_of(model, Watch())


def _options(settings: Settings) -> dict[str, Any]:
    # Gekko stores the multipliers of the last iterate but one, so IPOPT must converge twice in a row.
    options = ipopt_options(settings) | {
        "mu_strategy": "monotone",
        "dual_inf_tol": 1e-300,
        "acceptable_iter": 2,
    }
    return options | {
        f"acceptable_{name}": options[name] for name in ("tol", "compl_inf_tol", "constr_viol_tol")
    }


def solve_locally(model: Any, settings: Settings, options: dict[str, Any] | None = None) -> Report:
    """`options` replace the IPOPT options that `settings` give."""
    model.options.MAX_ITER = settings.max_iterations
    model.options.SOLVER = IPOPT if has_ipopt() else APOPT
    if has_ipopt():
        model.solver_options = _options(settings) if options is None else options
    else:
        model.options.RTOL = model.options.OTOL = 1e-10  # APOPT stops on a small step
    with settings.watch.timing("solve"):
        log = _log_of(model, settings.watch)
    if settings.verbose:
        sys.stdout.write(log)
    if banner := re.search(r"This is Ipopt version ([\d.]*\d)", log):
        ending, iterations, history, convex = read_log(log)
        return Report(*verdict(ending or "crashed"), Solver("IPOPT", banner[1]), iterations, history, convex)
    history = tuple(
        map(float, re.findall(r"^ *\d+ +(-?\d\.\d+E[-+]\d+) +\d\.\d+E[-+]\d+ *$", log, re.MULTILINE))
    )
    failure = re.search(r"@error: *(.*)", log)
    ending = "succeeded" if "Successful solution" in log else failure[1] if failure else "crashed"
    ending = "maximum iterations" if "Maximum iterations" in log else ending
    name = "APOPT" if history or not has_ipopt() else "APMonitor"
    return Report(
        *verdict(ending, name),
        Solver(name, f"of Gekko {gekko.__version__}"),
        max(len(history) - 1, 0),
        history,
    )
