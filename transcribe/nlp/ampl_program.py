"""Solve an AMPL .nl file with an `ipopt` program or any other solver's, and read its .sol file."""

import os
import re
import shutil
from pathlib import Path

import numpy as np

from transcribe.errors import Shortage
from transcribe.nlp.ipopt import NlpAnswer, Settings, ipopt_options, option_lines, read_log
from transcribe.nlp.outcome import Outcome, Solver, Unavailable
from transcribe.nlp.processes import Ended, run_program
from transcribe.nlp.refusals import require_accepted
from transcribe.nlp.status import Status, status_of_program, verdict

_MOST_OPTIONS = 4  # a .sol file that counts more has two fewer, and a tolerance after its sizes
_REMEDY = "It must take AMPL's .nl file and write a .sol file; --verbose shows its log."
_IPOPT_REMEDY = "Mend it, or take it off PATH and name no --solver to use CasADi's IPOPT."
_LONGEST = 200  # characters of a program's own words


def find_program(name: str) -> str | None:
    """By its absolute path, or on PATH. One found only through the working directory does not count."""
    found = shutil.which(name, path=os.pathsep.join(filter(os.path.isabs, os.get_exec_path())))
    return found if found and os.path.isabs(found) else None


def program_name(program: str) -> str:
    return re.sub(r"\.(exe|bat|cmd)$", "", Path(program).name, flags=re.IGNORECASE)


def _run(program: str, path: Path, settings: Settings, variable: str, words: list[str], remedy: str) -> Ended:
    """`words` replace the options in the environment's `variable`, which no record would hold."""
    environment = {name: value for name, value in os.environ.items() if name.lower() != variable.lower()}
    environment |= {variable: " ".join(words)} if words else {}
    command = [program, path.name, "-AMPL", *words]
    try:
        return run_program(f"The program {program}", command, path.parent, settings, environment)
    except OSError as error:
        raise Unavailable(f"{program} does not run ({error.strerror}). {remedy}") from None


def read_sol(text: str) -> tuple[np.ndarray, np.ndarray, int]:
    """The values, the duals and the code. Pyomo's reader drops the first two for some codes."""
    found = re.search(r"^Options\s(.*?)^objno +\d+ +(-?\d+)", text, re.MULTILINE | re.DOTALL)
    if not found:
        raise ValueError("its .sol file is incomplete")
    count, *words = found[1].split()
    tolerance = int(count) > _MOST_OPTIONS
    _, duals, _, values, *numbers = words[int(count) - 2 * tolerance :]
    table = np.array(numbers[tolerance:], dtype=float)
    if len(table) != int(duals) + int(values):
        raise ValueError("its .sol file has the wrong length")
    return table[int(duals) :], table[: int(duals)], int(found[2])


def solve_with_ampl(program: str, path: Path, settings: Settings) -> NlpAnswer:
    """The answer in the file's own order. It may have no multipliers, and after a failure no point."""
    name = program_name(program)
    given = {key: int(value) if isinstance(value, bool) else value for key, value in settings.options.items()}
    # AMPL passes options in a variable named after the solver. Some solvers read only their arguments.
    words = [f'{key}="{value}"' if " " in str(value) else f"{key}={value}" for key, value in given.items()]
    ended = _run(program, path, settings, f"{Path(program).stem}_options", words, _REMEDY)
    require_accepted(name, ended.log, given)
    try:
        text = path.with_suffix(".sol").read_text(errors="replace")
        z, duals, code = read_sol(text)
    except (OSError, ValueError) as error:
        if isinstance(fault := ended.fault(), Shortage):
            raise fault from None
        cause = error if isinstance(error, ValueError) else f"exit status {ended.status}, and no .sol file"
        raise Unavailable(f"{program} gave no answer ({cause}). {_REMEDY}") from None
    message = " ".join(text.partition("\nOptions")[0].replace("\b", "").split())
    # By custom a solver opens its message with its name and version.
    version = re.match(r"[A-Za-z][\w/+-]*(?: [A-Za-z]+){0,2} v?(\d+(?:\.\d+)+)", message)
    counted = re.search(r"(\d+) (?:\w+ )?iterations?|iterations?\W+(\d+)", message, re.IGNORECASE)
    counted = counted or re.search(r"after (\d+) iterations", ended.log)
    log = read_log(ended.log)  # many solvers print IPOPT's table
    said = verdict(Status.of_class(code), f"{message[:_LONGEST]} (code {code})", name, ended.log)
    solver = Solver(name, version[1] if version else "unknown")
    iterations = int(counted[1] or counted[2]) if counted else log.iterations
    return NlpAnswer(z, np.append(1, -duals), *said, solver, iterations, log.history)


def solve_with_ipopt(program: str, path: Path, settings: Settings) -> NlpAnswer:
    """The answer in the file's own order. After a failure it may have no point."""
    # An older IPOPT does not know max_wall_time, so the limit is kept from outside.
    options = {name: value for name, value in ipopt_options(settings).items() if name != "max_wall_time"}
    path.with_name("ipopt.opt").write_text("\n".join([*option_lines(options, settings.options), ""]))
    ended = _run(program, path, settings, "ipopt_options", [], _IPOPT_REMEDY)
    require_accepted("IPOPT", ended.log, settings.options)
    log = read_log(ended.log)
    try:
        z, duals, code = read_sol(path.with_suffix(".sol").read_text(errors="replace"))
        status = status_of_program(log.ending, code)
        words = log.ending if log.ending and Status.of(log.ending) is status else f"code {code}"
    except (OSError, ValueError) as error:
        # IPOPT writes no file if it stops before its first iteration.
        z, duals, status, words = np.empty(0), np.empty(0), Status.of(log.ending), log.ending
        if status is Status.UNKNOWN or status.outcome is Outcome.CONVERGED:
            fault = ended.fault()
            if log.history or isinstance(fault, Shortage):
                raise fault from None
            raise Unavailable(f"{program} gave no answer ({log.ending or error}). {_IPOPT_REMEDY}") from None
    version = re.search(r"Ipopt (?:version )?([\d.]*\d)", ended.log)
    solver = Solver("IPOPT", version[1] if version else "unknown")
    said = verdict(status, words, log=ended.log)
    return NlpAnswer(z, np.append(1, -duals), *said, solver, log.iterations, log.history, log.convex)
