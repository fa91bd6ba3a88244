"""Events and at(…), exactly and with no jump in any state of the core.

A core state is the part of a stated one that its rate has added up. A copy of it stops at each event, and so
remembers what the jump is made from. The stated state is the core's, plus the jumps that have happened.
"""

from dataclasses import replace

import numpy as np

from transcribe.restating.step import (
    Costates,
    Step,
    moment,
    require_room,
    substituted,
    switch_for,
    with_inputs,
)
from transcribe.statement.calculus import gradient
from transcribe.statement.expression import ZERO, Expr, names_in, number, substitute, symbol
from transcribe.statement.model import Constraint, Kind, Model, State
from transcribe.statement.policy import Policy
from transcribe.statement.signal import Signal


class Memory(Step):
    def __init__(self, model: Model, policy: Policy) -> None:
        self._stated, self._given, forms = model, policy, model.forms
        self._states, self._switches = {state.name: state for state in model.states}, dict(forms.switches)
        self._kept: dict[tuple[str, Expr], str] = {}  # by state and time
        self._jumped: dict[str, Expr] = {}  # the sum so far
        running: dict[str, Expr] = {}
        samples: dict[str, Expr] = {}
        happenings = [(self._rank(event.time), 0, k) for k, event in enumerate(forms.events)]
        happenings += [(self._rank(time), 1, k) for k, (_, time) in enumerate(forms.samples.values())]
        for _, sampled, k in sorted(happenings):
            if sampled:
                name, (read, time) = list(forms.samples.items())[k]
                samples[name] = self._at(read, time, after=True)
                continue
            event = forms.events[k]
            jumps = {
                name: self._at(_change(name, new), event.time, after=False)
                for name, new in event.sets.items()
            }
            for name, jump in jumps.items():
                self._jumped[name] = self._jumped.get(name, ZERO) + jump
                running[name] = (
                    running.get(name, symbol(name)) + switch_for(event.time, self._switches) * jump
                )
        copies = [
            State(
                copy,
                self._states[name].initial,
                self._states[name].rate * (1 - switch_for(time, self._switches)),
            )
            for (name, time), copy in self._kept.items()
        ]
        jumping = [state for state in model.states if state.name in running]
        bounds = [
            c
            for s in jumping
            for c in Constraint.bounds(f"states.{s.name}", s.name, s.lower, s.upper, Kind.STATED)
        ]
        states = [
            replace(s, lower=-np.inf, upper=np.inf, guess=None) if s.name in running else s
            for s in model.states
        ]
        model = replace(
            with_inputs(model, {}, forms.samples),
            states=(*states, *copies),
            path=(*model.path, *bounds),
            forms=replace(forms, events=(), samples={}, switches=self._switches),
        )
        ending = {name: symbol(name) + jumped for name, jumped in self._jumped.items()} | samples
        super().__init__(substituted(model, running, ending), policy)

    def _rank(self, time: Expr) -> tuple[float, bool]:
        """At one moment, a free time comes after a fixed one."""
        return moment(time, self._stated, self._given), not time.is_number

    def _at(self, expression: Expr, time: Expr, after: bool) -> Expr:
        """Its value at `time`: just before it, or after what happens there."""
        model, rank, values = self._stated, self._rank(time), {"t": time}
        switch_for(time, self._switches)
        for name in sorted(names_in([expression])):
            if name in self._states:
                copy = self._kept.setdefault((name, time), f"{name}#kept{len(self._kept)}")
                require_room(len(self._kept), "events", "each remembers the states that it reads. Use fewer.")
                values[name] = symbol(copy) + self._jumped.get(name, ZERO)
            elif name in self._switches:
                own = self._rank(self._switches[name])
                values[name] = number(float(own < rank or (after and own == rank)))
            elif name in model.inputs:
                side = rank[0] + (1 if after or rank[1] else -1) * (self._given.end - model.start) * 1e-4
                signal = model.inputs[name]
                values[name] = float(signal(rank[0], side)) + float(signal.slope(rank[0], side)) * (
                    time - rank[0]
                )
        return substitute([expression], values)[0]

    def costates(self, costates: Costates, policy: Policy) -> Costates:
        """A change of a state also changes each copy that has not yet stopped."""
        found = {name: costates[name] for name in self._states if name in costates}
        for (name, time), copy in self._kept.items() if found else ():
            signal = costates[copy]
            early = (signal.edges[:-1] + signal.edges[1:]) / 2 < moment(time, self._stated, policy)
            found[name] = Signal(
                signal.edges, found[name].coefficients + signal.coefficients * early[:, None]
            )
        return found


def _change(name: str, new: Expr) -> Expr:
    """new − old. Where the old value cancels, as in R + p S, it need not be remembered."""
    change = new - symbol(name)
    return substitute([change], {name: 0})[0] if gradient(change, [name])[0] is ZERO else change
