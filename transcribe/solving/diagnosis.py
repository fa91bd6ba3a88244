"""Say why a problem has no feasible point: which constraints fail, and when."""

from dataclasses import replace

import numpy as np

from transcribe.ode.guesses import guess_policy, simulated_guess
from transcribe.ode.scales import bound_constraints, constraint_size, path_constraints, sizes_of
from transcribe.statement.expression import ZERO, Expr, apply, symbol
from transcribe.statement.model import Constraint, Model


def least_violation(model: Model) -> Model | None:
    """The unconstrained problem of breaking the constraints least, or None where there are none.

    A sum of squares leaves unbroken whatever can be kept, so what remains broken is the cause.
    """
    always = path_constraints(model)
    if not always and not model.terminal:
        return None
    run = simulated_guess(model, guess_policy(model), np.linspace(model.start, model.end.guess, 101))
    running, final = run.at(run.times), run.final()
    sizes = sizes_of(running, final)

    def squared(constraint: Constraint, values: dict) -> Expr:
        excess = constraint.excess / constraint_size(constraint, values, sizes)
        # The positive part, rounded off just enough for Newton's method.
        return (excess if constraint.equality else (excess + apply("sqrt", excess**2 + 1e-10)) / 2) ** 2

    hard = {constraint.name.split(".")[1] for constraint in bound_constraints(model, implied=False)}
    along = sum((squared(constraint, running) for constraint in always), ZERO) / (
        model.end.guess - model.start
    )
    return replace(
        model,
        states=tuple(replace(s, lower=-np.inf, upper=np.inf) if s.name in hard else s for s in model.states),
        integrals={**model.integrals, "violation#": along},
        objective=sum((squared(constraint, final) for constraint in model.terminal), symbol("violation#"))
        + 1e-4,
        path=(),
        terminal=(),
        series=(),
    )
