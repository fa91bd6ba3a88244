"""Solve an AMPL .nl file with an `ipopt` program, whose options and log are known."""

import re
from pathlib import Path

import numpy as np

from transcribe.errors import Shortage
from transcribe.nlp.ampl_program import environment_without, read_sol
from transcribe.nlp.ipopt import NlpAnswer, Settings, ipopt_options, option_lines, read_log
from transcribe.nlp.outcome import Outcome, Solver, Unavailable
from transcribe.nlp.processes import run_program
from transcribe.nlp.refusals import require_accepted
from transcribe.nlp.status import Status, status_of_program, verdict

_REMEDY = "Mend it, or take it off PATH and name no --solver to use CasADi's IPOPT."


def solve_with_program(program: str, path: Path, settings: Settings) -> NlpAnswer:
    """The answer in the file's own order. After a failure it may have no point."""
    # An older IPOPT does not know max_wall_time, so the limit is kept from outside.
    options = {name: value for name, value in ipopt_options(settings).items() if name != "max_wall_time"}
    path.with_name("ipopt.opt").write_text("\n".join([*option_lines(options, settings.options), ""]))
    environment = environment_without("ipopt_options")
    try:
        ended = run_program(
            f"The program {program}", [program, path.name, "-AMPL"], path.parent, settings, environment
        )
    except OSError as error:
        raise Unavailable(f"{program} does not run ({error.strerror}). {_REMEDY}") from None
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
            raise Unavailable(f"{program} gave no answer ({log.ending or error}). {_REMEDY}") from None
    version = re.search(r"Ipopt (?:version )?([\d.]*\d)", ended.log)
    solver = Solver("IPOPT", version[1] if version else "unknown")
    said = verdict(status, words, log=ended.log)
    return NlpAnswer(z, np.append(1, -duals), *said, solver, log.iterations, log.history, log.convex)
