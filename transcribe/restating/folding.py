"""Delays, by the method of steps: the horizon is cut into lengths of one lag, which run side by side.

A delayed value is then that of an earlier copy, at the same moment. Each copy starts from free parameters,
which must equal the end of the one before.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

import numpy as np

from transcribe.restating.dormant import staying_zero
from transcribe.restating.step import (
    SAME_TIME,
    Costates,
    Follow,
    Step,
    moment,
    require_room,
    substituted,
    switch_for,
)
from transcribe.statement.expression import ONE, ZERO, Expr, names_in, number, substitute, symbol
from transcribe.statement.forms import Forms
from transcribe.statement.model import Constraint, Control, Model, State, Unknown
from transcribe.statement.policy import Policy
from transcribe.statement.signal import Signal

_FINEST_RATIO = 1000  # the denominator of one lag over another
_SMALL = 1e-3  # of a state's largest value: the size of a start that happens to be zero
_RUNNING = "running#"


def _common(lags: list[float], span: float) -> float:
    """The longest length of which each lag inside the horizon is a multiple."""
    lags = [lag for lag in lags if lag < span] or [span]
    ratios = [Fraction(lag / lags[0]).limit_denominator(_FINEST_RATIO) for lag in lags]
    if not np.allclose([float(ratio) * lags[0] for ratio in ratios], lags, rtol=SAME_TIME, atol=0):
        return SAME_TIME * span
    below = math.lcm(*(ratio.denominator for ratio in ratios))
    return lags[0] * math.gcd(*(int(ratio * below) for ratio in ratios)) / below


def fold_count(model: Model) -> tuple[int, float]:
    """How many copies there are, and their length."""
    span = model.end.guess - model.start
    length = _common([lag for _, lag in model.forms.delayed.values()], span)
    count = math.ceil(span / length * (1 - SAME_TIME))
    cause = (
        f"the model is copied for each {length:.3g} of time, which is what the lags have in common. Use "
        "longer lags that are multiples of one another, or a shorter horizon."
    )
    require_room(count * len(model.states), "delay(…)", cause)
    return count, length


def _copy(name: str, k: int) -> str:
    return f"{name}#{k}"


class Fold(Step):
    def __init__(self, model: Model, policy: Policy, follow: Follow) -> None:
        self._stated, self._given = model, policy
        self._count, self._length = count, length = fold_count(model)
        start, forms = model.start, model.forms
        self._inputs: dict[str, Signal] = {}
        self._switches: dict[str, Expr] = {}
        self._last = last = policy.end - (count - 1) * length
        if last < start + length * (1 - SAME_TIME):  # the last copy stands still once the horizon has ended
            self._inputs[_RUNNING] = Signal.steps([start, last, start + length], [1, 0])
        self._meanings = [self._meanings_on(k) for k in range(count)]
        joins = start + length * np.arange(count)
        reached = follow(model, policy, joins).at(joins, joins - length / 2)
        states: list[State] = []
        controls: list[Control] = []
        path, links, unknowns, values = [], [], [], dict(policy.parameters)
        integrals = dict.fromkeys(model.integrals, ZERO)
        woken = {name for event in forms.events for name in event.sets}
        for k, meanings in enumerate(self._meanings):
            own, running = substituted(replace(model, forms=Forms()), meanings, {}), self._running(k)
            asleep = staying_zero([state for state in states if state.name.rpartition("#")[0] not in woken])
            for state in own.states:
                name, initial = _copy(state.name, k), state.initial
                if k and _copy(state.name, k - 1) not in asleep:  # a link between two zeros has no size
                    values[f"{name}#start"], initial = float(reached[state.name][k]), symbol(f"{name}#start")
                    size = values[initial.name] or _SMALL * float(np.abs(reached[state.name]).max())
                    unknowns.append(Unknown(initial.name, size))
                    links.append(
                        Constraint(f"states.{state.name}", symbol(_copy(state.name, k - 1)), initial, True)
                    )
                guess = state.guess and substitute([state.guess], meanings)[0]
                states.append(
                    replace(state, name=name, initial=initial, rate=running * state.rate, guess=guess)
                )
            controls += [
                replace(c, name=_copy(c.name, k), guess=c.guess and substitute([c.guess], meanings)[0])
                for c in own.controls
            ]
            integrals = {name: integrals[name] + running * each for name, each in own.integrals.items()}
            path += [self._while_running(constraint, running) for constraint in own.path]
        events = []
        for event in forms.events:
            k, time = self._placed(event.time)
            sets = zip(event.sets, substitute([*event.sets.values()], self._meanings[k]), strict=True)
            events.append((-k, replace(event, time=time, sets={_copy(name, k): new for name, new in sets})))
        samples = {}
        for name, (read, stated) in forms.samples.items():
            k, time = self._placed(stated)
            samples[name] = (substitute([read], self._meanings[k])[0], time)
        for name in names_in([model.objective, *(c.excess for c in model.terminal)]) & forms.delayed.keys():
            samples[name] = (self._meanings[-1][name], number(last))
        ended = substituted(replace(model, forms=Forms()), {}, self._at_the_end())
        folded = replace(
            ended,
            end=Unknown.fixed("t", start + length),
            states=tuple(states),
            controls=tuple(controls),
            parameters=(*model.parameters, *unknowns),
            inputs=self._inputs,
            dates=tuple(
                sorted({time for signal in self._inputs.values() for time in signal.edges[1:-1].tolist()})
            ),
            integrals=integrals,
            path=tuple(path),
            terminal=(*ended.terminal, *links),
            # A later copy jumps first, so that it reads the earlier ones as they were just before.
            forms=Forms(
                self._switches,
                {},
                tuple(e for _, e in sorted(events, key=lambda pair: pair[0])),
                samples=samples,
            ),
        )
        signals = {
            _copy(name, k): self._part(signal, k)
            for name, signal in policy.controls.items()
            for k in range(count)
        }
        super().__init__(folded, Policy(signals, values, start + length))

    def _part(self, signal: Signal, k: int) -> Signal:
        return signal.shifted(-k * self._length).between(
            self._stated.start, self._stated.start + self._length
        )

    def _running(self, k: int) -> Expr:
        return symbol(_RUNNING) if k == self._count - 1 and _RUNNING in self._inputs else ONE

    @staticmethod
    def _while_running(constraint: Constraint, running: Expr) -> Constraint:
        if constraint.equality or running is ONE:
            return constraint
        slack = abs(constraint.right.value) or 1
        return replace(
            constraint, left=running * constraint.left + (1 - running) * (constraint.right - slack)
        )

    def _placed(self, time: Expr) -> tuple[int, Expr]:
        """The copy that holds a time, and that time on it."""
        elapsed = moment(time, self._stated, self._given) - self._stated.start
        k = int(np.clip(math.floor(elapsed / self._length + SAME_TIME), 0, self._count - 1))
        return k, time - k * self._length

    def _meanings_on(self, k: int) -> dict[str, Expr]:
        model, forms, t = self._stated, self._stated.forms, symbol("t") + k * self._length
        found = {name: symbol(_copy(name, k)) for name in (*model.state_names, *model.control_names)} | {
            "t": t
        }
        for name, time in forms.switches.items():
            home, own = self._placed(time)
            found[name] = switch_for(own, self._switches) if home == k else number(float(home < k))
        for name, (source, lag) in forms.delayed.items():
            back = k - math.ceil(lag / self._length * (1 - SAME_TIME))
            found[name] = (
                symbol(_copy(source, back))
                if back >= 0
                else substitute([forms.histories[source]], {"t": t - lag})[0]
            )
        for name in model.inputs.keys() - found.keys() - forms.samples.keys():
            part = self._part(model.inputs[name], k)
            steady = not np.ptp(part.coefficients[:, 0]) and not part.coefficients[:, 1:].any()
            found[name] = number(part.coefficients[0, 0]) if steady else symbol(_copy(name, k))
            self._inputs |= {} if steady else {_copy(name, k): part}
        return found

    def _at_the_end(self) -> Mapping[str, Expr]:
        model, policy, forms = self._stated, self._given, self._stated.forms
        known = model.inputs_at(policy.end, model.start)
        found = {
            name: number(float(value))
            for name, value in known.items()
            if name not in (*forms.samples, *forms.delayed)
        }
        found |= {
            name: number(float(moment(time, model, policy) < policy.end))
            for name, time in forms.switches.items()
        }
        return (
            found | {name: self._meanings[-1][name] for name in model.state_names} | {"t": number(policy.end)}
        )

    def _unfolded(self, signals: Mapping[str, Signal], name: str) -> Signal:
        parts = [signals[_copy(name, k)] for k in range(self._count)]
        parts[-1] = parts[-1].between(self._stated.start, self._last)
        return Signal.joined([part.shifted(k * self._length) for k, part in enumerate(parts)])

    def outward(self, policy: Policy) -> Policy:
        controls = {name: self._unfolded(policy.controls, name) for name in self._stated.control_names}
        return Policy(
            controls,
            {name: policy.parameters[name] for name in self._stated.parameter_names},
            self._given.end,
        )

    def costates(self, costates: Costates, policy: Policy) -> Costates:
        return {name: self._unfolded(costates, name) for name in self._stated.state_names} if costates else {}
