"""What "do nothing" means for a statement."""

import numpy as np

from transcribe.ode.guesses import guess_policy, simulated_guess
from transcribe.statement.calculus import gradient, weighted_sum
from transcribe.statement.expression import compute
from transcribe.statement.model import Model
from transcribe.statement.signal import Signal


def idle_controls(model: Model) -> dict[str, Signal] | None:
    """For each control, the bound or zero that costs least in itself; None where there is no control.

    That is 0 for a vaccination rate, and the upper bound for a contact rate.
    """
    if not model.controls:
        return None
    run = simulated_guess(model, guess_policy(model), np.empty(0))
    values, integrands = run.at(model.start), list(model.integrals.values())
    weights = [f"weight#{name}" for name in model.integrals]
    totals = sum((c.excess for c in model.terminal if not c.equality), model.objective)
    values |= dict(zip(weights, compute(gradient(totals, model.integrals), run.final()), strict=True))
    # With no epidemic to speak of, what remains of the running cost is the control's own.
    values |= {state.name: 0.0 for state in model.states if state.infected}
    idle = {}
    for control in model.controls:
        levels = np.array([np.clip(0, control.lower, control.upper), control.lower, control.upper])
        levels = levels[np.isfinite(levels)]
        costs = compute([weighted_sum(integrands, weights)], values | {control.name: levels})[0]
        cheapest = levels[np.argmin(np.nan_to_num(costs, nan=np.inf))]
        idle[control.name] = Signal.steps([model.start, model.end.guess], [cheapest])
    return idle
