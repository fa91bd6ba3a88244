"""How an optimum's cost changes with its problem: as the Lagrangian does while the answer stands still.

Only where the problem moves a bound, a date or a hold does the answer go with it.
"""

import numpy as np

from transcribe.ode.convexity import relaxation
from transcribe.ode.integration import IntegrationFailure, integrate
from transcribe.ode.timeline import Timeline
from transcribe.phases.time_scaling import retimed
from transcribe.solving.answer import Answer
from transcribe.statement.dormant import without_growth_from_nothing
from transcribe.statement.model import Control, Model, Unknown
from transcribe.statement.policy import Policy
from transcribe.statement.signal import Signal
from transcribe.statement.times import merged_times
from transcribe.verifier.verdict import verify
from transcribe.watch import Watch


def _following(old: Control | Unknown, new: Control | Unknown) -> tuple[float, float]:
    """The factor and the shift that take a value on a bound to that bound's new place."""
    pairs = [(a, b) for a, b in ((old.lower, new.lower), (old.upper, new.upper)) if np.isfinite(a + b)]
    if not pairs:
        return 1.0, 0.0
    (a, b), (c, d) = pairs[0], pairs[-1]
    factor = (d - b) / (c - a) if c > a else 1.0
    return factor, b - factor * a


def _within(signal: Signal, old: Control, new: Control) -> Signal:
    factor, shift = _following(old, new)
    coefficients = factor * signal.coefficients
    coefficients[:, 0] += shift
    if old.levels:
        coefficients[:, 0] = np.interp(signal.coefficients[:, 0], old.levels, new.levels)
    return Signal(signal.edges, coefficients, factor * signal.lower + shift, factor * signal.upper + shift)


def _jump_times(model: Model, policy: Policy) -> np.ndarray:
    """Where an optimal control may jump for a reason that moves with the problem."""
    breaks, delayed = Timeline.of(model, policy).model.breaks(policy.end), model.forms.delayed.values()
    free = [control.name for control in model.controls if control.hold is None]
    images = [breaks - lag for source, lag in delayed if source in free]
    images += [breaks + lag for _, lag in delayed if free]
    return merged_times(model.start, policy.end, breaks, *images)


def _carried(policy: Policy, old: Model, new: Model) -> tuple[Policy, np.ndarray, np.ndarray] | None:
    """The policy in the new model, and its old and new fixed times. None where the two do not match."""
    shapes = [(m.parameter_names, [(c.name, len(c.levels)) for c in m.controls]) for m in (old, new)]
    if shapes[0] != shapes[1]:
        return None
    values = {**policy.parameters, "t": policy.end}
    for was, now in zip((*old.parameters, old.end), (*new.parameters, new.end), strict=True):
        factor, shift = _following(was, now)
        values[was.name] = factor * values[was.name] + shift
    end = values.pop("t")
    before, after = _jump_times(old, policy), _jump_times(new, Policy({}, values, end))
    if len(before) != len(after):
        return None
    pairs = zip(old.controls, new.controls, strict=True)
    controls = {was.name: _within(policy.controls[was.name], was, now) for was, now in pairs}
    if not np.array_equal(before, after):
        controls = {name: retimed(signal, before, after) for name, signal in controls.items()}
    return Policy(controls, values, end), before, after


class Envelope:
    """The multipliers are the verifier's, so they mean the same whichever solver gave the answer."""

    def __init__(self, model: Model, answer: Answer, tol: float, watch: Watch) -> None:
        """`model` is as stated: in the answer's own, a free final time has been narrowed to one window."""
        self._convexified, self._policy = answer.relaxed_objective is not None, answer.candidate.policy
        self._model, self.multipliers = self._posed(model), answer.verdict.multipliers
        if self.multipliers is None:
            self.multipliers = verify(self._model, self._policy, None, tol, watch).multipliers
        self._best = self.multipliers.policy if self.multipliers else self._policy
        self._level = self._lagrangian(self._model)

    def _posed(self, model: Model) -> Model:
        model = without_growth_from_nothing(model)
        relaxed = relaxation(model) if self._convexified else None
        return relaxed.model if relaxed else model

    def _lagrangian(self, core: Model) -> float:
        if (carried := _carried(self._best, self._model, core)) is None:
            return np.nan
        policy, before, after = carried
        try:
            if self.multipliers is None:
                return integrate(core, policy, np.empty(0)).objective
            return self.multipliers.lagrangian(core, policy, np.interp(self.multipliers.edges, before, after))
        except IntegrationFailure:
            return np.nan

    def rise(self, other: Model) -> float:
        """Of the optimal cost, to first order, in a model that is nearly the same. NaN where it is not."""
        return self._lagrangian(self._posed(other)) - self._level
