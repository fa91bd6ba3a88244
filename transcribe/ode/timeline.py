"""When each thing in a statement happens, under a policy: its events, its switches and its readings."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from transcribe.ode.history import History
from transcribe.statement.expression import Expr, compute
from transcribe.statement.forms import Event
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy
from transcribe.statement.signal import Signal
from transcribe.statement.times import merged_times, nearest, rounding_of

ASIDE = 1e-4  # of the horizon: how far to one side a value at an instant is asked for
_MOST_FIRINGS = 20_000  # of one event. Only a free final time or a free first time can lead to so many

Firing = tuple[float, Event]


class IntegrationFailure(Exception):
    """The equations cannot be followed to the end. The message names the expression and the time."""


@dataclass(frozen=True, eq=False)
class Timeline:
    """In `model`, each switch is an input at its time, and each moment inside the horizon is a date."""

    model: Model
    moments: dict[Expr, float]  # the time of each switch, reading and event, also the nearest outside
    firings: tuple[Firing, ...]  # in the order in which they happen

    @classmethod
    def of(cls, model: Model, policy: Policy) -> "Timeline":
        forms, start, end = model.forms, model.start, policy.end
        if not (forms.switches or forms.samples or forms.events):
            return cls(model, {}, ())
        events = [each for event in forms.events for each in _repeats(event, start, policy)]
        times = [*forms.switches.values(), *(time for _, time in forms.samples.values())]
        times += [event.time for event in events]
        values = _values(times, policy)
        # Times that differ only by rounding are one instant, as are 3 × 0.1 and 0.3.
        instants, slack = merged_times(start, end, model.breaks(end), values), rounding_of(start, end)
        closest = instants[nearest(instants, values)]
        values = np.where(np.abs(closest - values) <= slack, closest, values)
        moments = dict(zip(times, values.tolist(), strict=True))
        # A free final time can stop short of an event by as little as it likes, so one there does not happen.
        last = end - slack if model.end.free else end
        firings = [(moments[event.time], event) for event in events if start <= moments[event.time] <= last]
        firings.sort(key=lambda firing: (firing[0], not firing[1].time.is_number))
        inputs = {name: Signal.rising(moments[time]) for name, time in forms.switches.items()}
        dates = tuple(sorted({*model.dates, *values[(start < values) & (values < end)].tolist()}))
        return cls(replace(model, inputs={**model.inputs, **inputs}, dates=dates), moments, tuple(firings))

    def by_row(self, grid: np.ndarray) -> dict[int, list[Firing]]:
        """The firings at each row of `grid` that has any."""
        found: dict[int, list[Firing]] = {}
        for row, firing in zip(nearest(grid, [time for time, _ in self.firings]), self.firings, strict=True):
            found.setdefault(int(row), []).append(firing)
        return found

    def read_by(self, time: float, event: Event, policy: Policy, history: History | None) -> dict[str, Any]:
        """Every name but the states, as it was just before the event."""
        # At one instant a free time comes after the fixed ones, and so after a step of an input.
        earlier = time - ASIDE * (policy.end - self.model.start)
        values = policy.values(self.model, time, earlier if event.time.is_number else None)
        values |= {name: float(self.moments[at] < time) for name, at in self.model.forms.switches.items()}
        return values | (history.delayed(time, earlier) if history else {})

    def fired(
        self, firings: list[Firing], states: np.ndarray, policy: Policy, history: History | None
    ) -> np.ndarray:
        """The states after these events. Rows past the states are left as they are."""
        names, states = self.model.state_names, states.copy()
        for time, event in firings:
            values = self.read_by(time, event, policy, history) | dict(zip(names, states, strict=False))
            for name, value in zip(event.sets, compute([*event.sets.values()], values), strict=True):
                if not (value.ndim or np.isfinite(value)):  # one member does not stop an ensemble
                    raise IntegrationFailure(f"{event.name}.set.{name} is {value} at t = {time:.6g}")
                states[names.index(name)] = value
        return states


def _values(times: list[Expr], policy: Policy) -> np.ndarray:
    values = compute(times, policy.parameters)
    if not np.isfinite(values).all():
        raise IntegrationFailure("the time of an event or a condition is not a number at these parameters")
    return values


def _repeats(event: Event, start: float, policy: Policy) -> list[Event]:
    """One for each time in the horizon, and for the nearest on either side."""
    if not event.every:
        return [event]
    first = float(_values([event.time], policy)[0])
    earliest = max(math.floor((start - first) / event.every) - 1, 0)
    latest = max(math.floor((policy.end - first) / event.every) + 2, 0)
    if latest - earliest > _MOST_FIRINGS:
        raise IntegrationFailure(f"{event.name} happens more than {_MOST_FIRINGS} times")
    repeats = range(earliest, latest + 1)
    return [replace(event, time=event.time + k * event.every, every=None) for k in repeats]
