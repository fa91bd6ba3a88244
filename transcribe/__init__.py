"""Epidemic optimal control, games and calibration by direct transcription, verified independently."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from transcribe.api import compare, simulate, solve
    from transcribe.api.results import Result, SolveError
    from transcribe.api.studies import bench, pareto, stress, sweep, verify
    from transcribe.errors import InputError
    from transcribe.statement.files import load
    from transcribe.statement.problem import Problem

__all__ = [
    "InputError",
    "Problem",
    "Result",
    "SolveError",
    "bench",
    "compare",
    "load",
    "pareto",
    "simulate",
    "solve",
    "stress",
    "sweep",
    "verify",
]

# Each name is imported when it is first used, so that `transcribe list` does not wait for the solvers.
_HOMES = {
    "errors": ("InputError",),
    "statement.problem": ("Problem",),
    "statement.files": ("load",),
    "api": ("Result", "SolveError", "compare", "simulate", "solve"),
    "api.studies": ("bench", "pareto", "stress", "sweep", "verify"),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"transcribe.{home}"), name)
    if name in ("result", "study_api", "study_results"):  # scripts reach these without importing them
        return import_module(f"transcribe.{name}")
    raise AttributeError(f"module 'transcribe' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
