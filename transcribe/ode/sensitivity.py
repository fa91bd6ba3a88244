"""The forward sensitivity equations of a model with no controls, for many values of its parameters in turn.

A library's integrator takes each span between two events, free times or steps of a delay in one call. It runs
on a clock of its own, so that one integrator serves all spans of a shape, wherever the parameters put them.
"""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from transcribe.ode.history import DEGREE, History
from transcribe.ode.kernels import graph, quietly, symbols
from transcribe.ode.moving_time import following_time, input_data
from transcribe.ode.saltation import Saltations, Variations, VariedHistory
from transcribe.ode.timeline import ASIDE, IntegrationFailure, Timeline
from transcribe.statement.expression import names_in
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy
from transcribe.statement.signal import Signal
from transcribe.statement.times import merged_times, nearest, rounding_of

_LEAST_STEPS = 40  # over the horizon, so that a quiet start does not step over what follows
# Steps over the horizon. An explicit method that needs more has met a stiff model, or an absurd guess.
_EXPLICIT, _IMPLICIT = ("erk", 2000), ("rosenbrock", 4000)
_SHARE = 8  # one gap between two times may take this many times its share of those
_FLOOR = 1e-9  # of the least initial state, times the tolerance: an epidemic can regrow from little
_UNSEEN = 2.0**-200  # the derivatives are carried this much smaller, so that only the states set the steps
_SHAPES = 256  # of spans, whose integrators are kept
_DIGITS = 11  # of the clock: shapes that differ by rounding are one
_FAILURE = "the derivatives in the parameters cannot be integrated"


@dataclass(frozen=True, eq=False)
class _Span:
    """The equations are smooth between two `edges`, which are at `places` on the integrator's clock."""

    times: np.ndarray
    edges: np.ndarray
    places: np.ndarray
    data: np.ndarray  # one row a piece
    rows: slice  # of the times that were asked for
    asked: np.ndarray  # where those are in `times`


class Sensitivities:
    """Steps end at each of `features`. With `persist`, each gap may take the steps of a whole horizon."""

    def __init__(
        self,
        model: Model,
        times: np.ndarray,
        tolerance: float,
        varied: bool = True,
        features: ArrayLike = (),
        persist: bool = False,
    ) -> None:
        forms = model.forms
        self.names = [*model.state_names, *forms.delayed, *forms.switches]
        self._model, self._times, self._tolerance, self._features = model, times, tolerance, features
        self._variations = Variations(model.parameter_names if varied else [])
        self._scale = np.append(1, self._variations.none + _UNSEEN)
        self._share = 1 if persist else min(1, _SHARE * np.diff(times).max() / np.ptp(times))
        self._inputs = sorted(names_in(model.rates) & model.inputs.keys() - forms.delayed.keys())
        self._moves = bool(forms.switches or names_in(event.time for event in forms.events))
        self._plan: tuple[Timeline, Saltations, list[_Span]] | None = None
        self._flow = lru_cache(_SHAPES)(self._integrator)

    def at(self, values: np.ndarray, stiff: bool) -> np.ndarray:
        """As (name, value and derivatives, time). `stiff` chooses the implicit method."""
        model, times, count = self._model, self._times, len(self._model.states)
        policy = Policy({}, dict(zip(model.parameter_names, values.tolist(), strict=True)), float(times[-1]))
        if self._moves or self._plan is None:
            self._plan = self._planned(policy)
        timeline, jumps, spans = self._plan
        history = VariedHistory(timeline, policy, self._variations) if model.forms.delayed else None

        def across(
            span: _Span, fine: np.ndarray, edges: np.ndarray, delayed: dict[str, Signal]
        ) -> np.ndarray:
            span = span if len(edges) == len(span.edges) else self._span(timeline.model, span.times, edges)
            past = [each.coefficients.swapaxes(0, 1).reshape(len(edges) - 1, -1) for each in delayed.values()]
            return self._followed(span, fine, carried, values, np.hstack([span.data, *past]), stiff)

        carried = self._variations.of([state.initial for state in model.states], policy.parameters)
        table = np.zeros((len(self.names), carried.shape[1], len(times)))
        for span in spans:
            carried = jumps.crossed(span.times[0], carried, policy, history)
            if history:
                path = history.advance(span.times, span.edges, partial(across, span), self._tolerance)
            else:
                path = self._followed(span, span.times, carried, values, span.data, stiff)
            table[:count, :, span.rows], carried = path[..., span.asked], path[..., -1]
        table[:count, :, -1] = jumps.crossed(policy.end, carried, policy, history)
        later = times + ASIDE * np.ptp(times) if model.forms else times
        for row, each in enumerate(history.delayed(times, later).values() if history else (), count):
            table[row] = each
        for row, name in enumerate(model.forms.switches, count + len(model.forms.delayed)):
            table[row, 0] = timeline.model.inputs[name](times, later)
        if not np.isfinite(table).all():
            raise IntegrationFailure(_FAILURE)
        return table

    def _planned(self, policy: Policy) -> tuple[Timeline, Saltations, list[_Span]]:
        timeline, times = Timeline.of(self._model, policy), self._times
        jumps, model = Saltations(timeline, policy, self._variations), timeline.model
        stops, edges = jumps.times, merged_times(model.start, policy.end, model.dates, self._features)
        if model.forms.delayed:  # all pieces then have one shape
            history = History(model, policy)
            stops, edges = history.steps(stops), np.append(history.breakpoints(edges), times)
        else:  # the pieces beside a free time hold no other, so their shape does not change with it
            later = np.clip(np.searchsorted(times, jumps.moving), 1, len(times) - 1)
            edges = np.concatenate([edges, times[later - 1], times[later]])
        pairs = itertools.pairwise(stops)
        spans = [
            self._span(model, merged_times(a, b, times, edges), merged_times(a, b, edges)) for a, b in pairs
        ]
        return timeline, jumps, spans

    def _span(self, model: Model, times: np.ndarray, edges: np.ndarray) -> _Span:
        widths, whole = np.diff(edges), np.ptp(self._times)
        lengths = np.ceil(_LEAST_STEPS * widths / whole * (1 - 1e-9))  # a step is at most 1 long
        places = np.append(0, np.cumsum(lengths))
        inputs = input_data(
            replace(model, inputs={n: model.inputs[n] for n in self._inputs}), edges[:-1] + widths / 2
        )
        del inputs["t"]
        data = np.column_stack([edges[:-1], widths, places[:-1], lengths, *inputs.values()])
        slack = rounding_of(self._times[0], self._times[-1])
        rows = slice(*np.searchsorted(self._times, times[[0, -1]] + [-slack, slack]))
        return _Span(times, edges, places, data, rows, nearest(times, self._times[rows]))

    def _followed(
        self,
        span: _Span,
        times: np.ndarray,
        first: np.ndarray,
        values: np.ndarray,
        data: np.ndarray,
        stiff: bool,
    ) -> np.ndarray:
        grid = np.interp(times[1:], span.edges, span.places).round(_DIGITS)
        ends = nearest(times, span.edges)
        grid[ends[1:] - 1] = span.places[1:]
        buffer, trigger = self._flow(tuple(grid.tolist()), tuple(np.diff(ends).tolist()), stiff).buffer()
        path = np.full((len(times), *first.shape), np.nan)
        path[0] = first * self._scale
        arguments = [np.ascontiguousarray(each, dtype=float) for each in (path[0], values, data)]
        for index, argument in enumerate(arguments):
            if argument.size:
                buffer.set_arg(index, argument.data)
        buffer.set_res(0, path[1:].data)
        try:
            with quietly():
                trigger()
        except RuntimeError:
            raise IntegrationFailure(_FAILURE) from None
        if buffer.ret() or not np.isfinite(path).all():
            raise IntegrationFailure(_FAILURE)
        return np.asarray(path / self._scale).transpose(1, 2, 0)

    def _integrator(self, grid: tuple[float, ...], groups: tuple[int, ...], stiff: bool) -> Any:
        (plugin, steps), sizes = _IMPLICIT if stiff else _EXPLICIT, np.abs(self._model.initial_guess)
        options = {
            "reltol": self._tolerance / np.sqrt(len(self._scale)),  # the error is a mean over derivatives too
            "abstol": self._tolerance * _FLOOR * sizes[sizes > 0].min(initial=1),
            "max_step_size": 1.0,
            "max_num_steps": int(steps * self._share) + _LEAST_STEPS,
            "control_group_size": list(groups),
        }
        flow = ca.integrator("flow", plugin, self._system, 0, list(grid), options)
        x, p, u = (ca.MX.sym(name, flow.sparsity_in(name)) for name in ("x0", "p", "u"))
        return ca.Function("span", [x, p, u], [flow(x0=x, p=p, u=u)["xf"]])

    @cached_property
    def _system(self) -> dict[str, Any]:
        model, members, clock = self._model, len(self._scale), ca.SX.sym("clock")
        model = replace(model, inputs={name: model.inputs[name] for name in self._inputs})
        (x, states), (p, parameters) = symbols(model.state_names), symbols(model.parameter_names)
        (y, delayed), (u, inputs) = symbols([*model.forms.delayed]), symbols([*input_data(model, 0.0)][1:])
        start, width, place, length = ca.vertsplit(piece := ca.SX.sym("piece", 4))
        progress = (clock - place) / length
        known = states | parameters | delayed | inputs | {"t": start + width * progress}
        rates = width / length * graph(following_time(model, model.rates), known)
        powers = ca.SX.sym("powers", DEGREE + 1, members * y.numel())
        past = ca.SX.zeros(1, powers.size2())
        for power in reversed(ca.vertsplit(powers)):
            past = past * (2 * progress - 1) + power
        past, slopes = ca.reshape(past, members, y.numel()).T, ca.SX.sym("slopes", x.numel(), members - 1)
        direct = ca.jacobian(rates, p)[:, : members - 1] + ca.jacobian(rates, y) @ past[:, 1:]
        both = ca.horzcat(rates, ca.jacobian(rates, x) @ slopes + _UNSEEN * direct)
        return {
            "x": ca.vec(ca.horzcat(x, slopes).T),
            "p": p,
            "u": ca.veccat(piece, u, powers),
            "t": clock,
            "ode": ca.cse(ca.densify(ca.vec(ca.substitute(both, y, past[:, 0]).T))),
        }
