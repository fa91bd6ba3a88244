"""Events as links between phases, and the times at which a phase must end for a reading or a delay."""

import itertools
from dataclasses import replace

from transcribe.phases.step import Step, moment, switch_for
from transcribe.statement.calculus import gradient
from transcribe.statement.expression import Expr, compute, names_in, number, substitute, suffixed, symbol
from transcribe.statement.forms import Event
from transcribe.statement.model import BEFORE, Model, with_inputs
from transcribe.statement.orders import END
from transcribe.statement.policy import Policy
from transcribe.statement.signal import Signal
from transcribe.statement.times import rounding_of

_GENERATIONS = 3  # lags after the start, after which its discontinuity is too smooth to need an edge
_MOST_PHASES = 200
_MOST_IMAGES = 30  # of the start


class _Instants:
    """Times that differ only by rounding are one, as are 3 × 0.1 and 0.3, or s + 7 − 7 and s."""

    def __init__(self, model: Model, policy: Policy) -> None:
        self._values = {**policy.parameters, END: policy.end}
        self._slack = rounding_of(model.start, policy.end)
        fixed = {time: number(time) for time in model.breaks(policy.end).tolist()}
        # By their slopes in the free parameters.
        self._known: dict[tuple[tuple[str, float], ...], dict[float, Expr]] = {(): fixed}

    def first(self, time: Expr) -> Expr:
        """The first that was seen of those that are one with `time`."""
        names = sorted(names_in([time]))
        value, *slopes = compute([time, *gradient(time, names)], self._values).tolist()
        known = self._known.setdefault(tuple(zip(names, slopes, strict=True)), {})
        same = next((each for each in known if abs(each - value) <= self._slack), value)
        return known.setdefault(same, time)


def with_links(model: Model, policy: Policy) -> Step:
    """One event for each time at which any happens. Each fixed time is a date, and each free one a switch."""
    forms, links, times = model.forms, dict[Expr, Event](), list[Expr]()
    same = _Instants(model, policy).first
    switches = {name: same(time) for name, time in forms.switches.items()}
    samples = {name: (read, same(time)) for name, (read, time) in forms.samples.items()}
    for event in forms.events:
        first = moment(event.time, model, policy)
        missed = max(int((model.start - first) // event.every) - 1, 0) if event.every else 0
        count = max(int((policy.end - first) // event.every) + 3, 1) if event.every else 1
        for time in (same(event.time + k * (event.every or 0)) for k in range(missed, count)):
            value = moment(time, model, policy)
            times.append(time)
            if model.start <= value < policy.end or (value == policy.end and not model.end.free):
                earlier, parts = (links[time].sets, links[time].parts) if time in links else ({}, ())
                sets = zip(event.sets, substitute([*event.sets.values()], earlier), strict=True)
                links[time] = Event(event.name, time, {**earlier, **dict(sets)}, parts=(*parts, event.name))
    model = replace(model, forms=replace(forms, events=tuple(links.values()), samples=samples))
    times += [time for _, time in samples.values()]
    times += _delayed_times(model, policy, [*times, *switches.values()])
    for time in times:
        if not time.is_number:
            switch_for(same(time), switches)
    dates = tuple(sorted({*model.dates, *(time.value for time in times if time.is_number)}))
    begun = {begun_name(lag): Signal.rising(model.start + lag) for _, lag in forms.delayed.values()}
    model = replace(model, dates=dates, forms=replace(model.forms, switches=switches))
    return Step(with_inputs(model, begun), policy)


def begun_name(lag: float) -> str:
    """Of the input that is 0 while a value with this lag is still history."""
    return f"begun#{lag!r}"


def _delayed_times(model: Model, policy: Policy, moments: list[Expr]) -> list[Expr]:
    """Where a delayed value may jump or bend, and from where one is read at a single time."""
    forms, end = model.forms, symbol(END) if model.end.free else number(policy.end)
    lags = sorted(forms.lags())
    sources = {source for source, _ in forms.delayed.values()}
    holds = [model.hold_times(c, policy.end + (c.hold or 0)) for c in model.controls if c.name in sources]
    dates = [time for time in (*model.dates, *itertools.chain(*holds)) if time > model.start]
    found = [time + lag for time in (*map(number, dates), *moments) for lag in lags]
    # A control may jump one lag before its effect meets a jump, or the end.
    ahead = forms.lags(model.control_names)
    found += [time - lag for time in (*map(number, dates), *moments, end) for lag in ahead]
    if ahead and len(lags) == 1 and (model.end.free or not all(time.is_number for time in moments)):
        fixed = map(number, model.breaks(policy.end)[:-1])
        found += _repeated([*fixed, *moments, *found, end], lags[0], model, policy)
    sums = (itertools.combinations_with_replacement(lags, k) for k in range(2, _GENERATIONS + 1))
    found += [number(model.start + sum(s)) for s in itertools.islice(itertools.chain(*sums), _MOST_IMAGES)]
    readings = [([model.objective, *(c.excess for c in model.terminal)], [end])]
    readings += [([*event.sets.values()], [event.time]) for event in forms.events]
    readings += [([read], [time]) for read, time in forms.samples.values()]
    readings += [([s.loss], [*map(number, {*s.times, *s.before})]) for s in model.series if lags]
    for expressions, times in readings:
        read = {name.removesuffix(BEFORE) for name in names_in(expressions)}
        found += [time - lag for name, (_, lag) in forms.delayed.items() if name in read for time in times]
    return found


def _repeated(times: list[Expr], lag: float, model: Model, policy: Policy) -> list[Expr]:
    """Each of `times` at every whole number of lags, unless that makes too many.

    Each phase then reads one other, which stretches with it, so a delayed control is read exactly.
    """
    known, same = {**policy.parameters, END: policy.end}, _Instants(model, policy).first
    lags_back = [(value - model.start) // lag + 1 for value in compute(times, known).tolist()]
    firsts = {same(time - lag * back) for time, back in zip(times, lags_back, strict=True)}
    count = int((policy.end - model.start) / lag) + 3
    if len(firsts) * count > _MOST_PHASES:
        return []
    ordered = sorted(firsts, key=lambda time: compute([time], known)[0])
    return [time + k * lag for time in ordered for k in range(count)]


def history_of(model: Model, expression: Expr, lag: float) -> Expr:
    """An expression in values with this lag, while they are history. Afterwards it stays a number."""
    time = model.start + (1 - symbol(begun_name(lag))) * (model.clock - lag - model.start)
    forms, read = model.forms, names_in([expression])
    pasts = {name: forms.histories[source] for name, (source, _) in forms.delayed.items() if name in read}
    values = dict(zip(pasts, substitute([*pasts.values()], {"t": time}), strict=True))
    return substitute([expression], values)[0]


def with_history(model: Model, expressions: list[Expr]) -> list[Expr]:
    """Each delayed name then stands only for its source, and may be any number until that has begun."""
    values = {}
    for name, (_, lag) in model.forms.delayed.items():
        begun = symbol(begun_name(lag))
        values[name] = begun * symbol(name) + (1 - begun) * history_of(model, symbol(name), lag)
        (values[name + BEFORE],) = suffixed([values[name]], BEFORE, model.parameter_names)
    return substitute(expressions, values) if values else expressions
