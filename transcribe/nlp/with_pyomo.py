"""Collocation in Pyomo, whose .nl file goes to an `ipopt` program, or else to CasADi's IPOPT."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr import LinearExpression, SumExpression
from pyomo.repn.plugins.nl_writer import NLWriter

from transcribe.nlp.algebra import Library, Terms, is_constant, row_terms
from transcribe.nlp.ipopt import NlpAnswer, Settings
from transcribe.nlp.ipopt_program import find_program, solve_with_program
from transcribe.nlp.nl_file import solve_nl
from transcribe.nlp.outcome import Outcome, Solver
from transcribe.nlp.processes import Crash, scratch_folder
from transcribe.nlp.program import Nlp
from transcribe.statement.expression import FUNCTIONS

_FUNCTIONS = {name: abs if name == "abs" else getattr(pyo, name) for name in FUNCTIONS}
CAPACITY = 2_000_000  # collocation points × operations of the model


def _total(terms: Terms) -> Any:
    products = [coefficient * item for coefficient, item in terms]
    if len(products) == 1:
        return products[0]
    linear = all(
        type(item) is float or (not isinstance(item, int) and item.is_variable_type()) for _, item in terms
    )
    return (LinearExpression if linear else SumExpression)(products)


def _model(nlp: Nlp) -> Any:
    model = pyo.ConcreteModel()
    bounds, guess = (
        list(zip(nlp.lower.tolist(), nlp.upper.tolist(), strict=True)),
        np.clip(nlp.guess, nlp.lower, nlp.upper).tolist(),
    )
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


def solve(nlp: Nlp, settings: Settings) -> NlpAnswer:
    with scratch_folder() as folder:
        path = folder / "model.nl"
        # Pyomo would log a time limit or Ctrl-C as an error of its own.
        with (
            settings.watch.interrupting(),
            LoggingIntercept(module="pyomo.core"),
            path.open("w", newline="\n") as file,
        ):
            # Presolve would remove rows whose multipliers are costates.
            written = NLWriter().write(_model(nlp), file, linear_presolve=False, scale_model=False)
        program = find_program()
        try:
            answer = solve_with_program(program, path, settings) if program else solve_nl(path, settings)
        except Crash as crash:
            answer = NlpAnswer.of_error(str(crash), Solver("IPOPT", "unknown"))
    z, multipliers = nlp.guess.copy(), np.eye(1, len(nlp.row_lower))[0]
    if len(answer.z) == len(written.variables) and len(answer.multipliers[1:]) == len(written.constraints):
        z[[variable.index() for variable in written.variables]] = answer.z
        multipliers[[row.index() for row in written.constraints]] = answer.multipliers[1:]
    elif answer.outcome is Outcome.CONVERGED:
        answer = NlpAnswer.of_error("IPOPT's answer could not be read. Try another back end.", answer.solver)
    return replace(answer, z=z, multipliers=multipliers)
