"""Switches as inputs. A free time is put at a fixed place on a clock that runs faster or slower around it.

That holds while the times keep their order, which constraints see to. solving/orders.py tries other orders.
"""

import itertools
from dataclasses import replace

import numpy as np

from transcribe.phases.step import Costates, Step, in_order, moment, substituted
from transcribe.statement.calculus import gradient
from transcribe.statement.expression import ONE, ZERO, Expr, compute, names_in, number, symbol
from transcribe.statement.model import Model, Unknown, with_inputs
from transcribe.statement.orders import END
from transcribe.statement.policy import Policy
from transcribe.statement.signal import Signal
from transcribe.statement.times import merged_times

_EVEN = 0.1  # of the way to even spacing, so that no stretch of the clock has length zero
_DIGITS = 12  # of the horizon, to which two gaps are the same
_VANISHED = 1e-8  # of the horizon: a phase that is shorter has its length from a solver's tolerance
_T = symbol("t")


def known(model: Model, policy: Policy, only_fixed: bool = False) -> Model:
    """Each switch at the time that it has under `policy`."""
    switches = {name: time for name, time in model.forms.switches.items() if time.is_number or not only_fixed}
    inputs = {name: Signal.rising(moment(time, model, policy)) for name, time in switches.items()}
    left = {name: time for name, time in model.forms.switches.items() if name not in switches}
    model = with_inputs(model, inputs)
    return replace(model, forms=replace(model.forms, switches=left))


class TimeScaling(Step):
    def __init__(self, model: Model, policy: Policy) -> None:
        self._stated = model = known(model, policy, only_fixed=True)
        start, end, span = model.start, policy.end, policy.end - model.start
        if model.end.free:
            policy = replace(policy, parameters={**policy.parameters, END: end})
        values = {time: moment(time, model, policy) for time in model.forms.switches.values()}
        free, fixed = sorted(values, key=lambda time: values[time]), model.breaks(end)
        ended = [time for time in free if values[time] > end or (values[time] == end and model.end.free)]
        inside = [time for time in free if start <= values[time] and time not in ended]
        last = symbol(END) if model.end.free else number(end)
        later = model.breaks(end + span)[len(fixed) - 1 : -1]
        orders = [(time, number(start)) for time in free if values[time] < start]
        orders += [(last, time) for time in ended]
        orders += [(last, number(date)) for date in later[:1] if model.end.free]
        self._times: list[Expr] = []
        places = []
        for a, b in itertools.pairwise(fixed):
            group = [time for time in inside if a <= values[time] and (values[time] < b or b == end)]
            shares = np.array([values[time] - a for time in group]) / (b - a)
            if b == end and model.end.free:
                b = max(b, a + _EVEN * min([span, *(later[:1] - a)]))
            shares = (1 - _EVEN) * shares + _EVEN * np.arange(1, len(group) + 1) / (len(group) + 1)
            self._times += [number(a), *group]
            places += [a, *(a + (b - a) * shares)]
        self._times.append(last)
        self._places = np.array([*places, b])
        orders += itertools.pairwise(self._times)
        # Events that repeat keep many pairs in order by one and the same constraint.
        lines = {_line((early - late) / span, policy): (early, late) for early, late in orders}
        constraints = [in_order(*pair, span) for (_, *slopes), pair in lines.items() if slopes]
        ending = Unknown.fixed("t", float(b))
        if model.end.free:
            model = replace(model, parameters=(*model.parameters, replace(model.end, name=END, guess=end)))
        model = replace(self._warped(model, values), end=ending)
        super().__init__(replace(model, terminal=(*model.terminal, *constraints)), self.inward(policy))

    def inward(self, policy: Policy) -> Policy:
        parameters = {**policy.parameters, **({END: policy.end} if self._stated.end.free else {})}
        real = self._real(parameters)
        controls = {name: retimed(signal, real, self._places) for name, signal in policy.controls.items()}
        return Policy(controls, parameters, float(self._places[-1]))

    @property
    def ends(self) -> dict[float, Expr]:
        """The real time of each end of a phase, by its place."""
        return dict(zip(self._places.tolist(), self._times, strict=True))

    def _warped(self, model: Model, values: dict[Expr, float]) -> Model:
        places, lead, pace = self._places, ZERO, ONE
        inputs: dict[str, Signal] = {}
        for k, time in enumerate(self._times):
            if not time.is_number:
                around = places[k - 1 : k + 2]
                hat = Signal.padded(around, [0, 1, 0][: len(around)], linear=True)
                inputs |= {f"lead#{k}": hat, f"pace#{k}": _slopes(hat)}
                lead += (time - places[k]) * symbol(f"lead#{k}")
                pace += (time - places[k]) * symbol(f"pace#{k}")
        for name, time in model.forms.switches.items():
            outside = Signal.padded([model.start], [float(values[time] < model.start)])
            inputs[name] = Signal.rising(places[self._times.index(time)]) if time in self._times else outside
        meanings = {"t": _T + lead}

        def placed(time: Expr) -> Expr:
            if time.is_number or time in self._times:
                return time if time.is_number else number(places[self._times.index(time)])
            return number(places[0 if values[time] < model.start else -1])

        events = tuple(replace(event, time=placed(event.time)) for event in model.forms.events)
        samples = {name: (read, placed(time)) for name, (read, time) in model.forms.samples.items()}
        forms = replace(model.forms, switches={}, events=events, samples=samples)
        for name, signal in model.inputs.items():
            if name not in inputs and signal.coefficients[:, 1:].any():
                inputs[f"{name}#slope"] = _slopes(signal)
                meanings[name] = symbol(name) + symbol(f"{name}#slope") * lead
        model = substituted(replace(with_inputs(model, inputs), forms=forms, clock=_T + lead), meanings)
        states = tuple(replace(state, rate=pace * state.rate) for state in model.states)
        integrals = {name: pace * each for name, each in model.integrals.items()}
        return replace(model, states=states, integrals=integrals)

    def _real(self, parameters: dict[str, float]) -> np.ndarray:
        times = compute(self._times, parameters)
        return np.maximum.accumulate(np.clip(times, self._stated.start, times[-1]))

    def outward(self, policy: Policy) -> Policy:
        real, parameters = self._real(dict(policy.parameters)), dict(policy.parameters)
        controls = {name: retimed(signal, self._places, real) for name, signal in policy.controls.items()}
        constrained = names_in([constraint.excess for constraint in self._stated.path])
        for control in self._stated.controls:
            if not (control.bounded or control.hold or control.name in constrained):
                controls[control.name] = _bridged(controls[control.name], real)
        return Policy(controls, parameters, parameters.pop(END, float(real[-1])))

    def costates(self, costates: Costates, policy: Policy) -> Costates:
        real = self._real(dict(policy.parameters))
        return {name: retimed(signal, self._places, real) for name, signal in costates.items()}


def _bridged(signal: Signal, ends: np.ndarray) -> Signal:
    """A control costs nothing in a phase of no length, so it may be anything. A neighbour takes over."""
    phases = np.searchsorted(ends[1:-1], (signal.edges[:-1] + signal.edges[1:]) / 2)
    kept = np.diff(ends)[phases] >= _VANISHED * np.ptp(ends)
    edges = np.concatenate([signal.edges[:1], signal.edges[:-1][kept][1:], signal.edges[-1:]])
    return replace(signal, edges=edges, coefficients=signal.coefficients[kept])


def _line(gap: Expr, policy: Policy) -> tuple[object, ...]:
    """Its value, and each slope that is not zero, with its name."""
    names = sorted(names_in([gap]))
    slopes = [pair for pair in zip(names, gradient(gap, names), strict=True) if pair[1] is not ZERO]
    return round(float(compute([gap], policy.parameters)[0]), _DIGITS), *slopes


def _slopes(signal: Signal) -> Signal:
    return Signal.steps(signal.edges, 2 * signal.coefficients[:, 1] / np.diff(signal.edges))


def retimed(signal: Signal, old: np.ndarray, new: np.ndarray) -> Signal:
    """What it did between two of the `old` times, it does between the `new` ones."""
    parts, whole = [], merged_times(new[0], new[-1], new)
    for first, last in itertools.pairwise(whole):
        k = int(np.searchsorted(new, (first + last) / 2)) - 1
        own = signal.edges[(old[k] < signal.edges) & (signal.edges < old[k + 1])]
        edges = merged_times(first, last, np.interp(own, old[k : k + 2], [first, last]))
        parts.append(signal.on(edges, np.interp(edges, [first, last], old[k : k + 2])))
    return Signal.joined(parts)
