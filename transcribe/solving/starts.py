"""The policies that a search starts from."""

from dataclasses import dataclass, replace

import numpy as np

from transcribe.ode.guesses import guess_policy, guessed_control
from transcribe.ode.policy import Policy
from transcribe.statement.model import Control, Model, Unknown

# Shares of a control's range. At the very bottom, a product with the control would have no gradient.
_LEVELS = {"mid-range": 0.5, "the upper bounds": 1.0, "the lower bounds": 1e-3}
_SPREAD = 0.5  # of the logarithm of a parameter that is drawn near its guess


@dataclass(frozen=True, eq=False)
class Start:
    name: str
    policy: Policy


def _drawn(unknown: Unknown, random: np.random.Generator, local: bool) -> float:
    if np.isfinite(unknown.upper - unknown.lower) and not local:
        return float(random.uniform(unknown.lower, unknown.upper))
    value = unknown.guess * np.exp(random.normal(0, _SPREAD)) if unknown.guess else random.normal()
    return float(np.clip(value, (unknown.lower + unknown.guess) / 2, (unknown.upper + unknown.guess) / 2))


def starting_points(model: Model, count: int, seed: int) -> list[Start]:
    """The stated guess, then constant controls across their range, then seeded draws."""
    random, first = np.random.default_rng(seed), guess_policy(model)
    bounded = [control for control in model.controls if control.bounded]
    # A control of zero may leave states at zero, where they show no scale. One of 1 moves them.
    idle = [c for c in model.controls if not c.bounded and not first.controls[c.name].coefficients.any()]
    pushed = {
        **first.controls,
        **{c.name: guessed_control(model, c, 1.0 if c.upper > 1 else -1.0) for c in idle},
    }
    starts = [Start("the guess", first)]
    if not bounded and not model.parameters:
        starts.append(Start("a push", replace(first, controls=pushed)))
        return starts[: count if idle and model.terminal else 1]

    def shared(control: Control, share: float) -> float:
        return control.lower + share * (control.upper - control.lower)

    def is_first(share: float) -> bool:
        return all(
            np.allclose(first.controls[c.name].coefficients, shared(c, share), atol=0) for c in bounded
        )

    levels = [(name, share) for name, share in _LEVELS.items() if not is_first(share)]
    while len(starts) < count:
        name, level = levels.pop(0) if levels else (f"draw {len(starts)}", random.uniform(size=len(bounded)))
        shares = np.broadcast_to(level, len(bounded))
        controls = {
            c.name: guessed_control(model, c, shared(c, share))
            for c, share in zip(bounded, shares, strict=True)
        }
        # A fit alternates draws near the guess with draws over the whole box, where the model may be wild.
        local = bool(model.series) and len(starts) % 2 == 1
        parameters = {unknown.name: _drawn(unknown, random, local) for unknown in model.parameters}
        controls = {**(pushed if len(starts) == 1 else first.controls), **controls}
        starts.append(Start(name, Policy(controls, parameters, first.end)))
    return starts
