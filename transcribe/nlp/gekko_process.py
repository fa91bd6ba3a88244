"""Run Gekko's program on this machine, learn from its log what really ran, and leave nothing behind."""

import contextlib
import errno
import platform
import re
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import gekko
import numpy as np

from transcribe.nlp.ipopt import NlpAnswer, Settings, ipopt_options, option_lines, read_log
from transcribe.nlp.outcome import Outcome, Solver, Unavailable
from transcribe.nlp.processes import GRACE, LONGEST_WAIT, Crash, Ended, needing_disk, run_program, working_in
from transcribe.nlp.refusals import require_accepted
from transcribe.nlp.status import Status, verdict
from transcribe.options import APOPT, IPOPT
from transcribe.statement.expression import FUNCTIONS
from transcribe.watch import Watch

_NUMBERS = {APOPT: 1, IPOPT: 3}  # Gekko's, for its solvers
STEADY = 3  # its mode for a plain NLP
UNREADABLE = "Gekko's answer could not be read. Try another back end."
_APOPT_TOLERANCE = 1e-10  # it stops on a small step, far from the optimum if this is loose
_UNREACHABLE = 1e-300  # a tolerance that leaves the "acceptable" test as the only way to converge
_VERSION = f"of Gekko {gekko.__version__}"
_SUCCESS = "Successful solution"
_ERRORS = {"Degrees of Freedom": Status.OVERDETERMINED, "Insufficient Memory Allocated": Status.OUT_OF_MEMORY}


def functions(model: Any) -> dict[str, Any]:
    return {name: getattr(model, name) for name in FUNCTIONS}


@contextlib.contextmanager
def local_model() -> Iterator[Any]:
    with needing_disk():
        model = gekko.GEKKO(remote=False)  # the remote mode would upload the user's model
    with working_in(Path(model._path)):
        yield model


def _program() -> Path:
    """The one that Gekko itself would choose."""
    name, machine = {"win32": "apm.exe", "darwin": "apm_mac"}.get(sys.platform, "apm"), platform.machine()
    if name == "apm" and machine.startswith(("aarch", "arm")):
        name = "apm_aarch64" if machine.startswith(("aarch64", "arm64")) else "apm_arm"
    return Path(gekko.__file__).resolve().with_name("bin") / name


def _run(model: Any, settings: Settings) -> Ended:
    """In place of `model.solve`, which hides how its program ended and gives the log only by printing it."""
    model.options.MAX_TIME = min(max(settings.watch.remaining, 0) + GRACE, LONGEST_WAIT)
    with settings.watch.timing("solve"):
        model._build_model()
        if model.options.IMODE == STEADY:
            # The model's own file holds every start and bound. Gekko is slow to read and write them again.
            options = model.options
            options.CSV_READ = options.CSV_WRITE = options.DBS_WRITE = options.SPECS = 0
            Path(model._path, "measurements.dbs").write_text(options.getOverridesString(), encoding="ascii")
        else:
            model._write_csv()
            model._generate_dbs_file()
        model._write_solver_options()
        model._write_info()
    program, folder = _program(), Path(model._path)
    command = [str(program), model._model_name]
    try:
        return run_program("Gekko's program", command, folder, settings, {"PATH": str(folder)})
    except OSError as error:
        cause = f"Gekko's solver program does not run here ({error.strerror})"
        forbidden = error.errno in (errno.EACCES, errno.EPERM)
        remedy = f"Run chmod +x {program}" if forbidden else "Reinstall gekko"
        raise Unavailable(f"{cause}. {remedy}, or choose another back end.") from None


@cache
def has_ipopt() -> bool:
    """Some builds fall back on APOPT and still print IPOPT's name, so only IPOPT's own banner counts."""
    with local_model() as model:
        model.Minimize((model.Var() - 1) ** 2)
        model.options.SOLVER = _NUMBERS[IPOPT]
        ended = _run(model, Settings(Watch()))
    if _SUCCESS not in ended.log and "@error" not in ended.log:  # a passing fault must stay out of the cache
        raise ended.fault()
    return "This is Ipopt version" in ended.log


def _options(settings: Settings) -> dict[str, Any]:
    # Gekko stores the multipliers of the last iterate but one, so IPOPT must converge twice in a row.
    options = ipopt_options(settings)
    options |= {"mu_strategy": "monotone", "dual_inf_tol": _UNREACHABLE, "acceptable_iter": 2}
    tolerances = ("tol", "compl_inf_tol", "constr_viol_tol")
    return options | {f"acceptable_{name}": options[name] for name in tolerances}


def _solver(settings: Settings) -> str:
    """APOPT stands in for a missing IPOPT only where the user has not asked for IPOPT or its options."""
    if settings.solver == APOPT:
        return APOPT
    if not has_ipopt() and (settings.solver or settings.options):
        remedy = "Use --solver apopt, or another back end."
        raise Unavailable(f"Gekko's program for this platform has no IPOPT. {remedy}")
    return IPOPT if has_ipopt() else APOPT


def solve_locally(model: Any, settings: Settings, options: dict[str, Any] | None = None) -> NlpAnswer:
    """An answer without a point: that is in `model`'s folder, and after a dynamic solve in `model`.

    `options` replace our own options for IPOPT, and leave APOPT its default tolerances.
    """
    model.options.MAX_ITER = settings.max_iterations
    try:
        solver = _solver(settings)
        model.options.SOLVER = _NUMBERS[solver]
        if solver == IPOPT:
            ours = _options(settings) if options is None else options
            model.solver_options = option_lines(ours, settings.options)
        else:
            if options is None:
                model.options.RTOL = model.options.OTOL = _APOPT_TOLERANCE
            model.solver_options = [f"{name} {value:.15g}" for name, value in settings.options.items()]
        ended = _run(model, settings)
        require_accepted(f"Gekko's {solver.upper()}", ended.log, settings.options)
        answer = _answer(ended, solver)
    except Crash as crash:
        settings.watch.check()  # Gekko's own time limit ends the program without a verdict
        return NlpAnswer.of_error(str(crash), Solver("APMonitor", _VERSION))
    if answer.outcome is Outcome.CONVERGED and model.options.IMODE != STEADY:
        try:
            with settings.watch.timing("solve"):
                model._sanitize_results_json()
                model.load_results()
                model.load_JSON()
        except (OSError, ValueError):
            return NlpAnswer.of_error(UNREADABLE, answer.solver)
    return answer


def _answer(ended: Ended, solver: str) -> NlpAnswer:
    nowhere = np.empty(0), np.empty(0)
    if banner := re.search(r"This is Ipopt version ([\d.]*\d)", ended.log):
        log = read_log(ended.log)
        if not log.ending:
            raise ended.fault()
        said = verdict(Status.of(log.ending), log.ending, log=ended.log)
        return NlpAnswer(*nowhere, *said, Solver("IPOPT", banner[1]), log.iterations, log.history, log.convex)
    costs = re.findall(r"^ *\d+ +(-?\d\.\d+E[-+]\d+) +\d\.\d+E[-+]\d+ *$", ended.log, re.MULTILINE)
    history = tuple(map(float, costs))
    name = "APOPT" if history or solver == APOPT else "APMonitor"
    said = verdict(*_status_without_ipopt(ended), name)
    return NlpAnswer(*nowhere, *said, Solver(name, _VERSION), max(len(history) - 1, 0), history)


def _status_without_ipopt(ended: Ended) -> tuple[Status, str]:
    if "Maximum iterations" in ended.log:
        return Status.ITERATION_CAP, ""
    if _SUCCESS in ended.log:
        return Status.SOLVED, ""
    if failure := re.search(r"@error: *(.*\S)", ended.log):
        return _ERRORS.get(failure[1], Status.UNKNOWN), failure[1]
    raise ended.fault()
