"""Schedules of levels: those near a given one, and roundings of a relaxed control."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from transcribe.statement.model import Model
from transcribe.statement.policy import Policy
from transcribe.statement.signal import Signal

_ROUNDING = 1e-9  # of a max_change
_ON_LEVEL = 1e-3  # of the gap between two: a barrier leaves a relaxed control this far off
_SWAP_REACH = 60  # periods


class Timetable:
    """A schedule is a row of indices into the levels: each control's periods, one control after another."""

    def __init__(self, model: Model) -> None:
        self.controls = [control for control in model.controls if control.levels]
        self.edges = [model.hold_edges(control, model.end.guess) for control in self.controls]
        ends = np.cumsum([0, *(len(edges) - 1 for edges in self.edges)]).tolist()
        self.spans = [slice(first, last) for first, last in itertools.pairwise(ends)]
        self.counts = np.repeat([len(control.levels) for control in self.controls], np.diff(ends))
        self.starts = np.concatenate([edges[:-1] for edges in self.edges])
        self._parts = list(zip(self.controls, self.edges, self.spans, strict=True))

    def values(self, schedules: np.ndarray) -> np.ndarray:
        parts = [np.take(control.levels, schedules[..., span]) for control, _, span in self._parts]
        return np.concatenate(parts, axis=-1)

    def policy(self, schedule: np.ndarray, rest: Policy) -> Policy:
        values, controls = self.values(schedule), dict(rest.controls)
        for c, edges, span in self._parts:
            controls[c.name] = replace(Signal.steps(edges, values[span]), lower=c.lower, upper=c.upper)
        return replace(rest, controls=controls)

    def signals(self, schedules: np.ndarray) -> dict[str, Signal]:
        """Many schedules at once, along the first axis of each control's coefficients."""
        values = np.asfortranarray(self.values(schedules))
        return {c.name: Signal(edges, values[:, span, None]) for c, edges, span in self._parts}

    def nearest(self, policy: Policy) -> np.ndarray:
        return np.round(self.places(policy)).astype(np.int8)

    def places(self, policy: Policy) -> np.ndarray:
        """Where each period's value lies among the levels, as an index with a fraction."""
        places = []
        for control, edges, _ in self._parts:
            values = policy.controls[control.name]((edges[:-1] + edges[1:]) / 2)
            places.append(np.interp(values, control.levels, np.arange(len(control.levels))))
        return np.concatenate(places)

    def allowed(self, schedules: np.ndarray) -> np.ndarray:
        """The distinct ones that keep to each max_change."""
        schedules = np.unique(schedules.astype(np.int8), axis=0)
        values, kept = self.values(schedules), np.ones(len(schedules), dtype=bool)
        for control, _, span in self._parts:
            if control.max_change is not None:
                largest = np.abs(np.diff(values[:, span])).max(axis=1, initial=0)
                kept &= largest <= control.max_change * (1 + _ROUNDING)
        return schedules[kept]

    def roundings(self, relaxed: Policy, draws: int, random: np.random.Generator) -> np.ndarray:
        """Nearest, up and down; by sum-up rounding; constant ones; and drawn ones."""
        places = self.places(relaxed)
        found = [np.round(places), np.ceil(places - _ON_LEVEL), np.floor(places + _ON_LEVEL)]
        for offset in (0.5, 0.9, 0.1):
            totals = [np.floor(np.cumsum(places[span]) + offset) for span in self.spans]
            found.append(np.concatenate([np.diff(total, prepend=0) for total in totals]))
        found += [np.full(len(places), level) for level in range(self.counts.max())]
        drawn = np.floor(places + random.uniform(size=(draws, len(places))))
        return self.allowed(np.clip(np.vstack([*found, drawn]), 0, self.counts - 1))

    def neighbours(self, schedule: np.ndarray, reach: int = _SWAP_REACH) -> np.ndarray:
        """One period changed, two swapped, or a stretch of them shifted by one or changed together."""
        found = [schedule]

        def add(places: slice | list[int], levels: np.ndarray | int) -> None:
            found.append(schedule.copy())
            found[-1][places] = levels

        for span in self.spans:
            own, levels = range(span.start, span.stop), range(self.counts[span.start])
            changes = [span.start, *(k for k in own[1:] if schedule[k] != schedule[k - 1]), span.stop]
            for k, level in itertools.product(own, levels):
                add([k], level)
            for a, b in itertools.combinations(own, 2):
                if b - a <= reach and schedule[a] != schedule[b]:
                    add([a, b], schedule[[b, a]])
            for (a, b), level in itertools.product(itertools.pairwise(changes), levels):
                add(slice(a, b), level)
            for a, b in itertools.combinations(changes, 2):
                if np.searchsorted(changes, b) - np.searchsorted(changes, a) <= reach + 1:
                    for side in (-1, 1):
                        add(slice(a, b), np.roll(schedule[a:b], side))
        return self.allowed(np.array(found))

    def blocks(self, schedule: np.ndarray, most: int) -> Iterator[np.ndarray]:
        """Every schedule that differs only within a run of periods: overlapping runs, with `most` in each."""
        order, first = np.argsort(self.starts, kind="stable"), 0
        while True:
            log_sizes = np.cumsum(np.log(self.counts[order[first:]]))
            width = max(int(np.searchsorted(log_sizes, np.log(most) + _ROUNDING)), 1)
            places = order[first : first + width]
            found = np.tile(schedule.astype(np.int8), (np.prod(self.counts[places]), 1))
            found[:, places] = np.indices(self.counts[places].tolist(), dtype=np.int8).reshape(width, -1).T
            yield self.allowed(found)
            if first + width >= len(order):
                return
            first += max(width // 2, 1)
