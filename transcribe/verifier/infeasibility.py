"""Say why a problem has no feasible point: which constraints fail, and when."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from transcribe.ode.guesses import guess_policy, simulated_guess
from transcribe.ode.scales import constraint_size, path_constraints, sizes_of
from transcribe.statement.expression import ZERO, Expr, apply, names_in, symbol
from transcribe.statement.model import Constraint, Kind, Model
from transcribe.statement.policy import Policy
from transcribe.verifier.faults import Cause
from transcribe.verifier.verdict import measure, verify
from transcribe.watch import Watch

LOOSE_TOL = 1e-4  # to which a least violation is worth solving
_FLOOR = 1e-4  # added to the squared violation, so that a minimum of zero has a size
_ROUNDED = 1e-10  # the corner of the positive part, just enough for Newton's method
_CLEARLY = 10  # times the doubt
_NOTHING = _FLOOR * LOOSE_TOL * _CLEARLY  # the tolerance alone leaves a tenth of this
_SAMPLES = 101  # of the guess, for the constraints' sizes
_FEASIBLE = (
    "The constraints can be met, or all but, so the solver is at fault: equalities that repeat one another, "
    "or that only a few values of a control meet, often stop it."
)
_MESSAGE = (
    "No point that meets the constraints was found; this one breaks them least. Relax what is broken, or "
    "widen the controls' bounds."
)


def diagnosed(
    model: Model, elastic: Model, nearest: Policy, claimed: float, error: float | None, watch: Watch
) -> tuple[float | None, str]:
    """The cost of `nearest`, only if it shows beyond doubt that `model` is infeasible, and a message.

    It minimises `elastic`, at the cost `claimed` and with that relative `error`.
    """
    verdict = measure(model, nearest, None, LOOSE_TOL, watch)
    if verdict.run is not None and (claimed - _FLOOR < _NOTHING or not verdict.finds(Cause.BROKEN)):
        return None, _FEASIBLE
    least = verify(elastic, nearest, claimed, LOOSE_TOL, watch)
    # What its own mesh got wrong, and what a nearby answer would still remove.
    doubt = (least.mismatch + least.optimality + (error or 0)) * least.size
    infeasible = least.objective - _FLOOR > _CLEARLY * doubt + _NOTHING
    return (verdict.objective, _MESSAGE) if infeasible else (None, "")


def least_violation(model: Model) -> Model | None:
    """The unconstrained problem of breaking the constraints least. None where there are none.

    A sum of squares leaves unbroken whatever can be kept, so what remains broken is the cause.
    """
    always = path_constraints(model)
    if not always and not model.terminal:
        return None
    run = simulated_guess(model, guess_policy(model), np.linspace(model.start, model.end.guess, _SAMPLES))
    running, final = run.at(run.times), run.final()
    sizes = sizes_of(running, final)

    def squared(constraint: Constraint, values: Mapping[str, Any]) -> Expr:
        excess = constraint.excess / constraint_size(constraint, values, sizes)
        return (excess if constraint.equality else (excess + apply("sqrt", excess**2 + _ROUNDED)) / 2) ** 2

    hard = {constraint.subject for constraint in always if constraint.kind is Kind.STATE_BOUND}
    along = sum((squared(constraint, running) for constraint in always), ZERO)
    last = [c for c in always if names_in([c.excess]).isdisjoint(model.control_names)]
    last = last if model.jumps_at_end() else []
    ending = sum((squared(constraint, final) for constraint in (*model.terminal, *last)), ZERO)
    return replace(
        model,
        states=tuple(replace(s, lower=-np.inf, upper=np.inf) if s.name in hard else s for s in model.states),
        integrals={**model.integrals, "violation#": along / (model.end.guess - model.start)},
        objective=symbol("violation#") + ending + _FLOOR,
        sign=1.0,
        path=(),
        terminal=(),
        series=(),
    )
