"""First guesses: policies to start from, and the trajectory that each gives."""

from dataclasses import replace

import numpy as np

from transcribe.numerics.candidate import Policy
from transcribe.numerics.integration import IntegrationFailure, Run, integrate
from transcribe.numerics.scales import logarithmic, stays_positive
from transcribe.statement.definedness import default_level
from transcribe.statement.expression import compute
from transcribe.statement.model import Control, Model, Unknown
from transcribe.statement.signal import Signal
from transcribe.statement.times import merged_times

# Shares of a control's range: the middle, the top and just off the bottom.
_LEVELS = (0.5, 1.0, 1e-3)


def _guessed(model: Model, control: Control, level: float | None = None) -> Signal:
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
    controls = {control.name: _guessed(model, control) for control in model.controls}
    return Policy(controls, {unknown.name: unknown.guess for unknown in model.parameters}, model.end.guess)


def _drawn(unknown: Unknown, random: np.random.Generator, local: bool) -> float:
    if np.isfinite(unknown.upper - unknown.lower) and not local:
        return float(random.uniform(unknown.lower, unknown.upper))
    value = unknown.guess * np.exp(random.normal(0, 0.5)) if unknown.guess else random.normal()
    return float(np.clip(value, (unknown.lower + unknown.guess) / 2, (unknown.upper + unknown.guess) / 2))


def starting_policies(model: Model, count: int, seed: int) -> list[Policy]:
    """The stated guess, then constant controls across their range, then seeded draws."""
    random, first = np.random.default_rng(seed), guess_policy(model)
    bounded = [control for control in model.controls if control.bounded]
    # A control of zero may leave states at zero, where they show no scale. One of 1 moves them.
    idle = [c for c in model.controls if not c.bounded and not first.controls[c.name].coefficients.any()]
    pushed = {**first.controls, **{c.name: _guessed(model, c, 1.0 if c.upper > 1 else -1.0) for c in idle}}
    if not bounded and not model.parameters:
        return [first, replace(first, controls=pushed)][: count if idle and model.terminal else 1]

    def shared(control: Control, share: float) -> float:
        return control.lower + share * (control.upper - control.lower)

    def is_first(share: float) -> bool:
        return all(
            np.allclose(first.controls[c.name].coefficients, shared(c, share), atol=0) for c in bounded
        )

    policies, levels = [first], [share for share in _LEVELS if not is_first(share)]
    while len(policies) < count:
        shares = np.full(len(bounded), levels.pop(0)) if levels else random.uniform(size=len(bounded))
        controls = {
            c.name: _guessed(model, c, shared(c, share)) for c, share in zip(bounded, shares, strict=True)
        }
        # A fit alternates draws near the guess with draws over the whole box, where the model may be wild.
        local = bool(model.series) and len(policies) % 2 == 1
        parameters = {unknown.name: _drawn(unknown, random, local) for unknown in model.parameters}
        policies.append(
            Policy({**(pushed if len(policies) == 1 else first.controls), **controls}, parameters, first.end)
        )
    return policies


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
