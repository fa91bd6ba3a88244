"""Which NLP solver runs on which back end, and whether it takes the options that it is given."""

import contextlib
import os
from functools import lru_cache
from importlib import import_module
from typing import Any

from transcribe.errors import InputError, Shortage, suggest
from transcribe.methods.backends import LIBRARIES, RUNS_PROGRAMS, SOLVERS_OF, can_run
from transcribe.nlp.ampl_program import program_name
from transcribe.nlp.ipopt import Settings
from transcribe.nlp.outcome import Outcome, Unavailable
from transcribe.nlp.program import Nlp, NlpBuilder
from transcribe.nlp.refusals import refusal
from transcribe.options import APOPT, IPOPT, SLEQP, SOLVERS, UNO, Options, SolverOptions
from transcribe.statement.expression import symbol
from transcribe.watch import OutOfTime, Watch

_TRIAL_SECONDS = 10.0  # ample to start any solver; one that hangs is left to the solve's own limit


def names_program(options: Options) -> bool:
    """Whether the solver is a program of the user's choice."""
    return options.backend == RUNS_PROGRAMS and options.solver not in (None, IPOPT)


def require_solver(options: Options) -> None:
    """What can be told without starting anything."""
    backend, solver, given = options.backend, options.solver, options.solver_options or {}
    if backend not in SOLVERS_OF and (solver or given):
        remedy = "Leave out --solver and --solver-option, or choose another --backend."
        raise InputError(f"solver: the {backend} back end has no NLP solver. {remedy}")
    if solver and not can_run(backend, solver):
        raise InputError(f"solver: {why_not(backend, solver)}")
    is_ipopt = program_name(solver or IPOPT).lower() == IPOPT
    if names_program(options) and not is_ipopt and options.max_iterations is not None:
        remedy = f"Give {solver}'s with --solver-option."
        raise InputError(f"max_iterations: each AMPL program has its own name for that. {remedy}")
    if is_ipopt and "option_file_name" in map(str.lower, given):
        cause = "a file's options would not be in the record. Give each one with --solver-option."
        raise InputError(f"solver_options: option_file_name: {cause}")
    for name, value in given.items():
        if solver == APOPT and not names_program(options) and isinstance(value, str):
            raise refusal("APOPT", "it takes only numbers", {name: value})


def why_not(backend: str, solver: str) -> str:
    for other in SOLVERS_OF:
        if can_run(other, solver):
            return f"the {backend} back end cannot run {solver}. Use --backend {other}."
    if os.path.isabs(solver):
        return f"{solver} is not a program that can be run. Check the path, and that it is executable."
    return f"'{solver}' is neither a known solver nor a program on PATH. {suggest(solver, SOLVERS)}"


def try_solver(options: Options) -> None:
    """Only a solver knows its options, so it is given them with a tiny NLP before any real work.

    That also loads Uno and SLEQP, which is no part of solving with them.
    """
    if options.backend in SOLVERS_OF and (options.solver_options or options.solver in (UNO, SLEQP)):
        given = tuple((options.solver_options or {}).items())
        limit = _TRIAL_SECONDS
        if names_program(options):
            limit = min(limit, options.time_limit or limit)
        # The solve will meet these again, and its record will tell.
        with contextlib.suppress(ImportError, OutOfTime, Shortage, Unavailable):
            _tried(options.backend.partition("-")[0], options.solver, given, repr(given), limit)


@lru_cache(maxsize=64)
def _tried(backend: str, solver: str | None, given: tuple[Any, ...], spelled: str, limit: float) -> None:
    """`spelled` keeps 1, 1.0 and True apart in the cache."""
    library = import_module(LIBRARIES[backend])

    def works(options: SolverOptions) -> bool:
        try:
            answer = library.solve(_tiny(), Settings(Watch(limit), solver=solver, options=options))
        except Unavailable:
            if backend != RUNS_PROGRAMS:
                raise
            return False  # a program may object in words that we do not know
        return answer.outcome is not Outcome.ERROR

    if not works(dict(given)) and given and works({}):
        raise refusal(solver or "IPOPT", "with them it fails on the simplest NLP", dict(given))


def _tiny() -> Nlp:
    builder, x, y = NlpBuilder(1.0), symbol("x"), symbol("y")
    z = builder.variables([0.5, 3.0], 1.0, 0.0)
    kernel = builder.kernel(1, [x**2 + y**2, x + y - 2], {"x": z[0], "y": z[1]}, {})
    kernel.send([builder.OBJECTIVE, builder.rows([1.0])[0]], kernel.output[0])
    return builder.finish()
