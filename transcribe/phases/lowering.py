"""The steps of the lowering, in their order."""

from collections.abc import Callable
from dataclasses import replace

from transcribe.phases.conditions import decided
from transcribe.phases.links import with_links
from transcribe.phases.peaks import Peaks
from transcribe.phases.rate_limits import RateLimit
from transcribe.phases.step import Costates, Step
from transcribe.phases.time_scaling import TimeScaling, known
from transcribe.statement.expression import Expr, compute, names_in
from transcribe.statement.model import Kind, Model, with_inputs
from transcribe.statement.orders import TOGETHER, crossings, moved
from transcribe.statement.policy import Policy

_APART = 1e-9  # of the horizon: more than rounding, and too little to change a cost


class Lowering:
    """`core` means what the stated model does, near the policy that it was made from."""

    def __init__(self, model: Model, policy: Policy, stated: Model | None = None) -> None:
        self._steps, self.stated = [Step(model, policy)], stated or model

    @property
    def orders(self) -> list[Expr]:
        """Each stays under zero while the times keep their order."""
        return [constraint.excess for constraint in self.core.terminal if constraint.kind is Kind.ORDER]

    @property
    def ends(self) -> dict[float, Expr]:
        """Those of its time scaling, if it has one."""
        return next((step.ends for step in self._steps if isinstance(step, TimeScaling)), {})

    def inward(self, policy: Policy) -> Policy:
        """A policy of the stated model in the core's terms. It must have its times in the same order."""
        if policy is self._steps[0].policy:
            return self.policy
        for step in self._steps:
            policy = step.inward(policy)
        return policy

    @property
    def core(self) -> Model:
        return self._steps[-1].model

    @property
    def policy(self) -> Policy:
        return self._steps[-1].policy

    def add(self, needed: object, step: Callable[..., Step], *arguments: object) -> None:
        if needed:
            self._steps.append(step(self.core, self.policy, *arguments))

    def _in_order(self, policy: Policy) -> Policy:
        """A solver keeps an order only to its tolerance, and the cost may jump where two times pass."""
        for gap in self.orders:
            if -_APART < compute([gap], policy.parameters)[0] < TOGETHER:
                for move in crossings(self.core, policy, [-gap], _APART):
                    policy = replace(moved(policy, move), end=policy.end)
        return policy

    def outward(self, policy: Policy, costates: Costates | None = None) -> tuple[Policy, Costates]:
        found, policy = costates or {}, self._in_order(policy)
        for step in reversed(self._steps):
            found, policy = step.costates(found, policy), step.outward(policy)
        return policy, {name: found[name] for name in self._steps[0].model.state_names if name in found}


def lower(model: Model, policy: Policy) -> Lowering:
    """Levels count as a range."""
    forms = model.forms
    used = names_in([model.objective, *(constraint.excess for constraint in model.terminal)])
    unused = (forms.peaks.keys() | forms.samples.keys()) - used
    peaks = {name: read for name, read in forms.peaks.items() if name in used}
    samples = {name: sample for name, sample in forms.samples.items() if name in used}
    forms = replace(forms, peaks=peaks, samples=samples)
    controls = tuple(replace(control, levels=()) for control in model.controls)
    trimmed = replace(with_inputs(model, {}, unused), forms=forms, controls=controls, reported={})
    found = Lowering(trimmed, policy, model)
    found.add(forms.choices, decided)
    found.add(forms.peaks, Peaks)
    for control in controls:
        found.add(control.max_change, RateLimit, control)
    linked = forms.events or forms.samples or forms.delayed
    found.add(linked, with_links)
    moving = any(not time.is_number for time in found.core.forms.switches.values())
    found.add(moving or (model.end.free and linked), TimeScaling)
    found.add(found.core.forms.switches, lambda core, given: Step(known(core, given), given))
    return found
