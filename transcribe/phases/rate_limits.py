"""A control with a `max_change` is a state, whose rate is the new control."""

from dataclasses import replace

import numpy as np
from numpy.polynomial import polynomial

from transcribe.phases.step import Step, substituted
from transcribe.statement.expression import ZERO, symbol
from transcribe.statement.model import Control, Model, State, Unknown, with_inputs
from transcribe.statement.policy import Policy
from transcribe.statement.signal import Signal

_HORIZONS = 10  # times the guess: how far holds are laid out for a final time with no max


class RateLimit(Step):
    """With a hold, the state goes straight from one level to the next, and the level is read back off it."""

    def __init__(self, model: Model, policy: Policy, control: Control) -> None:
        assert control.max_change is not None
        self._control, name, span = control, control.name, policy.end - model.start
        self._first, self._change = first, change = f"{name}#first", f"{name}#change"
        self._most = most = control.max_change / (control.hold or 1)
        self.model = model
        policy = self.inward(policy)
        start = policy.parameters[first]
        size = start or (control.upper - control.lower if control.bounded else most * span)
        bounds = control.lower, control.upper
        state = State(f"{name}#next" if control.hold else name, symbol(first), symbol(change), *bounds)
        rate = Control(change, -most, most, hold=control.hold)
        controls = tuple(rate if c.name == name else c for c in model.controls)
        parameters = (*model.parameters, Unknown(first, float(np.clip(size, *bounds)), *bounds))
        model = replace(model, states=(*model.states, state), controls=controls, parameters=parameters)
        if control.hold:
            last = min(model.end.upper, model.start + _HORIZONS * (model.end.guess - model.start))
            edges = model.hold_edges(control, last)
            elapsed = Signal.ramps(edges, 0 * edges[1:], np.diff(edges))
            model = _read_back(model, name, state.name, change, elapsed)
        super().__init__(model, policy)

    def inward(self, policy: Policy) -> Policy:
        control, controls = self._control, dict(policy.controls)
        signal = controls.pop(control.name).between(self.model.start, policy.end)
        if control.hold:
            edges = self.model.hold_edges(control, policy.end)
            levels = signal((edges[:-1] + edges[1:]) / 2)
            rate = Signal.steps(edges, np.diff(levels, append=levels[-1]) / control.hold)
        else:
            slopes = polynomial.polyder(np.pad(signal.coefficients, ((0, 0), (0, 1))), axis=1)
            rate = Signal(signal.edges, slopes * 2 / np.diff(signal.edges)[:, None])
        controls[self._change] = replace(rate, lower=-self._most, upper=self._most)
        parameters = {**policy.parameters, self._first: float(signal(self.model.start))}
        return Policy(controls, parameters, policy.end)

    def outward(self, policy: Policy) -> Policy:
        control, controls, parameters = self._control, dict(policy.controls), dict(policy.parameters)
        rate, first = controls.pop(self._change), parameters.pop(self._first)
        if control.hold:
            edges = self.model.hold_edges(control, policy.end)
            rises = rate((edges[:-1] + edges[1:]) / 2) * control.hold
            signal = Signal.steps(edges, first + np.cumsum(rises) - rises)
        else:
            risen = polynomial.polyint(rate.coefficients, lbnd=-1, axis=1) * np.diff(rate.edges)[:, None] / 2
            risen[:, 0] += first + np.cumsum(risen.sum(axis=1)) - risen.sum(axis=1)
            signal = Signal(rate.edges, risen)
        controls[control.name] = replace(signal, lower=control.lower, upper=control.upper)
        return Policy(controls, parameters, policy.end)


def _read_back(model: Model, control: str, state: str, change: str, elapsed: Signal) -> Model:
    """The held level, now and at each lag, is the state less what it has risen in this period."""
    forms, inputs, meanings = model.forms, {}, {}
    lags = {name: lag for name, (source, lag) in forms.delayed.items() if source == control}
    delayed = {name: each for name, each in forms.delayed.items() if name not in lags}
    for name, lag in {control: 0.0, **lags}.items():
        inputs[f"{name}#held"], parts = elapsed.shifted(lag), [state, change]
        if lag:
            parts = [f"{name}#next", f"{name}#change"]
            delayed |= {parts[0]: (state, lag), parts[1]: (change, lag)}
            inputs |= dict.fromkeys(parts, model.inputs[name])
        meanings[name] = symbol(parts[0]) - symbol(parts[1]) * symbol(f"{name}#held")
    histories = {**forms.histories, state: forms.histories.get(control, ZERO), change: ZERO}
    forms = replace(forms, delayed=delayed, histories=histories)
    return substituted(replace(with_inputs(model, inputs, lags), forms=forms), meanings)
