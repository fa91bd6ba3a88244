"""The steps in their order: for a solver, for an integrator, and for a fit's derivatives."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from transcribe.restating.calendar import decided, timetabled
from transcribe.restating.cascade import Cascade
from transcribe.restating.clock import Warp, known, smoothed
from transcribe.restating.links import with_links
from transcribe.restating.memory import Memory
from transcribe.restating.peaks import Peaks
from transcribe.restating.steady import Steady
from transcribe.restating.step import Costates, Step, with_inputs
from transcribe.statement.expression import Expr, names_in, symbol
from transcribe.statement.model import Kind, Model
from transcribe.statement.policy import Policy

_SMOOTHING = 0.02  # of the usual time between observations


class Restatement:
    """`core` means what the stated model does, near the policy that it was made from."""

    def __init__(self, model: Model, policy: Policy, stated: Model | None = None) -> None:
        self._steps, self.stated = [Step(model, policy)], stated or model

    @property
    def orders(self) -> list[Expr]:
        """Each stays under zero while the times keep their order."""
        return [constraint.excess for constraint in self.core.terminal if constraint.kind is Kind.ORDER]

    def inward(self, policy: Policy) -> Policy:
        return for_solvers(self.stated, policy).policy

    @property
    def core(self) -> Model:
        return self._steps[-1].model

    @property
    def policy(self) -> Policy:
        return self._steps[-1].policy

    def add(self, needed: object, step: Callable[..., Step], *arguments: object) -> None:
        if needed:
            self._steps.append(step(self.core, self.policy, *arguments))

    def outward(self, policy: Policy, costates: Costates | None = None) -> tuple[Policy, Costates]:
        found = costates or {}
        for step in reversed(self._steps):
            found, policy = step.costates(found, policy), step.outward(policy)
        return policy, {name: found[name] for name in self._steps[0].model.state_names if name in found}


def for_solvers(model: Model, policy: Policy) -> Restatement:
    """Levels count as a range."""
    forms, used = (
        model.forms,
        names_in([model.objective, *(constraint.excess for constraint in model.terminal)]),
    )
    unused = (forms.peaks.keys() | forms.samples.keys()) - used
    forms = replace(
        forms,
        peaks={name: read for name, read in forms.peaks.items() if name in used},
        samples={name: sample for name, sample in forms.samples.items() if name in used},
    )
    controls = tuple(replace(control, levels=()) for control in model.controls)
    found = Restatement(
        replace(with_inputs(model, {}, unused), forms=forms, controls=controls, reported={}), policy, model
    )
    found.add(forms.choices, decided)
    found.add(forms.peaks, Peaks)
    for control in controls:
        found.add(control.max_change, Steady, control)
    linked = forms.events or forms.samples or forms.delayed
    found.add(linked, with_links)
    moving = any(not time.is_number for time in found.core.forms.switches.values())
    found.add(moving or (model.end.free and linked), Warp)
    found.add(found.core.forms.switches, lambda core, given: Step(known(core, given), given))
    return found


def _initial_value_form(model: Model, policy: Policy) -> Model:
    """With its switches still to be placed. `watched` and `reported` give every stated name back."""
    forms, end = model.forms, replace(model.end, guess=policy.end, lower=policy.end, upper=policy.end)
    running = {name: symbol(name) for name in (*model.state_names, *forms.delayed, *forms.switches)}
    model = replace(
        model,
        end=end,
        controls=tuple(replace(control, levels=(), max_change=None) for control in model.controls),
        reported=running | {name: symbol(name) for name in forms.samples},
        forms=replace(forms, watched={**running, **forms.peaks}, peaks={}),
    )
    found = Restatement(model, policy)
    found.add(forms.choices, decided)
    found.add(forms.events, timetabled)
    found.add(forms.delayed, Cascade)
    found.add(forms.events, timetabled)  # a copy's event may fall after the end
    found.add(found.core.forms.events or found.core.forms.samples, Memory)
    return found.core


def for_integrators(model: Model, policy: Policy) -> Model:
    return known(_initial_value_form(model, policy), policy)


def for_derivatives(model: Model, policy: Policy, times: np.ndarray) -> Model:
    """Its states at `times` have the right derivatives in free times too."""
    model = _initial_value_form(replace(model, dates=tuple(sorted({*model.dates, *times.tolist()}))), policy)
    return Warp(model, policy).model


def for_screening(model: Model, policy: Policy) -> Model:
    """One model for all values of a fit's parameters, which is why its free switches are smoothed."""
    gaps = np.diff(np.unique(np.concatenate([[model.start], *(series.times for series in model.series)])))
    model = _initial_value_form(replace(model, forms=replace(model.forms, choices={})), policy)
    return smoothed(model, policy, _SMOOTHING * float(np.median(gaps)))
