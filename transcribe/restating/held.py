"""A held control is one free parameter for each of its periods."""

import itertools
from dataclasses import replace

import numpy as np

from transcribe.errors import FieldError
from transcribe.restating.steady import periods
from transcribe.restating.step import Step, substituted, with_inputs
from transcribe.statement.expression import ZERO, Expr, number, substitute, symbol
from transcribe.statement.model import Constraint, Control, Model, Unknown
from transcribe.statement.policy import Policy
from transcribe.statement.signal import Signal

MAX_PERIODS = 400


def require_few_periods(model: Model) -> None:
    for control in model.controls:
        if control.levels and len(model.hold_times(control, model.end.guess)) >= MAX_PERIODS:
            cause = f"gives over {MAX_PERIODS} periods, the limit with levels. Lengthen it."
            raise FieldError(f"controls.{control.name}.hold", cause)


class Held(Step):
    def __init__(self, model: Model, policy: Policy, control: Control) -> None:
        self._control, self._edges = control, periods(model, control, policy.end)
        name, edges, forms = control.name, self._edges, model.forms
        self.names = names = [f"{name}#period{k}" for k in range(len(edges) - 1)]
        levels = policy.controls[name]((edges[:-1] + edges[1:]) / 2).tolist()
        lags = {name: 0.0} | {key: lag for key, (source, lag) in forms.delayed.items() if source == name}
        inputs: dict[str, Signal] = {}
        meanings: dict[str, Expr] = {}
        for key, lag in lags.items():
            meanings[key] = ZERO
            for k, own in enumerate(names):
                during = Signal.steps(np.append(edges[0] - 1, edges) + lag, np.arange(len(edges)) == k + 1)
                inputs[f"{key}#during{k}"] = during
                meanings[key] += symbol(own) * symbol(f"{key}#during{k}")
            if lag:
                inputs[f"{key}#begun"] = Signal.rising(model.start + lag)
                early = 1 - symbol(f"{key}#begun")
                past = model.start + early * (symbol("t") - lag - model.start)
                meanings[key] += early * substitute([forms.histories[name]], {"t": past})[0]
        limits = [
            Constraint(
                f"controls.{name}.max_change", sign * (symbol(a) - symbol(b)), number(control.max_change)
            )
            for a, b in itertools.pairwise(names)
            for sign in (1, -1)
            if control.max_change is not None
        ]
        size = float(np.clip(np.abs(levels).max() or 1, control.lower, control.upper))
        model = replace(
            with_inputs(model, inputs, lags),
            controls=tuple(each for each in model.controls if each.name != name),
            parameters=(
                *model.parameters,
                *(Unknown(own, size, control.lower, control.upper) for own in names),
            ),
            terminal=(*model.terminal, *limits),
            forms=replace(
                forms, delayed={key: each for key, each in forms.delayed.items() if key not in lags}
            ),
        )
        controls = {key: signal for key, signal in policy.controls.items() if key != name}
        parameters = {**policy.parameters, **dict(zip(names, levels, strict=True))}
        super().__init__(substituted(model, meanings), Policy(controls, parameters, policy.end))

    def outward(self, policy: Policy) -> Policy:
        control, parameters = self._control, dict(policy.parameters)
        signal = Signal.steps(self._edges, [parameters.pop(name) for name in self.names])
        signal = replace(signal, lower=control.lower, upper=control.upper)
        return Policy({**policy.controls, control.name: signal}, parameters, policy.end)
