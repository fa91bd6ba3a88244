"""Say why a problem has no feasible point: which constraints fail, and when."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from transcribe.methods.candidate import Candidate
from transcribe.nlp.outcome import Outcome
from transcribe.ode.guesses import guess_policy, simulated_guess
from transcribe.ode.scales import constraint_size, path_constraints, sizes_of
from transcribe.statement.expression import ZERO, Expr, apply, names_in, symbol
from transcribe.statement.model import Constraint, Kind, Model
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


@dataclass(frozen=True, eq=False)
class Elastic:
    """`model` is the unconstrained problem of breaking the constraints of `stated` least."""

    stated: Model
    model: Model

    def judged(self, nearest: Candidate, failed: Candidate, watch: Watch) -> Candidate:
        """`nearest` as infeasible, if its violation is beyond doubt. Otherwise the solver's failure."""
        verdict = measure(self.stated, nearest.policy, None, LOOSE_TOL, watch)
        met = nearest.objective - _FLOOR < _NOTHING or not verdict.finds(Cause.BROKEN)
        if verdict.run is not None and met:
            return replace(failed, message=f"{failed.message} {_FEASIBLE}")
        least = verify(self.model, nearest.policy, nearest.objective, LOOSE_TOL, watch)
        # What its own mesh got wrong, and what a nearby answer would still remove.
        doubt = (least.mismatch + least.optimality + (nearest.error_estimate or 0)) * least.size
        if not least.objective - _FLOOR > _CLEARLY * doubt + _NOTHING:
            return failed
        return replace(
            nearest,
            objective=verdict.objective,
            outcome=Outcome.INFEASIBLE,
            message=_MESSAGE,
            costates={},
            history=(),
        )


def least_violation(model: Model) -> Elastic | None:
    """None where there are no constraints.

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
    last = [
        c for c in always if model.jumps_at_end() and names_in([c.excess]).isdisjoint(model.control_names)
    ]
    ending = sum((squared(constraint, final) for constraint in (*model.terminal, *last)), ZERO)
    elastic = replace(
        model,
        states=tuple(replace(s, lower=-np.inf, upper=np.inf) if s.name in hard else s for s in model.states),
        integrals={**model.integrals, "violation#": along / (model.end.guess - model.start)},
        objective=symbol("violation#") + ending + _FLOOR,
        sign=1.0,
        path=(),
        terminal=(),
        series=(),
    )
    return Elastic(model, elastic)
