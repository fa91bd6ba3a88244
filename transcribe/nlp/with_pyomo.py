"""Collocation in Pyomo, whose .nl file goes to a solver's program, or else to CasADi's IPOPT."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr import LinearExpression, SumExpression
from pyomo.repn.plugins.nl_writer import NLWriter

from transcribe.nlp.algebra import Library, Terms, is_constant, row_terms
from transcribe.nlp.ampl_program import find_program, program_name, solve_with_ampl, solve_with_ipopt
from transcribe.nlp.ipopt import NlpAnswer, Settings
from transcribe.nlp.multipliers import sensible_multipliers
from transcribe.nlp.nl_file import solve_nl
from transcribe.nlp.outcome import Outcome, Solver, Unavailable
from transcribe.nlp.processes import Crash, scratch_folder
from transcribe.nlp.program import Nlp
from transcribe.options import IPOPT
from transcribe.statement.expression import FUNCTIONS

_FUNCTIONS = {name: abs if name == "abs" else getattr(pyo, name) for name in FUNCTIONS}
CAPACITY = 2_000_000  # collocation points × operations of the model


def _total(terms: Terms) -> Any:
    products = [coefficient * item for coefficient, item in terms]
    if len(products) == 1:
        return products[0]
    linear = all(type(x) is float or (not isinstance(x, int) and x.is_variable_type()) for _, x in terms)
    return (LinearExpression if linear else SumExpression)(products)


def model_of(nlp: Nlp) -> Any:
    model = pyo.ConcreteModel()
    bounds = list(zip(nlp.lower.tolist(), nlp.upper.tolist(), strict=True))
    guess = np.clip(nlp.guess, nlp.lower, nlp.upper).tolist()
    model.z = pyo.Var(range(len(guess)), bounds=lambda _, k: bounds[k], initialize=lambda _, k: guess[k])
    model.parts = pyo.Expression(pyo.Any)

    def named(part: Any) -> Any:
        return model.parts.add(len(model.parts), part)

    rows = row_terms(nlp, list(model.z.values()), Library(_FUNCTIONS, _total, named))
    model.cost = pyo.Objective(expr=_total(rows[0] or [(0.0, 0.0)]))
    lower, upper = nlp.row_lower.tolist(), nlp.row_upper.tolist()
    stated = [index for index in range(1, len(rows)) if not is_constant(rows[index])]
    model.rows = pyo.Constraint(stated, rule=lambda _, k: (lower[k], _total(rows[k]), upper[k]))
    return model


def _solved(path: Path, settings: Settings) -> NlpAnswer:
    asked = settings.solver or IPOPT
    program, name = find_program(asked), program_name(asked)
    if program is None and asked != IPOPT:
        raise Unavailable(f"The program {asked} is not here. Install it, or give its path with --solver.")
    try:
        if name.lower() != IPOPT:
            return solve_with_ampl(str(program), path, settings)
        return solve_with_ipopt(program, path, settings) if program else solve_nl(path, settings)
    except Crash as crash:
        return NlpAnswer.of_error(str(crash), Solver("IPOPT" if name.lower() == IPOPT else name, "unknown"))


def solve(nlp: Nlp, settings: Settings) -> NlpAnswer:
    with scratch_folder() as folder:
        path = folder / "model.nl"
        # Pyomo would log a time limit or Ctrl-C as an error of its own.
        with (
            settings.watch.interrupting(),
            LoggingIntercept(module="pyomo.core"),
            PauseGC(),
            path.open("w", newline="\n") as file,
        ):
            # Presolve would remove rows whose multipliers are costates.
            written = NLWriter().write(model_of(nlp), file, linear_presolve=False, scale_model=False)
        answer = _solved(path, settings)
    z, multipliers = nlp.guess.copy(), np.eye(1, len(nlp.row_lower))[0]
    duals = answer.multipliers[1:]
    if len(answer.z) == len(written.variables) and len(duals) in (0, len(written.constraints)):
        z[[variable.index() for variable in written.variables]] = answer.z
        multipliers[[row.index() for row in written.constraints][: len(duals)]] = duals
        if answer.solver.name != "IPOPT" or not len(duals):
            multipliers = sensible_multipliers(nlp, z, multipliers)
    elif answer.outcome is Outcome.CONVERGED:
        message = f"{answer.solver.name}'s answer could not be read. Try another back end."
        answer = NlpAnswer.of_error(message, answer.solver)
    return replace(answer, z=z, multipliers=multipliers)
