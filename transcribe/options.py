"""The options of a solve, checked once."""

import math
import numbers
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from transcribe.errors import InputError, quoted, suggest

MAX_INTERVALS = 100_000
MAX_DEGREE = 9
SCHEMES = ("radau", "legendre", "hermite-simpson", "trapezoid", "euler")
METHODS = ("quasi-newton", "projected-gradient", "gss1", "gauss-newton", "levenberg-marquardt")
MODES = ("nash", "best-response", "social")
IPOPT, UNO, SLEQP, APOPT = SOLVERS = ("ipopt", "uno", "sleqp", "apopt")  # any other name is a program's

SolverOptions = Mapping[str, str | int | float | bool]

_CHOICES = {"scheme": SCHEMES, "method": METHODS, "mode": MODES}
_WHOLE = {
    "intervals": (1, MAX_INTERVALS),
    "degree": (1, MAX_DEGREE),
    "max_iterations": (0, 10**7),
    "max_switches": (0, 10**4),
    "starts": (1, 1000),
    "seed": (0, 2**32),
}
_REAL = {
    "tol": (1e-12, 0.1),
    "rounding_tol": (1e-8, 1.0),
    "time_limit": (1e-6, 1e9),
    "step": (1e-300, 1e300),
    "risk": (0.001, 0.5),
    "forecast": (1e-300, 1e300),
}


@dataclass(frozen=True)
class Options:
    backend: str = "casadi"
    tol: float = 1e-6
    intervals: int | None = None  # a fixed uniform mesh; None refines until `tol` holds
    degree: int | None = None
    scheme: str = "radau"
    method: str | None = None  # of the adjoint back end
    step: float | None = None  # of its projected gradient
    mode: str | None = None  # of a game
    convexify: bool = True
    max_switches: int | None = None
    rounding_tol: float = 1e-4  # how far above an unattained infimum a bang-bang control may stay
    starts: int | None = None
    seed: int = 0
    max_iterations: int | None = None
    time_limit: float | None = None
    profile: bool = False  # a fit's profile likelihood for every parameter, not only the doubtful ones
    verbose: bool = False
    forecast: float | None = None  # how far past a fit's data
    risk: float | None = None  # the share of a fit's draws in which the plan may break a constraint
    solver: str | None = None  # of the NLPs: a name, or the path of an AMPL program. None is IPOPT
    solver_options: SolverOptions | None = field(default=None, hash=False)  # they override ours

    def __post_init__(self) -> None:
        for entry in fields(self):
            name, value = entry.name, getattr(self, entry.name)
            if value is None:
                object.__setattr__(self, name, entry.default)
            elif name == "solver":
                object.__setattr__(self, name, _solver(value))
            elif name == "solver_options":
                object.__setattr__(self, name, _solver_options(value))
            elif name in _CHOICES and value not in _CHOICES[name]:
                hint = suggest(str(value), _CHOICES[name])
                raise InputError(f"{name}: {quoted(value)} is not known. {hint}")
            elif name in _WHOLE:
                object.__setattr__(self, name, int(_within(name, value, numbers.Integral, *_WHOLE[name])))
            elif name in _REAL:
                object.__setattr__(self, name, float(_within(name, value, numbers.Real, *_REAL[name])))
            elif isinstance(entry.default, bool) and not isinstance(value, bool):
                raise InputError(f"{name}: must be true or false, not {quoted(value)}.")
        if self.degree is not None and self.scheme not in ("radau", "legendre"):
            remedy = "Leave it out, or use radau or legendre."
            raise InputError(f"degree: the {self.scheme} scheme has none. {remedy}")

    @staticmethod
    def named(**given: Any) -> "Options":
        """Options from a user's keywords, where a misspelt one names itself."""
        known = [entry.name for entry in fields(Options)]
        for name in given:
            if name not in known:
                raise InputError(f"'{name}' is not an option. {suggest(name, known)}")
        return Options(**given)


def _solver(value: Any) -> str:
    """A path is made absolute, since solvers and workers run in other folders."""
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(text, str) or not text.strip() or not text.isprintable():
        raise InputError(f"solver: must be a name or the path of a program, not {quoted(value)}.")
    if isinstance(value, os.PathLike) or os.path.dirname(text):
        return os.path.abspath(os.path.expanduser(text))
    return text.lower() if text.lower() in SOLVERS else text


def _solver_options(given: Any) -> SolverOptions | None:
    """Plain JSON values. Each becomes a line of some solver's file, so none may hold a second option."""
    if not isinstance(given, Mapping):
        example = "{'mu_strategy': 'adaptive'}"
        raise InputError(f"solver_options: must map names to values, as in {example}, not {quoted(given)}.")
    options: dict[str, str | int | float | bool] = {}
    for name, value in given.items():
        if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z_][\w.:-]*", name, re.ASCII):
            raise InputError(f"solver_options: {quoted(name)} is not the name of an option. Give one word.")
        is_line = isinstance(value, str) and re.fullmatch(r'[^"]+', value) and value.isprintable()
        if is_line or isinstance(value, bool):
            options[name] = value
        elif isinstance(value, numbers.Integral):
            options[name] = int(value)
        elif isinstance(value, numbers.Real) and math.isfinite(value):
            options[name] = float(value)
        else:
            remedy = "Give a finite number, true or false, or one line of text without double quotes."
            raise InputError(f"solver_options: {name}: {quoted(value)} is not a value. {remedy}")
    return options or None


def _within(name: str, value: Any, kind: type, least: float, most: float) -> Any:
    number: Any = value if isinstance(value, kind) and not isinstance(value, bool) else math.nan
    if not least <= number <= most:
        noun = "whole number" if kind is numbers.Integral else "number"
        fault = "is text" if isinstance(value, str) else "is past the limits"
        raise InputError(f"{name}: {quoted(value)} {fault}. Give a {noun} from {least:g} to {most:g}.")
    return number
