"""The policies that a search starts from."""

from dataclasses import replace

import numpy as np

from transcribe.ode.guesses import guess_policy, guessed_control
from transcribe.ode.policy import Policy
from transcribe.statement.model import Control, Model, Unknown

# Shares of a control's range: the middle, the top and just off the bottom.
_LEVELS = (0.5, 1.0, 1e-3)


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
    pushed = {
        **first.controls,
        **{c.name: guessed_control(model, c, 1.0 if c.upper > 1 else -1.0) for c in idle},
    }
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
            c.name: guessed_control(model, c, shared(c, share))
            for c, share in zip(bounded, shares, strict=True)
        }
        # A fit alternates draws near the guess with draws over the whole box, where the model may be wild.
        local = bool(model.series) and len(policies) % 2 == 1
        parameters = {unknown.name: _drawn(unknown, random, local) for unknown in model.parameters}
        policies.append(
            Policy({**(pushed if len(policies) == 1 else first.controls), **controls}, parameters, first.end)
        )
    return policies
