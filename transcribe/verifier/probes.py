"""Changes of one number whose effect is measured by integration alone.

The expansion cannot be trusted with the time of a narrow pulse. Its slopes there are small differences of
large terms, and an error in the curvature would hide a gain.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from transcribe.ode.timing import timing_parameters
from transcribe.statement.policy import Policy
from transcribe.verifier.moves import Dial, Moves

_NUDGE = 1e-4  # of a unit: its square is well above the integrator's error, and its cube well below
_SHORTER = 4.0 ** -np.arange(7)  # times a first guess. One of these gains two thirds of what the best would


@dataclass(frozen=True)
class Probe:
    made: Callable[[float], Policy]  # from a change, in units of which one is a large change
    down: float  # how far it may go
    up: float

    def series(self, saving: Callable[[Policy], float], to_beat: float) -> list[Iterator[Policy]]:
        """Ever smaller changes in each direction that may pay, from the top of a parabola on."""
        sides = [side for side in (-self.down, self.up) if abs(side) > _NUDGE]
        saved = [saving(self.made(np.sign(side) * _NUDGE)) for side in sides]
        if len(sides) == 2 and -np.inf < (bend := sum(saved)) < 0:
            slope = (saved[1] - saved[0]) / 2
            top = np.clip(-_NUDGE * slope / bend, -self.down, self.up)
            return [map(self.made, top * _SHORTER)] if slope**2 > -2 * bend * to_beat else []
        pairs, least = zip(sides, saved, strict=True), _NUDGE * to_beat
        return [map(self.made, side * _SHORTER) for side, gain in pairs if gain * abs(side) > least]


def parameter_probes(moves: Moves) -> list[Probe]:
    """A fit has many parameters and long runs, so there only those that shape a function of t."""
    model, policy = moves.cells.run.model, moves.cells.run.policy
    names = timing_parameters(model) if model.series else model.parameter_names

    def turned(dial: Dial, by: float) -> Policy:
        value = policy.parameters[dial.name] + by * dial.size
        return replace(policy, parameters={**policy.parameters, dial.name: value})

    dials = [dial for dial in moves.dials if dial.name in names]
    return [Probe(partial(turned, dial), min(dial.room[0], 1), min(dial.room[1], 1)) for dial in dials]
