"""The forward sensitivity equations of a model with no controls, for many values of its parameters in turn.

A library's integrator takes each span between two events, free times or steps of a delay in one call. It runs
on a clock of its own, so that one integrator serves all spans of a shape, wherever the parameters put them.
"""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from typing import Any

import casadi as ca
import numpy as np

from transcribe.ode.history import DEGREE, History
from transcribe.ode.integration import Method
from transcribe.ode.kernels import call, graph, symbols
from transcribe.ode.moving_time import following_time, input_data
from transcribe.ode.saltation import Jump, Saltations, Variations, VariedHistory
from transcribe.ode.timeline import ASIDE, IntegrationFailure, Timeline
from transcribe.statement.expression import compute, names_in
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy
from transcribe.statement.times import about_evenly, merged_times, nearest, rounding_of

_LEAST_STEPS = 40  # over the horizon, so that a quiet start does not step over what follows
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
    """Where `stopping`, a step ends at each of `times`.

    With `blur`, a jump at a free time is read as if it took about that long. A search can then take it past
    one of `times`, and does not stall at a cliff.
    """

    def __init__(
        self,
        model: Model,
        times: np.ndarray,
        tolerance: float,
        varied: bool = True,
        stopping: bool = False,
        blur: float = 0.0,
    ) -> None:
        forms = model.forms
        self.names = [*model.state_names, *forms.delayed, *forms.switches]
        self._model, self._times, self._tolerance, self._blur = model, times, tolerance, blur
        self._variations, self._stopping = Variations(model.parameter_names if varied else []), stopping
        self._scale = np.append(1, self._variations.none + _UNSEEN)
        self._inputs = sorted(names_in(model.rates) & model.inputs.keys() - forms.delayed.keys())
        self.moves = bool(forms.switches or names_in(event.time for event in forms.events))
        self._plan: tuple[Timeline, Saltations, list[_Span]] | None = None
        self._flow, self._system = lru_cache(_SHAPES)(self._integrator), cache(self._equations)

    def at(self, values: np.ndarray, method: Method) -> np.ndarray:
        """As (name, value and derivatives, time)."""
        policy = self._policy(values.tolist())
        if self.moves or self._plan is None:
            self._plan = self._planned(policy)
        timeline, saltations, _ = self._plan
        history = VariedHistory(timeline, policy, self._variations) if self._model.forms.delayed else None
        first = self._variations.of([state.initial for state in self._model.states], policy.parameters)
        jumps: list[Jump] = []
        crossed = partial(saltations.crossed, policy=policy, history=history, jumps=jumps)
        table = self._marched(self._plan, values, first, history, crossed, method)
        return sum((jump.blurred(self._times, self._blur) for jump in jumps if self._blur), table)

    def together(self, rows: np.ndarray, method: Method) -> np.ndarray:
        """As (name, row, time). Only where nothing is `varied` and no time `moves`."""
        self._plan = self._plan or self._planned(self._policy(rows[0].tolist()))
        (timeline, saltations, _), policy = self._plan, self._policy(rows.T)
        history = History(timeline.model, policy) if self._model.forms.delayed else None
        initial = [state.initial for state in self._model.states]
        first = compute(initial, {**policy.parameters, "": np.empty(len(rows))})
        firings = {saltations.times[row]: each for row, each in timeline.by_row(saltations.times).items()}

        def crossed(time: float, states: np.ndarray) -> np.ndarray:
            return timeline.fired(firings.get(time, []), states, policy, history)

        return self._marched(self._plan, rows, first, history, crossed, method)

    def _policy(self, values: Iterable[Any]) -> Policy:
        return Policy({}, dict(zip(self._model.parameter_names, values, strict=True)), float(self._times[-1]))

    def _marched(
        self,
        plan: tuple[Timeline, Saltations, list[_Span]],
        values: np.ndarray,
        carried: np.ndarray,
        history: History | None,
        crossed: Callable[[float, np.ndarray], np.ndarray],
        method: Method,
    ) -> np.ndarray:
        (timeline, _, spans), model, times, count = plan, self._model, self._times, len(carried)

        def across(span: _Span, fine: np.ndarray, edges: np.ndarray, delayed: dict[str, Any]) -> np.ndarray:
            span = span if len(edges) == len(span.edges) else self._span(timeline.model, span.times, edges)
            past = np.array([each.coefficients for each in delayed.values()]).transpose(2, 1, 0, 3)
            data = np.hstack([span.data, past.reshape(len(past), -1)])
            return self._follow(replace(span, times=fine, data=data), carried, values, method)

        table = np.zeros((len(self.names), carried.shape[1], len(times)))
        for span in spans:
            carried = crossed(span.times[0], carried)
            if history:
                path = history.advance(span.times, span.edges, partial(across, span), self._tolerance)
            else:
                path = self._follow(span, carried, values, method)
            table[:count, :, span.rows], carried = path[..., span.asked], path[..., -1]
        table[:count, :, -1] = crossed(times[-1], carried)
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
        saltations, model = Saltations(timeline, policy, self._variations), timeline.model
        stops, edges = saltations.times, times if self._stopping else np.empty(0)
        if model.forms.delayed:
            history = History(model, policy)
            stops, edges = history.steps(stops), history.breakpoints(edges)
            # A free time moves every step, whose pieces keep their shape only if they hold none of the times.
            if self.moves:
                edges = np.append(edges, times)
            else:
                edges = about_evenly(merged_times(*stops[[0, -1]], stops, edges), _LEAST_STEPS)
        else:  # the pieces beside a free time hold no other, so their shape does not change with it
            later = np.clip(np.searchsorted(times, saltations.moving), 1, len(times) - 1)
            edges = np.concatenate([edges, model.dates, times[later - 1], times[later]])
        pieces = [merged_times(a, b, edges) for a, b in itertools.pairwise(stops)]
        spans = [self._span(model, merged_times(own[0], own[-1], times, edges), own) for own in pieces]
        return timeline, saltations, spans

    def _span(self, model: Model, times: np.ndarray, edges: np.ndarray) -> _Span:
        widths, whole = np.diff(edges), np.ptp(self._times)
        lengths = np.ceil(_LEAST_STEPS * widths / whole * (1 - 1e-9))  # a step is at most 1 long
        places = np.append(0, np.cumsum(lengths))
        model = replace(model, inputs={name: model.inputs[name] for name in self._inputs})
        inputs = input_data(model, edges[:-1] + widths / 2)
        del inputs["t"]
        data = np.column_stack([edges[:-1], widths, places[:-1], lengths, *inputs.values()])
        slack = rounding_of(self._times[0], self._times[-1])
        rows = slice(*np.searchsorted(self._times, times[[0, -1]] + [-slack, slack]))
        return _Span(times, edges, places, data, rows, nearest(times, self._times[rows]))

    def _follow(self, span: _Span, first: np.ndarray, values: np.ndarray, method: Method) -> np.ndarray:
        grid = np.interp(span.times[1:], span.edges, span.places).round(_DIGITS)
        ends = nearest(span.times, span.edges)
        grid[ends[1:] - 1] = span.places[1:]
        flow = self._flow(tuple(grid.tolist()), tuple(np.diff(ends).tolist()), method, values.shape[:-1])
        start = (first * self._scale).T
        try:
            (reached,) = call(flow, start, values, span.data)
        except RuntimeError:
            raise IntegrationFailure(_FAILURE) from None
        path = np.vstack([start[None], reached.reshape(-1, *start.shape)])
        if not np.isfinite(path).all():
            raise IntegrationFailure(_FAILURE)
        return np.asarray(path.T / self._scale[:, None])

    def _integrator(
        self, grid: tuple[float, ...], groups: tuple[int, ...], method: Method, rows: tuple[int, ...]
    ) -> Any:
        # An implicit method's linear algebra would drown the small derivatives in the states' rounding.
        members = len(self._scale)
        together = members if method.plugin == "erk" else 1
        options = {
            "reltol": self._tolerance / np.sqrt(together),  # the error is a mean over the derivatives too
            "abstol": method.floor,
            "max_step_size": 1.0,
            "max_num_steps": method.steps,
            "control_group_size": list(groups),
        }
        flow = ca.integrator("flow", method.plugin, self._system(together), 0, list(grid), options)
        x, p, u = (ca.MX.sym(name, flow.sparsity_in(name)) for name in ("x0", "p", "u"))
        span = ca.Function("span", [x, p, u], [flow(x0=x, p=p, u=u)["xf"]])
        if rows:
            return self._side_by_side(span, *rows)
        return span if together == members else self._with_forward_mode(span)

    def _side_by_side(self, span: Any, count: int) -> Any:
        """For `count` rows of parameters, each with its own steps. They stand where the derivatives would."""
        terms, (own, pieces) = (DEGREE + 1) * len(self._model.forms.delayed), span.size_in(2)
        x, p = (ca.MX.sym(name, span.size1_in(k), count) for k, name in enumerate("xp"))
        u = ca.MX.sym("u", own + terms * (count - 1), pieces)
        shared, *pasts = ca.vertsplit(u, [0, *(own + terms * k for k in range(-1, count))])
        paths = span.map(count)(x, p, ca.horzcat(*(ca.vertcat(shared, past) for past in pasts)))
        return ca.Function("span", [x, p, u], [ca.vertcat(*ca.horzsplit(paths, span.size2_out(0)))])

    def _with_forward_mode(self, span: Any) -> Any:
        """The derivatives of the integrator's own steps, with the arguments of the sensitivity equations."""
        count, terms = len(self._scale) - 1, (DEGREE + 1) * len(self._model.forms.delayed)
        states, (own, pieces) = span.size1_in(0), span.size_in(2)
        x, p = ca.MX.sym("x", states * (1 + count)), ca.MX.sym("p", count)
        u = ca.MX.sym("u", own + terms * count, pieces)
        given, still = [x[:states], p, u[:own, :]], ca.MX(own - terms, pieces)
        rows = [0, *(own + terms * k for k in range(count + 1))]
        pasts = [ca.vertcat(still, _UNSEEN * each) for each in ca.vertsplit(u, rows)[1:]]
        seeds = [ca.reshape(x[states:], states, count), _UNSEEN * np.eye(count), ca.horzcat(*pasts)]
        path = span(*given)
        moved = ca.horzsplit(span.forward(count)(*given, path, *seeds), path.size2())
        return ca.Function("span", [x, p, u], [ca.densify(ca.vertcat(path, *moved))])

    def _equations(self, members: int) -> dict[str, Any]:
        """Of the states and, with more `members` than one, their derivatives."""
        model, clock = self._model, ca.SX.sym("clock")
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
        past, slopes = ca.reshape(past, y.numel(), members), ca.SX.sym("slopes", x.numel(), members - 1)
        direct = ca.jacobian(rates, p)[:, : members - 1] + ca.jacobian(rates, y) @ past[:, 1:]
        both = ca.horzcat(rates, ca.jacobian(rates, x) @ slopes + _UNSEEN * direct)
        ode = ca.cse(ca.densify(ca.vec(ca.substitute(both, y, past[:, 0]))))
        return {"x": ca.veccat(x, slopes), "p": p, "u": ca.veccat(piece, u, powers), "t": clock, "ode": ode}
