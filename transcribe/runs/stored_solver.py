"""What a stored record may ask of this machine. It may have come from anyone.

It never starts a program of its choice, and never has a solver touch a file or load a library. Solvers have
hundreds of options, so only those that plainly cannot do so pass. The rest must be typed again.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

from transcribe.errors import InputError, quoted
from transcribe.methods.backends import SOLVERS_OF, can_run
from transcribe.methods.solvers import names_program, require_solver, why_not
from transcribe.ode.stepping.methods import Stepping
from transcribe.options import IPOPT, Options
from transcribe.system.shell import command_line

# Even a number or a plain word is the name of a file, to an option that wants one.
_TOUCHES_FILES = re.compile(
    "file|lib|path|dir$|folder|write|save|dump|output|log$|load|plugin|cmd|exec|script"
)
# Each picks an algorithm that is built in. IPOPT's ma27, ma57, mc19 and pardiso would load a library.
_BUILT_IN = re.compile(
    "yes|no|none|auto|monotone|adaptive|mumps|spral|ssids|highs|exact|limited-memory|bfgs|sr1|lbfgs|lsr1"
    "|gradient-based|slack-based|constant|mu-based|quality-function|probing|loqo|filter|ipopt|filtersqp"
    "|funnelsqp|filterslp|identity|zero|primal|primal_dual|tr|ls|l1|l2|inf|cg|trlib"
)


def is_harmless(name: str, value: object) -> bool:
    built_in = not isinstance(value, str) or bool(_BUILT_IN.fullmatch(value.lower()))
    return built_in and not _TOUCHES_FILES.search(name.lower())


def consented(stored: Sequence[Options | Stepping], consent: Options) -> list[Options | Stepping]:
    """How each record is run again. Of several, the solver typed in `consent` is for those that had one."""
    solves = [how for how in stored if isinstance(how, Options) and how.backend in SOLVERS_OF]
    able = [how for how in solves if can_run(how.backend, consent.solver)]
    if (consent.solver or consent.solver_options) and not solves:
        raise InputError("solver: no NLP solver made this record. Leave out --solver and --solver-option.")
    if consent.solver and not able:
        raise InputError(f"solver: {why_not(solves[0].backend, consent.solver)}")
    meant = [how for how in able if how.solver or how.solver_options] or able
    return [
        _checked(how, consent if how in meant else Options()) if isinstance(how, Options) else how
        for how in stored
    ]


def _checked(stored: Options, consent: Options) -> Options:
    if names_program(stored) and not consent.solver:
        raise InputError(
            f"options.solver: names the program {quoted(stored.solver)}, and a record never starts one. If "
            f"you trust it, add --solver {command_line([str(stored.solver)])}"
        )
    chosen = replace(stored, solver=consent.solver or stored.solver)
    # Options are one solver's own. A program may only have moved.
    programs = names_program(chosen) and names_program(stored)
    same = programs or (chosen.solver or IPOPT) == (stored.solver or IPOPT)
    kept, typed = dict(stored.solver_options or {}) if same else {}, consent.solver_options or {}
    for name, value in kept.items():
        if name not in typed and not is_harmless(name, value):
            raise InputError(
                f"options.solver_options: {name} may make the solver use a file or load a library, which a "
                f"record never does. If you trust it, add --solver-option {command_line([f'{name}={value}'])}"
            )
    chosen = replace(chosen, solver_options={**kept, **typed})
    require_solver(chosen)
    return chosen
