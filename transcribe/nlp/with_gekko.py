"""Collocation in Gekko: our NLP in its steady-state mode, IMODE=3."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from gekko.gk_operators import GK_Operators

from transcribe.nlp.algebra import Library, Terms, is_constant, row_terms
from transcribe.nlp.gekko_process import STEADY, UNREADABLE, functions, local_model, solve_locally
from transcribe.nlp.ipopt import NlpAnswer, Settings
from transcribe.nlp.multipliers import stationary_multipliers
from transcribe.nlp.outcome import Outcome
from transcribe.nlp.program import Nlp

_LINE = 4000  # characters of a sum; Gekko refuses an equation over 15 000
_INFINITE = 1e19  # IPOPT takes a bound from here on as none
CAPACITY = 1_000_000  # collocation points × operations of the model


def _sums(terms: Terms) -> Iterator[str]:
    """The terms, as sums that each fit on a line. Gekko's time goes into reading them, so they are terse."""
    line = ""
    for coefficient, item in terms:
        if isinstance(item, float):
            line += f"{coefficient * item:+.15g}"
        else:
            line += f"{coefficient:+.15g}*{item}".replace("1*", "", abs(coefficient) == 1)
        if len(line) > _LINE:
            yield line.lstrip("+")
            line = ""
    if line:
        yield line.lstrip("+")


def _state(model: Any, nlp: Nlp) -> tuple[list[Any], list[int]]:
    """Put the NLP into `model`. Returns its variables, and the rows that became equations."""

    def total(terms: Terms) -> Any:
        lines = list(_sums(terms))
        if len(lines) > 1:
            return total([(1.0, model.Intermediate(line)) for line in lines])
        return GK_Operators(lines[0] if lines[0].isidentifier() else f"({lines[0]})")

    limits = np.array([nlp.guess, nlp.lower, nlp.upper]).T.tolist()
    variables = [model.Var(x, *(b if abs(b) < _INFINITE else None for b in bounds)) for x, *bounds in limits]
    rows = row_terms(nlp, variables, Library(functions(model), total, model.Intermediate))
    for term in rows[0]:  # Gekko takes each objective's Hessian as a dense block
        if not is_constant([term]):
            model.Minimize(total([term]))
    stated = [index for index in range(1, len(rows)) if not is_constant(rows[index])]
    room = np.nan_to_num(nlp.row_upper - nlp.rows(nlp.guess), posinf=0).clip(0).tolist()
    for index in stated:
        # Gekko's own slack would start at zero, and so make a feasible start infeasible.
        slack = [] if nlp.row_lower[index] == nlp.row_upper[index] else [(1.0, model.Var(room[index], 0))]
        model.Equation(f"{total(rows[index] + slack)}={float(nlp.row_upper[index])!r}")
    return variables, stated


def _numbers(model: Any, name: str) -> np.ndarray:
    path = Path(model._path, name)
    try:
        # Fortran drops the E from an exponent of three digits.
        return np.array(re.sub(r"(?<=\d)([-+]\d{3})\b", r"E\1", path.read_text()).split(), dtype=float)
    except (OSError, ValueError):
        return np.empty(0)


def solve(nlp: Nlp, settings: Settings) -> NlpAnswer:
    with local_model() as model:
        with settings.watch.interrupting():
            variables, stated = _state(model, nlp)
        model.options.IMODE = STEADY
        model.options.SCALING = 0
        model.options.DIAGLEVEL = 2  # writes the multipliers, and the last iterate even after a failure
        answer = solve_locally(model, settings)
        last, duals = _numbers(model, "apm_var.txt")[1::3], _numbers(model, "apm_lam.txt")
    if answer.outcome == Outcome.CONVERGED and (len(last) < len(variables) or len(duals) != len(stated)):
        answer = replace(answer, outcome=Outcome.ERROR, message=UNREADABLE)
    z = last[: len(variables)] if len(last) >= len(variables) else nlp.guess
    multipliers = np.eye(1, len(nlp.row_lower))[0]
    if answer.solver.name == "APOPT":
        multipliers = stationary_multipliers(nlp, z)
    elif len(duals) == len(stated):
        multipliers[stated] = duals
    offset = 0
    if answer.history and answer.outcome == Outcome.CONVERGED:
        offset = nlp.rows(z)[0] - nlp.constant - answer.history[-1]
    history = tuple(cost + offset for cost in answer.history)
    return replace(answer, z=z, multipliers=multipliers, history=history)
