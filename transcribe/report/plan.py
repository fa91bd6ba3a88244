"""The plan in words: each control's arcs or its value in each hold, and the times that were chosen."""

from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np

from transcribe.records.record import Record
from transcribe.report.dates import When
from transcribe.report.markup import Paragraph, Table, Text
from transcribe.statement.expression import compute
from transcribe.statement.model import Control, Model
from transcribe.statement.problem import model_of
from transcribe.statement.signal import SWITCH, Signal
from transcribe.statement.times import merged_times

_CELLS = 2000
_BLIP = 2e-3  # of the horizon: a shorter arc counts only if jumps or the horizon end it
_SAME = 2e-3  # of a control's size: values this near are told as one
_FEW_STEPS, _MOST_HOLDS = 6, 60  # between these, a terminal lists a value a hold
_MOST_ARCS = {False: 8, True: 120}  # in a terminal, and in full
_MOST_CONTROLS = {False: 6, True: 40}


@dataclass(frozen=True)
class Arc:
    first: float
    last: float
    text: str


class _Course:
    """One control over the horizon."""

    def __init__(self, control: Control, signal: Signal, when: When) -> None:
        self.control, self.when = control, when
        self.signal = replace(signal, lower=control.lower, upper=control.upper)
        self.size = float(np.abs(signal.coefficients[:, 0]).max())
        self.range = control.upper - control.lower if control.bounded else 0.0

    def sides(self, values: np.ndarray) -> np.ndarray:
        """-1 at the lower bound, 1 at the upper, and 0 between."""
        upper = np.abs(values - self.control.upper) < np.abs(values - self.control.lower)
        return np.where(self.signal.rests(values), np.where(upper, 1, -1), 0)

    def value(self, value: float) -> str:
        for bound in (self.control.lower, self.control.upper, 0.0):
            if abs(value - bound) <= 3e-4 * self.size or abs(value - bound) < 1e-8 * self.range:
                return f"{bound:z.6g}"
        return f"{value:z.6g}" if self.control.levels else f"{float(f'{value:z.3g}'):.6g}"

    def holds(self, model: Model) -> list[Arc]:
        when = self.when
        edges = np.array([when.start, *model.hold_times(self.control, when.end), when.end])
        values = self.signal((edges[:-1] + edges[1:]) / 2)
        return [Arc(a, b, self.value(value)) for (a, b), value in zip(pairwise(edges), values, strict=True)]

    def arcs(self) -> list[Arc]:
        start, end, signal = self.when.start, self.when.end, self.signal
        edges = merged_times(start, end, signal.edges, np.linspace(start, end, _CELLS + 1))
        middles = (edges[:-1] + edges[1:]) / 2
        values = signal(middles)
        sides = self.sides(values)
        steps = np.abs(signal(edges[1:-1], middles[1:]) - signal(edges[1:-1], middles[:-1]))
        jumps = np.concatenate([[True], steps > SWITCH * max(np.ptp(values), _SAME * self.size), [True]])
        cuts = np.flatnonzero(jumps | np.pad(np.diff(sides) != 0, 1)).tolist()
        kept: list[tuple[int, int, int]] = []
        for a, b in pairwise(cuts):
            blip = edges[b] - edges[a] < _BLIP * (end - start) and not (jumps[a] and jumps[b])
            if kept and (blip or (sides[a] == kept[-1][2] and (sides[a] or not jumps[a]))):
                kept[-1] = (kept[-1][0], b, kept[-1][2])
            elif not blip:
                kept.append((a if kept else 0, b, sides[a]))
        arcs = []
        for a, b, side in kept or [(0, len(middles), 0)]:
            ends = signal(edges[[a, b]], middles[[a, b - 1]])
            bound = self.control.upper if side > 0 else self.control.lower
            resting = f"{bound:z.6g}, its {'max' if side > 0 else 'min'}"
            text = resting if side else self._between(middles[a:b], values[a:b], *ends)
            arcs.append(Arc(edges[a], edges[b], text))
        return arcs

    def _between(self, times: np.ndarray, values: np.ndarray, first: float, last: float) -> str:
        margin, begins, ends = _SAME * self.size, self._end(first), self._end(last)
        if np.ptp(values) <= margin:
            return self.value(float(np.median(values)))
        turns = [(int(np.argmax(values)), "up")] * bool(values.max() > max(first, last) + 5 * margin)
        turns += [(int(np.argmin(values)), "down")] * bool(values.min() < min(first, last) - 5 * margin)
        mean = f"; mean {self.value(float(np.average(values, weights=np.gradient(times))))}"
        if not turns:
            return f"{'rises' if last > first else 'falls'} from {begins} to {ends}{mean}"
        told = [f"{way} to {self.value(values[k])} ({self.when(times[k])})" for k, way in sorted(turns)]
        return f"from {begins} {', '.join(told)}, then to {ends}{mean}"

    def _end(self, value: float) -> str:
        """An arc that leaves a bound is found a little way off it."""
        bounds = (self.control.lower, self.control.upper)
        return self.value(next((b for b in bounds if abs(value - b) < 5 * _SAME * self.size), value))


def _merged(arcs: list[Arc]) -> list[Arc]:
    alike = [list(run) for _, run in groupby(arcs, lambda arc: arc.text)]
    return [replace(run[0], last=run[-1].last) for run in alike]


def _choices(record: Record, model: Model, when: When) -> list[list[str]]:
    rows = []
    for free in model.parameters:
        value = record.parameters[free.name]
        near = 1e-6 * (free.upper - free.lower if np.isfinite(free.upper - free.lower) else abs(free.guess))
        at_min, at_max = value - free.lower <= near, free.upper - value <= near
        side = ", its min" if at_min else ", its max" if at_max else ""
        rows.append([free.name, "", f"{value:z.5g}{side}"])
    chosen = [("a switch", time) for time in model.forms.switches.values() if not time.is_number]
    chosen += [(e.name.removeprefix("events."), e.time) for e in model.forms.events if not e.time.is_number]
    times = compute([time for _, time in chosen], record.parameters)
    moments = sorted({(time, name) for time, (name, _) in zip(times, chosen, strict=True)})
    rows += [[name, when(time), ""] for time, name in moments if when.start <= time <= when.end]
    return rows + [["the end", when(when.end), ""]] * model.end.free


def plan_blocks(record: Record, full: bool) -> list[Text]:
    """In full for a page, and otherwise in a few lines."""
    model, when = model_of(record.problem), When.of(record)
    rows, listed, most = [], [], _MOST_ARCS[full]
    controls = [control for control in model.controls if control.name in record.controls]
    for control in controls[: _MOST_CONTROLS[full]]:
        course = _Course(control, record.controls[control.name], when)
        holds = course.holds(model) if control.hold else []
        arcs = _merged(holds)
        if not full and len(arcs) > _FEW_STEPS and len(holds) <= _MOST_HOLDS:
            every = f"every {control.hold:g} {'days' if when.origin else 'units of time'}"
            values = ", ".join(arc.text for arc in holds)
            listed.append(Paragraph(f"{control.name}, {every} from {when(when.start)}: {values}", wraps=True))
            continue
        arcs = arcs if 0 < len(arcs) <= most else course.arcs()
        if len(arcs) > most:
            arcs[most - 1 :] = [Arc(arcs[most - 1].first, when.end, f"{len(arcs) - most + 1} more arcs")]
        rows += [[control.name * (k == 0), when.span(a.first, a.last), a.text] for k, a in enumerate(arcs)]
    choices = _choices(record, model, when)
    rows += choices[: 2 * most]
    left = max(len(controls) - _MOST_CONTROLS[full], 0) + len(choices[2 * most :])
    table = [Table(["choice", "when", "value"], rows).without_blank_columns()] if rows else []
    return [*listed, *table, *[Paragraph(f"The record has {left} more.")] * bool(left)]
