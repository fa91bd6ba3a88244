"""Say why a problem has no feasible point: which constraints fail, and when."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from transcribe.methods.candidate import Candidate
from transcribe.nlp.outcome import Outcome
from transcribe.ode.guesses import guess_policy, simulated_guess
from transcribe.ode.scales import constraint_size, path_constraints, sizes_of
from transcribe.statement.expression import ZERO, Expr, apply, symbol
from transcribe.statement.model import Constraint, Kind, Model
from transcribe.verifier.faults import Cause
from transcribe.verifier.verdict import measure, verify
from transcribe.watch import Watch

LOOSE_TOL = 1e-4  # to which a least violation is worth solving
_FLOOR = 1e-4  # added to the squared violation, so that a minimum of zero has a size
_ROUNDED = 1e-10  # the corner of the positive part, just enough for Newton's method
_CONFIRMED = 1e-2  # the share of the violation that a nearby answer may still remove
_SAMPLES = 101  # of the guess, for the constraints' sizes
_MESSAGE = (
    "No point that meets the constraints was found; this one breaks them least. Relax what is broken, or "
    "widen the controls' bounds."
)


@dataclass(frozen=True, eq=False)
class Elastic:
    """`model` is the unconstrained problem of breaking the constraints of `stated` least."""

    stated: Model
    model: Model

    def is_broken(self, nearest: Candidate) -> bool:
        return nearest.converged and nearest.objective > _FLOOR * (1 + 10 * LOOSE_TOL)

    def infeasible(self, nearest: Candidate, watch: Watch) -> Candidate | None:
        """`nearest` as an answer to the stated problem, if the verifier confirms that none is nearer."""
        verdict = measure(self.stated, nearest.policy, None, LOOSE_TOL, watch)
        if not (
            verdict.finds(Cause.BROKEN) and verify(self.model, nearest.policy, None, _CONFIRMED, watch).passed
        ):
            return None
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
    ending = sum((squared(constraint, final) for constraint in model.terminal), ZERO)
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
