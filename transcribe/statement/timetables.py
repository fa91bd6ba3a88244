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

    def values(self, schedules: np.ndarray) -> np.ndarray:
        pairs = zip(self.controls, self.spans, strict=True)
        return np.concatenate(
            [np.take(control.levels, schedules[..., span]) for control, span in pairs], axis=-1
        )

    def policy(self, schedule: np.ndarray, rest: Policy) -> Policy:
        values, triples = self.values(schedule), zip(self.controls, self.edges, self.spans, strict=True)
        signals = {
            c.name: replace(Signal.steps(edges, values[span]), lower=c.lower, upper=c.upper)
            for c, edges, span in triples
        }
        return replace(rest, controls={**rest.controls, **signals})

    def signals(self, schedules: np.ndarray) -> dict[str, Signal]:
        """Many schedules at once, along the first axis of each control's coefficients."""
        values = np.asfortranarray(self.values(schedules))
        triples = zip(self.controls, self.edges, self.spans, strict=True)
        return {c.name: Signal(edges, values[:, span, None]) for c, edges, span in triples}

    def nearest(self, policy: Policy) -> np.ndarray:
        return np.round(self.places(policy)).astype(np.int8)

    def places(self, policy: Policy) -> np.ndarray:
        """Where each period's value lies among the levels, as an index with a fraction."""
        return np.concatenate(
            [
                np.interp(
                    policy.controls[control.name]((edges[:-1] + edges[1:]) / 2),
                    control.levels,
                    np.arange(len(control.levels)),
                )
                for control, edges in zip(self.controls, self.edges, strict=True)
            ]
        )

    def allowed(self, schedules: np.ndarray) -> np.ndarray:
        """The distinct ones that keep to each max_change."""
        schedules = np.unique(schedules.astype(np.int8), axis=0)
        values, kept = self.values(schedules), np.ones(len(schedules), dtype=bool)
        for control, span in zip(self.controls, self.spans, strict=True):
            if control.max_change is not None:
                kept &= np.abs(np.diff(values[:, span])).max(axis=1, initial=0) <= control.max_change * (
                    1 + _ROUNDING
                )
        return schedules[kept]

    def roundings(self, relaxed: Policy, draws: int, random: np.random.Generator) -> np.ndarray:
        """Nearest, up and down; by sum-up rounding; constant ones; and drawn ones."""
        places = self.places(relaxed)
        found = [np.round(places), np.ceil(places - _ON_LEVEL), np.floor(places + _ON_LEVEL)]
        for offset in (0.5, 0.9, 0.1):
            found.append(
                np.concatenate(
                    [np.diff(np.floor(np.cumsum(places[span]) + offset), prepend=0) for span in self.spans]
                )
            )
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
            own = range(span.start, span.stop)
            changes = [span.start, *(k for k in own[1:] if schedule[k] != schedule[k - 1]), span.stop]
            for k, level in itertools.product(own, range(self.counts[span.start])):
                add([k], level)
            for a, b in itertools.combinations(own, 2):
                if b - a <= reach and schedule[a] != schedule[b]:
                    add([a, b], schedule[[b, a]])
            for (a, b), level in itertools.product(
                itertools.pairwise(changes), range(self.counts[span.start])
            ):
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
            width = max(
                int(np.searchsorted(np.cumsum(np.log(self.counts[order[first:]])), np.log(most) + _ROUNDING)),
                1,
            )
            places = order[first : first + width]
            found = np.tile(schedule.astype(np.int8), (np.prod(self.counts[places]), 1))
            found[:, places] = np.indices(self.counts[places].tolist(), dtype=np.int8).reshape(width, -1).T
            yield self.allowed(found)
            if first + width >= len(order):
                return
            first += max(width // 2, 1)
