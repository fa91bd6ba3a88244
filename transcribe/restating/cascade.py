"""Delays under known controls: a delayed state is a copy that starts later, and needs no unknowns."""

from dataclasses import replace

import numpy as np

from transcribe.restating.step import (
    SAME_TIME,
    Costates,
    Step,
    require_room,
    substituted,
    switch_for,
    with_inputs,
)
from transcribe.statement.expression import Expr, names_in, substitute, symbol
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy
from transcribe.statement.signal import Signal

_DIGITS = 11  # of a sum of lags
_T = symbol("t")


class Cascade(Step):
    def __init__(self, model: Model, policy: Policy) -> None:
        self._stated, self._given, forms = model, policy, model.forms
        self._inputs: dict[str, Signal] = {}
        self._shifted_controls: dict[str, Signal] = {}
        self._switches = dict(forms.switches)
        self._waiting: list[tuple[str, float]] = []
        self._copies: set[tuple[str, float]] = set()
        now = {name: self._meaning(name, 0.0) for name in forms.delayed}
        states, by_name = [], {state.name: state for state in model.states}
        sets: dict[tuple[float, int], dict[str, Expr]] = {}
        while self._waiting:
            name, lag = self._waiting.pop()
            rate = symbol(self._begun(lag)) * self._earlier(by_name[name].rate, lag)
            states.append(
                replace(
                    by_name[name], name=f"{name}#{lag!r}", rate=rate, lower=-np.inf, upper=np.inf, guess=None
                )
            )
            for index, event in enumerate(forms.events):
                if name in event.sets:
                    sets.setdefault((lag, index), {})[states[-1].name] = self._earlier(event.sets[name], lag)
        model = substituted(model, now)
        later = [
            replace(forms.events[index], time=forms.events[index].time + lag, sets=new)
            for (lag, index), new in sorted(sets.items())
        ]
        model = with_inputs(model, self._inputs, forms.delayed)
        jumps = {float(time) for signal in self._shifted_controls.values() for time in signal.jumps(0.02)}
        model = replace(
            model,
            states=(*model.states, *states),
            inputs={**model.inputs, **self._shifted_controls},
            dates=tuple(sorted({*model.dates, *jumps})),
            forms=replace(
                model.forms, delayed={}, switches=self._switches, events=(*model.forms.events, *later)
            ),
        )
        super().__init__(model, policy)

    def _begun(self, lag: float) -> str:
        self._inputs.setdefault(f"begun#{lag!r}", Signal.rising(self._stated.start + lag))
        return f"begun#{lag!r}"

    def _earlier(self, expression: Expr, lag: float) -> Expr:
        """As it was `lag` ago. Until then the model had not begun, so t stays at the start."""
        start = self._stated.start
        names = names_in([expression]) - {"t", *self._stated.parameter_names}
        meanings = {name: self._meaning(name, lag) for name in sorted(names)}
        return substitute(
            [expression], meanings | {"t": start + symbol(self._begun(lag)) * (_T - lag - start)}
        )[0]

    def _meaning(self, name: str, lag: float) -> Expr:
        model, forms = self._stated, self._stated.forms
        if name in forms.delayed:
            source, more = forms.delayed[name]
            total = float(f"{lag + more:.{_DIGITS}g}")
            if total > (self._given.end - model.start) * (1 + SAME_TIME):
                return substitute([forms.histories[source]], {"t": _T - total})[0]
            begun = symbol(self._begun(total))
            (past,) = substitute(
                [forms.histories[source]], {"t": model.start + (1 - begun) * (_T - total - model.start)}
            )
            return begun * self._meaning(source, total) + (1 - begun) * past
        if name in forms.switches:
            return switch_for(forms.switches[name] + lag, self._switches)
        copy = f"{name}#{lag!r}"
        if name in model.inputs:
            self._inputs[copy] = model.inputs[name].shifted(lag)
        elif name in self._given.controls:
            self._shifted_controls[copy] = self._given.controls[name].shifted(lag)
        elif (name, lag) not in self._copies:
            self._copies.add((name, lag))
            self._waiting.append((name, lag))
            require_room(
                len(self._copies), "delay(…)", "a state is copied for each sum of lags. Use longer lags."
            )
        return symbol(copy)

    def costates(self, costates: Costates, policy: Policy) -> Costates:
        """A state's costate is spread over its copies, at other times."""
        return {}
