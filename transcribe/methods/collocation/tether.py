"""Keep a fit's parameters near where they are, as Levenberg-Marquardt's damping does.

Newton's own steps can leap into another valley, or lose their way in a long, flat, curved one.
"""

from collections.abc import Callable
from dataclasses import replace

from transcribe.methods.candidate import Candidate
from transcribe.nlp.outcome import Outcome
from transcribe.ode.policy import Policy
from transcribe.ode.scales import unknown_size
from transcribe.statement.expression import ZERO, symbol
from transcribe.statement.model import Model


def tethered(model: Model, centre: Policy, price: float) -> Model:
    """The model in which doubling a parameter costs `price`."""
    values = centre.parameters
    moves = [(symbol(p.name) - values[p.name]) / unknown_size(p, values[p.name]) for p in model.parameters]
    return replace(model, objective=model.objective + price * sum((move**2 for move in moves), ZERO))


def in_short_steps(
    model: Model, last: Candidate, solve: Callable[[Model, Candidate], Candidate]
) -> Candidate:
    """Solve from `last`; if that fails, walk along the valley on a tether and try again from there."""
    found, share = solve(model, last), 1e-2
    for _ in range(40):
        if found.outcome in (Outcome.CONVERGED, Outcome.TIMEOUT) or share > 10:
            break
        step = solve(tethered(model, last.policy, share * abs(last.objective)), last)
        if not step.converged:
            share *= 8
            continue
        if abs(last.objective - step.objective) < 3e-5 * abs(last.objective) and share < 1e-4:
            found = solve(model, step)
        last, share = step, share / 4
    return found
