"""The back ends by name. A library is imported only when its back end is asked for."""

from collections.abc import Callable
from importlib import import_module

from transcribe.errors import InputError, suggest
from transcribe.methods.engine import Engine
from transcribe.nlp.ampl_program import find_program
from transcribe.nlp.outcome import Unavailable
from transcribe.options import APOPT, IPOPT, SLEQP, UNO, Options
from transcribe.watch import Watch

Maker = Callable[[Options, Watch], Engine]


def _collocated(module: str) -> Maker:
    """Collocation on a module that has `solve(nlp, settings)` and `CAPACITY`."""

    def make(options: Options, watch: Watch) -> Engine:
        from transcribe.methods.collocation.engine import Collocation

        library = import_module(module)
        return Collocation(library.solve, library.CAPACITY, options, watch)

    return make


def _method(module: str, engine: str) -> Maker:
    return lambda options, watch: getattr(import_module(module), engine)(options, watch)


LIBRARIES = {
    "casadi": "transcribe.nlp.with_casadi",
    "pyomo": "transcribe.nlp.with_pyomo",
    "gekko": "transcribe.nlp.with_gekko",
}
BACKENDS: dict[str, Maker] = {
    **{name: _collocated(module) for name, module in LIBRARIES.items()},
    "gekko-dynamic": _method("transcribe.methods.gekko_dynamic", "Dynamic"),
    "adjoint": _method("transcribe.methods.indirect.engine", "Indirect"),
}
COMPARED = ("casadi", "pyomo", "gekko", "adjoint")
SOLVERS_OF = {
    "casadi": (IPOPT, UNO, SLEQP),
    "pyomo": (IPOPT,),
    "gekko": (IPOPT, APOPT),
    "gekko-dynamic": (IPOPT, APOPT),
}
RUNS_PROGRAMS = "pyomo"  # any that takes AMPL's .nl file


def can_run(backend: str, solver: str | None) -> bool:
    """Whether `backend` takes this `Options.solver`. A program must be there, and is not started."""
    if solver is None or solver in SOLVERS_OF.get(backend, ()):
        return True
    return backend == RUNS_PROGRAMS and find_program(solver) is not None


def require_known(backend: str) -> None:
    if backend not in BACKENDS:
        raise InputError(f"backend: '{backend}' is not known. {suggest(str(backend), BACKENDS)}")


def engine_for(options: Options, watch: Watch) -> Engine:
    require_known(options.backend)
    try:
        return BACKENDS[options.backend](options, watch)
    except ImportError as error:
        package = (error.name or options.backend).partition(".")[0]
        remedy = f"Run: pip install --force-reinstall {package}"
        raise Unavailable(f"{package} cannot be imported ({error}). {remedy}") from None
