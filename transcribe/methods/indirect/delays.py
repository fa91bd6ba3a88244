"""Delayed values, read from the steps one lag of real time earlier: the method of steps, and its transpose.

A state is read at each stage, from the cubic that RK4's stages give across a step. A control is projected
onto the parabolas of the step that reads it. That is the control itself where the grid holds the images of
its edges. Where moving times have parted them, every part of it still counts by its length, so that no
control can hide from the lag between two stages.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg

from transcribe.methods.indirect.choices import Choices
from transcribe.methods.indirect.equations import (
    DENSE,
    RUNGE_KUTTA,
    STAGES,
    driving_names,
    node_names,
    without_stand_ins,
)
from transcribe.methods.indirect.probe import Probe, Triplets, joined, with_suffix
from transcribe.ode.moving_time import following_time, input_data
from transcribe.phases.links import begun_name
from transcribe.statement.expression import ZERO, Expr, compute, names_in, substitute, suffixed, symbol
from transcribe.statement.model import TIME, Model
from transcribe.statement.times import owners_and_ranks, rounding_of

_TERMS = ("#0", "#1", "#2", "#3")  # of the source step's polynomial
_ENDS = ("@start", "@end", "@source start", "@source end")
# Row k: the powers of the parabola whose product with any other integrates to that one's value at stage k.
_KERNELS = np.vander(STAGES, 3, increasing=True) @ linalg.invhilbert(3)
_ROUNDING = 1e-9  # a delayed control so little past its bound is on it, since a root forgives no rounding


@dataclass(frozen=True)
class _Formulas:
    """Of one source step's part in one delayed value. The shares `from` and `to` are of the reading step."""

    clock: Expr
    state: Expr
    control: Expr
    projection: Expr


@lru_cache(maxsize=8)
def _formulas(model: Model) -> _Formulas:
    (clock,) = following_time(without_stand_ins(model), [model.clock])
    start, end, first, last = (suffixed([clock], suffix, model.parameter_names)[0] for suffix in _ENDS)
    early, late = (start + (end - start) * symbol(share) - symbol("#lag") for share in ("#from", "#to"))
    a, b, c, d = map(symbol, _TERMS)
    s = symbol("#share")
    cubic = a + b * s * s * (3 - 2 * s) + s * (1 - s) * (c * (1 - s) - d * s)
    parabola = (1 - 2 * s) * (a * (1 - s) - c * s) + 4 * b * s * (1 - s)

    def at(polynomial: Expr, time: Expr) -> Expr:
        return substitute([polynomial], {s.name: (time - first) / (last - first)})[0]

    # The overlap, as shares of the window. One that nothing cuts may have no length to divide by.
    cut_early, cut_late = symbol("#cut early"), symbol("#cut late")
    low = cut_early * (first - early) / (cut_early * (late - early) + (1 - cut_early))
    high = 1 - cut_late * (late - last) / (cut_late * (late - early) + (1 - cut_late))
    projection = ZERO
    for node, weight in np.transpose(legendre.leggauss(3)).tolist():
        share = low + (high - low) * ((node + 1) / 2)
        kernel = symbol("#k0") + share * (symbol("#k1") + share * symbol("#k2"))
        projection += weight / 2 * kernel * at(parabola, early + (late - early) * share)
    return _Formulas(clock, at(cubic, early), at(parabola, early), (high - low) * projection)


@dataclass(frozen=True, eq=False)
class _Part:
    """The k-th value of `probe` adds to the record at slots[k]."""

    probe: Probe
    slots: np.ndarray


class Reads:
    """The delayed values of every step, which are linear in the record once the times are known."""

    def __init__(
        self, parts: Sequence[_Part], record: np.ndarray, chosen: np.ndarray, needs: np.ndarray, bounds: Any
    ) -> None:
        self._parts, self._chosen, self._bounds = parts, chosen, bounds
        slots, places, weights = joined(
            part.probe.slopes(record, part.slots, tuple(name for name in _TERMS if name in part.probe.places))
            for part in parts
        )
        order = np.argsort(slots, kind="stable")
        self._slots, self._places, self._weights = slots[order], places[order], weights[order]
        given = [part.slots for part in parts if _TERMS[0] not in part.probe.varied]  # a population's
        self._pulled = self._weights * ~np.isin(self._slots, np.concatenate([[-1], *given]))
        self._starts = np.searchsorted(self._slots, np.append(chosen[:, 0], len(record)))
        edges, needs = [0], np.maximum.accumulate(needs)
        while edges[-1] < len(needs):
            edges.append(max(int(np.searchsorted(needs, edges[-1])), edges[-1] + 1))
        self.spans = list(itertools.pairwise(edges))  # of steps that read no state of their own span

    def fill(self, record: np.ndarray, first: int, last: int, target: np.ndarray) -> None:
        """Add the delayed values of these steps to `target`, which is laid out as `record` is."""
        if self._parts:
            own, offset = slice(self._starts[first], self._starts[last]), self._chosen[first, 0]
            values = target[offset : self._chosen[last - 1, -1] + 1].reshape(last - first, -1)
            terms = self._weights[own] * record[self._places[own]]
            values += np.bincount(self._slots[own] - offset, terms, values.size).reshape(values.shape)
            inside = np.clip(values, *self._bounds)
            np.copyto(values, inside, where=np.abs(values - inside) < _ROUNDING)

    def pull(self, adjoint: np.ndarray, first: int, last: int) -> None:
        """The transpose of `fill`: the advanced term of the costates, and of the gradient in a control."""
        own = slice(self._starts[first], self._starts[last])
        np.add.at(adjoint, self._places[own], self._pulled[own] * adjoint[self._slots[own]])

    def slopes(self, record: np.ndarray, timing: bool = False) -> Triplets:
        """∂(delayed values)/∂record. With `timing`, only through the times that are read."""
        through = [tuple(n for n in p.probe.varied if not (timing and n in _TERMS)) for p in self._parts]
        return joined(p.probe.slopes(record, p.slots, n) for p, n in zip(self._parts, through, strict=True))

    def bends(self, record: np.ndarray, adjoint: np.ndarray) -> Triplets:
        return joined(part.probe.bends(record, adjoint[part.slots]) for part in self._parts)


class Delays:
    """`nodes`, `chosen` and `parameters` index the record."""

    def __init__(self, choices: Choices, nodes: np.ndarray, chosen: np.ndarray) -> None:
        model, schedule, stretching = choices.model, choices.schedule, choices.anchors.movable
        self._model, self._schedule = model, schedule
        self.parameters = dict(zip(model.parameter_names, chosen[0, choices.parameter_columns], strict=True))
        self._nodes, self._chosen, self._formulas = nodes, chosen, _formulas(model)
        # With `stretching`, the steps' ends move with z.
        self._mute = [] if stretching else ["t" + suffix for suffix in _ENDS]
        # Whether the places that are read depend on z.
        self.moving = bool(model.forms.delayed) and (stretching or model.clock is not TIME)
        self._slack = 2 * rounding_of(schedule.times[0], schedule.times[-1])
        self._last: Reads | None = None
        names, controls = driving_names(model), {control.name: control for control in model.controls}
        self._columns = {name: 2 + k + len(names) * np.arange(3) for k, name in enumerate(names)}
        self._bounds = np.repeat([[-np.inf], [np.inf]], chosen.shape[1], axis=1)
        for name, (source, _) in model.forms.delayed.items():
            if source in controls:
                self._bounds[:, self._columns[name]] = [[controls[source].lower], [controls[source].upper]]

    @cached_property
    def _clock_data(self) -> list[dict[str, np.ndarray]]:
        """What the clock reads at the start of each step, and at its end."""
        schedule, used = self._schedule, names_in([self._formulas.clock]) - {"t"}
        sides = (schedule.times[:-1], schedule.times[1:])
        data = [input_data(without_stand_ins(self._model), times, schedule.near) for times in sides]
        return [{name: side[name] for name in used & side.keys()} for side in data]

    def reads(self, record: np.ndarray) -> Reads:
        """For the times and the parameters in `record`."""
        if self._last is None or self.moving:
            self._last = self.reads_at(record, STAGES)
        return self._last

    def reads_at(self, record: np.ndarray, shares: np.ndarray) -> Reads:
        """With each step's stages at these shares of it."""
        model, schedule, formulas = self._model, self._schedule, self._formulas
        needs, parts = np.full(len(self._chosen), -1), list[_Part]()
        if not model.forms.delayed:
            return Reads(parts, record, self._chosen, needs, self._bounds)
        known = {name: record[place] for name, place in self.parameters.items()}
        starts, ends = (
            compute([formulas.clock], {**known, **data, "t": record[self._chosen[:, side]]})[0]
            for side, data in enumerate(self._clock_data)
        )
        # Two free times that meet leave the steps between them no length, and nothing to be read.
        live = np.flatnonzero(~(ends - starts <= self._slack))
        live = live if len(live) else schedule.timed
        edges, instant = np.maximum.accumulate(ends[live])[:-1], schedule.kinds != RUNGE_KUTTA
        # At a jump, a step reads its own side: a link the earlier one, and a reading the later.
        aside = np.where(instant[:, None], 1 - 2 * schedule.linking[:, None], 1 - 2 * STAGES) * self._slack
        for name, (source, lag) in model.forms.delayed.items():
            begun = model.inputs[begun_name(lag)](schedule.times[:-1], schedule.near) > 0
            times = starts[:, None] + np.outer(ends - starts, shares) - lag
            found, is_state = np.searchsorted(edges, times + aside), source in model.state_names
            if is_state:
                # A step that has grown longer than the lag extrapolates the one before it.
                found = np.minimum(found, np.searchsorted(live, np.arange(len(found)))[:, None] - 1).clip(0)
                needs = np.maximum(needs, np.where(begun, live[found].max(axis=1), -1))
            steps, stages = np.nonzero(np.repeat((begun & (instant | is_state))[:, None], 3, axis=1))
            data = {"#lag": lag, "#from": shares[stages]}
            formula = formulas.state if is_state else formulas.control
            parts.append(self._part(formula, name, (steps, stages, live[found[steps, stages]]), data))
            if not is_state:
                # A jump that can move must lie in some step, even at its edge, for the gradient to see it.
                last = np.searchsorted(edges, times[:, 2] + self._slack) if self.moving else found[:, 2]
                counts = np.where(begun & ~instant, np.maximum(last - found[:, 0], 0) + 1, 0)
                parts.append(self._projection(name, live, found[:, 0], counts, shares))
        return Reads([part for part in parts if len(part.slots)], record, self._chosen, needs, self._bounds)

    def _projection(
        self, name: str, live: np.ndarray, first: np.ndarray, counts: np.ndarray, shares: np.ndarray
    ) -> _Part:
        """Step k reads counts[k] of the `live` steps, from first[k] on."""
        owner, rank = owners_and_ranks(counts)
        steps, rank, stages = np.tile(owner, 3), np.tile(rank, 3), np.repeat(np.arange(3), len(owner))
        data = {"#lag": self._model.forms.delayed[name][1], "#from": shares[0], "#to": shares[2]}
        data |= {"#cut early": rank > 0, "#cut late": rank < counts[steps] - 1}
        data |= {f"#k{power}": row for power, row in enumerate(_KERNELS[stages].T)}
        return self._part(self._formulas.projection, name, (steps, stages, live[first[steps] + rank]), data)

    def _part(self, formula: Expr, name: str, where: Sequence[np.ndarray], data: dict[str, Any]) -> _Part:
        """What the steps `sources` give to the value of `name` at these `stages` of these `steps`."""
        steps, stages, sources = where
        source, names = self._model.forms.delayed[name][0], node_names(self._model)
        everyone = self._model.population  # an agent's own choice does not move their strategy
        source, mute = everyone.get(source, source), [*self._mute, *(_TERMS if source in everyone else ())]
        if source in self._columns:
            terms = [self._chosen[sources, column] for column in self._columns[source]]
        else:
            terms = [self._nodes[sources, names.index(source)]]
            terms += [self._nodes[sources + 1, names.index(source + suffix)] for suffix in DENSE]
        places = dict(self.parameters)
        for suffix, (own, side) in zip(_ENDS, itertools.product((steps, sources), (0, 1)), strict=True):
            places["t" + suffix] = self._chosen[own, side]
            data = data | with_suffix({key: row[own] for key, row in self._clock_data[side].items()}, suffix)
        probe = Probe(formula, places | dict(zip(_TERMS, terms, strict=False)), data, mute)
        return _Part(probe, self._chosen[steps, self._columns[name][stages]])
