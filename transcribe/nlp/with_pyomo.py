"""Collocation in Pyomo, whose .nl file goes to an `ipopt` program, or else to CasADi's IPOPT."""

import re
import shutil
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr import LinearExpression, SumExpression
from pyomo.opt.plugins.sol import ResultsReader_sol
from pyomo.repn.plugins.nl_writer import NLWriter

from transcribe.nlp.algebra import Library, Terms, is_constant, row_terms
from transcribe.nlp.ipopt import NlpAnswer, Settings, ipopt_options, read_log, verdict
from transcribe.nlp.nl_file import solve_nl
from transcribe.nlp.outcome import Solver, Unavailable
from transcribe.nlp.program import Nlp
from transcribe.statement.expression import FUNCTIONS
from transcribe.watch import OutOfTime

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
    with tempfile.TemporaryDirectory(prefix="transcribe-") as folder:
        path = Path(folder, "model.nl")
        # Pyomo would log a time limit or Ctrl-C as an error of its own.
        with (
            settings.watch.interrupting(),
            LoggingIntercept(module="pyomo.core"),
            path.open("w", newline="\n") as file,
        ):
            # Presolve would remove rows whose multipliers are costates.
            written = NLWriter().write(_model(nlp), file, linear_presolve=False, scale_model=False)
        program = shutil.which("ipopt")
        answer = _run_program(program, path, settings) if program else solve_nl(path, settings)
    z, multipliers = nlp.guess.copy(), np.eye(1, len(nlp.row_lower))[0]
    z[[variable.index() for variable in written.variables]] = answer.z
    multipliers[[row.index() for row in written.constraints]] = answer.multipliers[1:]
    return replace(answer, z=z, multipliers=multipliers)


def _run_program(program: str, path: Path, settings: Settings) -> NlpAnswer:
    watch, solution = settings.watch, path.with_suffix(".sol")
    # An older IPOPT does not know max_wall_time, so the limit is kept from outside.
    options = {name: value for name, value in ipopt_options(settings).items() if name != "max_wall_time"}
    path.with_name("ipopt.opt").write_text("".join(f"{name} {value}\n" for name, value in options.items()))
    try:
        with watch.timing("solve"):
            limit = max(watch.remaining, 0) if np.isfinite(watch.remaining) else None
            done = subprocess.run(
                [program, path.name, "-AMPL"], cwd=path.parent, capture_output=True, text=True, timeout=limit
            )
        found = ResultsReader_sol()(str(solution), suffixes=["dual"]).solution(0)
    except subprocess.TimeoutExpired:
        raise OutOfTime from None
    except (OSError, ValueError, IndexError) as error:
        raise Unavailable(
            f"{program} gave no answer ({error}). Mend it, or take it off PATH to use CasADi's IPOPT."
        ) from None
    if settings.verbose:
        sys.stdout.write(done.stdout)
    ending, iterations, history, convex = read_log(done.stdout)
    version = re.search(r"Ipopt (?:version )?([\d.]*\d)", done.stdout)
    z = np.array([found.variable[f"v{k}"]["Value"] for k in range(len(found.variable))])
    duals = [found.constraint[f"c{k}"]["Dual"] for k in range(len(found.constraint))]
    solver = Solver("IPOPT", version[1] if version else "unknown")
    return NlpAnswer(z, np.append(1, -np.array(duals)), *verdict(ending), solver, iterations, history, convex)
