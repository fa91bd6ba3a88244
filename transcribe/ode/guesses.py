"""The statement's own guess, and the trajectory that a guess gives."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from transcribe.ode.integration import sketched
from transcribe.ode.run import Run
from transcribe.ode.scales import logarithmic, stays_positive
from transcribe.statement.definedness import default_level
from transcribe.statement.expression import compute
from transcribe.statement.model import Control, Model
from transcribe.statement.policy import Policy
from transcribe.statement.signal import Signal
from transcribe.statement.times import merged_times

_GUESS_PIECES = 400  # straight ones, for a control's guess: more than a first mesh has stages
_REACH_SAMPLES = 41  # enough to see a peak's order of magnitude
# A signed state has run away where the second half outgrows the first and the start by these factors.
_RUNAWAY, _FAR = 1e3, 1e6


def guessed_control(model: Model, control: Control, level: float | None = None) -> Signal:
    if level is None and control.guess is not None and not control.guess.is_number:
        even = np.linspace(model.start, model.end.guess, _GUESS_PIECES + 1)
        edges = merged_times(model.start, model.end.guess, even, model.dates)
        middles = (edges[:-1] + edges[1:]) / 2
        ends = ({"t": t, **model.inputs_at(t, middles)} for t in (edges[:-1], edges[1:]))
        sides = [compute([control.guess], known)[0] for known in ends]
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
    if run := sketched(model, policy, times):
        signed = np.abs(run.states[~stays_positive(model) & ~logarithmic(model)])
        earlier = signed[:, : 1 + len(run.times) // 2].max(axis=1)
        far = np.maximum(_RUNAWAY * earlier, _FAR * np.abs(initial).max()) + _FAR * (earlier == 0)
        if not np.any(signed.max(axis=1) > far):
            return run
    grid = merged_times(model.start, policy.end, times)
    states, integrals = np.tile(initial[:, None], len(grid)), np.zeros((len(model.integrals), len(grid)))
    return Run(model, policy, grid, states, integrals)


def with_guessed_states(run: Run) -> Run:
    """The run with each state that has a guess replaced by it."""
    model, states = run.model, run.states.copy()
    known = {"t": run.times, **model.inputs_at(run.times)}
    for row, state in enumerate(model.states):
        if state.guess is not None:
            (values,) = compute([state.guess], known)
            values = np.where(np.isfinite(values), values, states[row])
            states[row] = np.clip(values, state.lower, state.upper)
    return replace(run, states=states, before=None)


@dataclass(frozen=True, eq=False)
class Reach:
    """How large the states and the cost get under ordinary controls."""

    states: np.ndarray
    cost: float


@lru_cache(maxsize=16)
def reach_of(model: Model) -> Reach:
    """From the guess and both bounds. One start may crush an epidemic, and so show nothing of its size."""
    first, times = guess_policy(model), np.linspace(model.start, model.end.guess, _REACH_SAMPLES)
    bounded, policies = [control for control in model.controls if control.bounded], [first]
    for side in ("lower", "upper") if bounded else ():
        levels = {c.name: guessed_control(model, c, getattr(c, side)) for c in bounded}
        policies.append(replace(first, controls={**first.controls, **levels}))
    runs = [simulated_guess(model, policy, times) for policy in policies]
    costs = [abs(run.objective) for run in runs]
    finite = np.nan_to_num(costs, posinf=0)
    return Reach(np.max([np.abs(run.states).max(axis=1) for run in runs], axis=0), float(np.median(finite)))
