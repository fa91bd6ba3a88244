"""The back ends. Each is one module with `engine(options, watch)`, imported only when it is asked for."""

from importlib import import_module

from transcribe.errors import InputError, suggest
from transcribe.numerics.candidate import Engine, Unavailable
from transcribe.numerics.options import Options
from transcribe.numerics.watch import Watch

BACKENDS = {
    "casadi": "with_casadi",
    "pyomo": "with_pyomo",
    "gekko": "with_gekko",
    "gekko-dynamic": "with_gekko_dynamic",
    "adjoint": "with_adjoint",
}
COMPARED = ("casadi", "pyomo", "gekko", "adjoint")


def require_known(backend: str) -> None:
    if backend not in BACKENDS:
        raise InputError(f"backend: '{backend}' is not known. {suggest(str(backend), BACKENDS)}")


def engine_for(options: Options, watch: Watch) -> Engine:
    require_known(options.backend)
    try:
        module = import_module(f"{__name__}.{BACKENDS[options.backend]}")
    except ImportError as error:
        package = (error.name or options.backend).partition(".")[0]
        raise Unavailable(
            f"{package} cannot be imported ({error}). Run: pip install --force-reinstall {package}"
        ) from None
    return module.engine(options, watch)
