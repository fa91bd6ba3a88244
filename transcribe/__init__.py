"""Epidemic optimal control, games and calibration by direct transcription, verified independently."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from transcribe.api import compare, simulate, solve
    from transcribe.errors import InputError
    from transcribe.result import Result, SolveError
    from transcribe.statement.files import load
    from transcribe.statement.problem import Problem
    from transcribe.study_api import bench, pareto, stress, sweep, verify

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
    "InputError": "errors",
    "Problem": "statement.problem",
    "Result": "result",
    "SolveError": "result",
    "compare": "api",
    "load": "statement.files",
    "simulate": "api",
    "solve": "api",
} | dict.fromkeys(("bench", "pareto", "stress", "sweep", "verify"), "study_api")


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'transcribe' has no attribute '{name}'")
    return getattr(import_module(f"transcribe.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
