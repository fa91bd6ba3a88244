"""The statement's own guess, and the trajectory that a guess gives."""

import numpy as np

from transcribe.ode.integration import IntegrationFailure, Run, integrate
from transcribe.ode.policy import Policy
from transcribe.ode.scales import logarithmic, stays_positive
from transcribe.statement.definedness import default_level
from transcribe.statement.expression import compute
from transcribe.statement.model import Control, Model
from transcribe.statement.signal import Signal
from transcribe.statement.times import merged_times


def guessed_control(model: Model, control: Control, level: float | None = None) -> Signal:
    if level is None and control.guess is not None and not control.guess.is_number:
        edges = merged_times(
            model.start, model.end.guess, np.linspace(model.start, model.end.guess, 401), model.dates
        )
        middles = (edges[:-1] + edges[1:]) / 2
        sides = [
            compute([control.guess], {"t": t, **model.inputs_at(t, middles)})[0]
            for t in (edges[:-1], edges[1:])
        ]
        return Signal.ramps(edges, *np.clip(np.nan_to_num(sides), control.lower, control.upper))
    if level is None:
        level = default_level(model, control) if control.guess is None else control.guess.value
    return Signal.steps([model.start, model.end.guess], [level])


def guess_policy(model: Model) -> Policy:
    controls = {control.name: guessed_control(model, control) for control in model.controls}
    return Policy(controls, {unknown.name: unknown.guess for unknown in model.parameters}, model.end.guess)


def simulated_guess(model: Model, policy: Policy, times: np.ndarray) -> Run:
    """The trajectory under `policy`; where that blows up or runs away, the initial state held still."""
    initial = compute([state.initial for state in model.states], policy.parameters)
    try:
        run = integrate(model, policy, times, tolerance=1e-7)
        signed = np.abs(run.states[~stays_positive(model) & ~logarithmic(model)])
        earlier = signed[:, : 1 + len(run.times) // 2].max(axis=1)
        if not np.any(
            signed.max(axis=1) > np.maximum(1e3 * earlier, 1e6 * np.abs(initial).max()) + 1e6 * (earlier == 0)
        ):
            return run
    except IntegrationFailure:
        pass
    grid = merged_times(model.start, policy.end, times)
    return Run(
        model, policy, grid, np.tile(initial[:, None], len(grid)), np.zeros((len(model.integrals), len(grid)))
    )
