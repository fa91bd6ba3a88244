"""Solve an AMPL .nl file with any solver's program, and read its .sol file."""

import os
import re
import shutil
from pathlib import Path

import numpy as np

from transcribe.errors import Shortage
from transcribe.nlp.ipopt import NlpAnswer, Settings, read_log
from transcribe.nlp.outcome import Solver, Unavailable
from transcribe.nlp.processes import run_program
from transcribe.nlp.refusals import require_accepted
from transcribe.nlp.status import Status, verdict

_MOST_OPTIONS = 4  # a .sol file that counts more has two fewer, and a tolerance after its sizes
_REMEDY = "It must take AMPL's .nl file and write a .sol file; --verbose shows its log."
_LONGEST = 200  # characters of a program's own words


def find_program(name: str) -> str | None:
    """By its absolute path, or on PATH. One found only through the working directory does not count."""
    found = shutil.which(name, path=os.pathsep.join(filter(os.path.isabs, os.get_exec_path())))
    return found if found and os.path.isabs(found) else None


def program_name(program: str) -> str:
    return re.sub(r"\.(exe|bat|cmd)$", "", Path(program).name, flags=re.IGNORECASE)


def environment_without(variable: str) -> dict[str, str]:
    """A program would take options from this variable that no record holds."""
    return {name: value for name, value in os.environ.items() if name.lower() != variable.lower()}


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
    variable = f"{Path(program).stem}_options"
    environment = environment_without(variable) | ({variable: " ".join(words)} if words else {})
    command = [program, path.name, "-AMPL", *words]
    try:
        ended = run_program(f"The program {program}", command, path.parent, settings, environment)
    except OSError as error:
        raise Unavailable(f"{program} does not run ({error.strerror}). {_REMEDY}") from None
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
    return NlpAnswer(
        z,
        np.append(1, -duals),
        *verdict(Status.of_class(code), f"{message[:_LONGEST]} (code {code})", name, ended.log),
        Solver(name, version[1] if version else "unknown"),
        int(counted[1] or counted[2]) if counted else log.iterations,
        log.history,
    )
