"""How the derivatives of the states in the parameters jump, at an event and at a time that is free.

A quantity is carried as its value followed by its derivatives. Where an instant τ moves, the derivatives s
become s + f τ' along it, pass through the events, and lose f τ' again with the rates f that hold afterwards.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from typing import Any

import numpy as np

from transcribe.ode.history import History
from transcribe.ode.timeline import ASIDE, Firing, Timeline
from transcribe.statement.calculus import gradient
from transcribe.statement.expression import Expr, compute, names_in
from transcribe.statement.forms import Event
from transcribe.statement.policy import Policy
from transcribe.statement.times import merged_times, nearest, rounding_of


@lru_cache(maxsize=256)
def _with_gradients(expressions: tuple[Expr, ...]) -> tuple[list[str], list[Expr]]:
    names = sorted(names_in(expressions))
    return names, [each for one in expressions for each in (one, *gradient(one, names))]


class Variations:
    """The chain rule, for the parameters that are `varied`."""

    def __init__(self, varied: Sequence[str]) -> None:
        self._units, self.none = dict(zip(varied, np.eye(len(varied)), strict=True)), np.zeros(len(varied))

    def of(
        self, expressions: Sequence[Expr], values: Mapping[str, Any], slopes: Mapping[str, Any] | None = None
    ) -> np.ndarray:
        """As (expression, value and derivatives, …). `slopes` are of the other names that vary."""
        names, parts = _with_gradients(tuple(expressions))
        table = compute(parts, values)
        table = table.reshape(len(expressions), 1 + len(names), *table.shape[1:])
        known = {**self._units, **(slopes or {})}
        rows = np.reshape([known.get(name, self.none) for name in names], (len(names), len(self.none)))
        moving = rows.any(axis=1)  # the slope in any other name may be infinite
        moved = np.einsum("en...,np->ep...", table[:, 1:][:, moving], rows[moving])
        return np.concatenate([table[:, :1], moved], axis=1)


class VariedHistory(History):
    """Its members are the value and the derivatives."""

    _JUDGED = slice(1)

    def __init__(self, timeline: Timeline, policy: Policy, variations: Variations) -> None:
        super().__init__(timeline.model, policy)
        self._variations = variations

    def stated(self, source: str, times: np.ndarray) -> np.ndarray:
        known = {**self._policy.parameters, "t": times}
        return np.asarray(self._variations.of([self._model.forms.histories[source]], known)[0])


@dataclass(frozen=True, eq=False)
class Jump:
    """`rise` is (name, value and derivatives), of the states, the delayed values and the switches."""

    time: float
    pace: np.ndarray  # the derivatives of the time
    rise: np.ndarray

    def blurred(self, times: np.ndarray, width: float) -> np.ndarray:
        """What is added at `times`, if it takes about `width`."""
        curve = np.tanh((times - self.time) / width)
        happened = times >= self.time - rounding_of(times[0], times[-1])
        added = self.rise[..., None] * ((1 + curve) / 2 - happened)
        added[:, 1:] -= np.outer(self.rise[:, 0], self.pace)[..., None] * (1 - curve**2) / (2 * width)
        return np.asarray(added)


@dataclass
class _Change:
    """What happens at one instant, and moves as one."""

    events: list[Firing] = field(default_factory=list)
    names: list[str] = field(default_factory=list)  # the switches and delayed values that step


class Saltations:
    """At one instant the fixed times come first, and then each free one."""

    def __init__(self, timeline: Timeline, policy: Policy, variations: Variations) -> None:
        self._timeline, self._variations = timeline, variations
        model, forms = timeline.model, timeline.model.forms
        found: list[tuple[float, Expr, Event | str]] = [(t, e.time, e) for t, e in timeline.firings]
        found += [(timeline.moments[time], time, name) for name, time in forms.switches.items()]
        found += [
            (time + lag, event.time, name)
            for time, event in timeline.firings
            for name, (source, lag) in forms.delayed.items()
            if source in event.sets and not event.time.is_number
        ]
        found = [each for each in found if model.start <= each[0] <= policy.end]
        self.times = merged_times(model.start, policy.end, [time for time, _, _ in found])
        self.moving = [time for time, when, _ in found if not when.is_number]
        paces = variations.of([when for _, when, _ in found], policy.parameters)[:, 1:]
        self._changes: dict[float, dict[tuple[float, ...], _Change]] = {}
        for (time, _, what), pace in zip(found, paces, strict=True):
            changes = self._changes.setdefault(float(self.times[nearest(self.times, time)]), {})
            change = changes.setdefault(tuple(pace), _Change())
            if isinstance(what, str):
                change.names.append(what)
            else:
                change.events.append((time, what))

    def crossed(
        self, time: float, carried: np.ndarray, policy: Policy, history: History | None, jumps: list[Jump]
    ) -> np.ndarray:
        """`carried` is (state, value and derivatives) just before `time`. What moves is added to `jumps`."""
        if time not in self._changes:
            return carried
        model, changes, carried = self._timeline.model, self._changes[time], carried.copy()
        aside, waiting = ASIDE * (policy.end - model.start), set[str]()
        waiting.update(*(change.names for pace, change in changes.items() if any(pace)))

        @cache
        def given(side: int) -> dict[str, Any]:
            delayed = history.delayed(time, time + side * aside) if history else {}
            found = policy.values(model, time, time + side * aside)
            return found | {name: each[0] for name, each in delayed.items()}

        def drift(pace: np.ndarray) -> np.ndarray:
            values = given(1) | {name: given(-1)[name] for name in waiting}
            values |= dict(zip(model.state_names, carried[:, 0], strict=True))
            return np.outer(compute(model.rates, values), pace)

        for key, change in sorted(changes.items(), key=lambda each: any(each[0])):
            pace = np.array(key)
            carried[:, 1:] += drift(pace) if pace.any() else 0
            before = carried.copy()
            for firing in change.events:
                self._fire(firing, pace, carried, policy, history)
            waiting -= {*change.names}
            if pace.any():
                others = [*model.forms.delayed, *model.forms.switches]
                steps = [given(1)[n] - given(-1)[n] if n in change.names else 0 for n in others]
                rise = np.vstack([carried - before, np.outer(steps, np.append(1, 0 * pace))])
                jumps.append(Jump(time, pace, rise))
                carried[:, 1:] -= drift(pace)
        return carried

    def _fire(
        self, firing: Firing, pace: np.ndarray, carried: np.ndarray, policy: Policy, history: History | None
    ) -> None:
        time, event = firing
        model, read = self._timeline.model, names_in(event.sets.values())
        values = self._timeline.read_by(time, event, policy, history)
        slopes = {name: pace * model.inputs[name].slope(time) for name in read & model.inputs.keys()}
        varied = dict(zip(model.state_names, carried, strict=True))
        if history and (delayed := read & model.forms.delayed.keys()):
            lately = history.signals(time - np.array([ASIDE * (policy.end - model.start), 0]))
            for name in delayed:
                rate = replace(lately[name], coefficients=lately[name].coefficients[0]).slope(time)
                varied[name] = values[name] + np.append(0, pace * rate)
        values = {name: value for name, value in values.items() if name in read}
        values |= {name: each[0] for name, each in varied.items()}
        slopes |= {name: each[1:] for name, each in varied.items()} | {"t": pace}
        rows = [model.state_names.index(name) for name in event.sets]
        carried[rows] = self._variations.of([*event.sets.values()], values, slopes)
