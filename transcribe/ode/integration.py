"""The simulator: adaptive integration of a statement as it is written, under a given policy.

It stops at each event, and follows delays by the method of steps, with the past kept as dense output.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from transcribe.ode.extrapolation import sweep, swept
from transcribe.ode.history import History
from transcribe.ode.kernels import call, graph, lifted, quietly, symbols
from transcribe.ode.run import ASIDE, Run
from transcribe.ode.timeline import IntegrationFailure, Timeline
from transcribe.ode.timing import resolving_times
from transcribe.statement.calculus import gradient
from transcribe.statement.definedness import undefined
from transcribe.statement.expression import ZERO, Expr, compute, substitute, symbol
from transcribe.statement.forms import Event
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy
from transcribe.statement.signal import Signal
from transcribe.statement.times import divided, merged_times

_TOLERANCE = 1e-11  # a hundredth of the finest violation that is judged, and still well above rounding
_SKETCH_TOLERANCE = 1e-7  # far under a first mesh's own error
_FLOOR = 1e-30  # the first absolute tolerance: tiny, because an epidemic can regrow from anything
_CREDIT = (
    1e-5  # of an integral's size, to start from. From zero, its integrand's rounding would count as error
)
_BASE = 4  # segments in each nested call: a flat chain of thousands is slow to build
_NARROWING = 8  # of the stretch that is tried, while closing in on the segment that fails
_PEAK_ROWS, _PEAK_PARTS = 401, 4  # over the horizon, and in each piece of a control, where a peak is sought
_SUMMITS, _CLOSER, _ZOOMS = 12, 33, 3  # each zoom leaves a 250th of the error in a peak's height
_FLAT = 1e-10  # of a peak: it is not sought more closely
_CUTS, _PARTS = 8, 4  # of a piece of the dense output, which close in on a kink that no breakpoint foretold
_CREEP = 201  # Euler steps through that segment, to name what fails
# Plug-in, steps allowed in a segment, and absolute tolerance. An explicit pair that runs out of steps
# means stiffness, or a state that leaves zero at a kink.
_ATTEMPTS = (
    ("erk", 400, _FLOOR),
    ("erk", 400, 1e-18),
    ("rosenbrock", 2000, 1e-20),
    ("rosenbrock", 20_000, 1e-12),
)


@dataclass(frozen=True)
class _Form:
    """All that compiled equations depend on."""

    equations: tuple[Expr, ...]
    states: tuple[str, ...]
    constants: tuple[str, ...]
    shapes: tuple[tuple[str, int], ...]  # each signal, and the terms of its polynomials


class _Simulation:
    """Segments end at each of `times`, each edge of a control or an input, and around each pulse.

    Without `persist`, no time is spent on the last resort, nor on finding out why the equations fail.
    """

    def __init__(
        self, model: Model, policy: Policy, times: ArrayLike, tolerance: float, persist: bool = True
    ) -> None:
        self._stated, self._policy, self._timeline = model, policy, Timeline.of(model, policy)
        self._tolerance, self._persist, self._attempt = tolerance, persist, -1
        self._features = resolving_times(model, policy)
        self._model = model = self._timeline.model
        self._signals = signals = {**model.inputs, **policy.controls}
        edges = {id(signal.edges): signal.edges for signal in signals.values()}.values()
        self.grid = merged_times(
            model.start, policy.end, times, model.breaks(policy.end), self._features, *edges
        )
        shared = {name: symbol(control) for name, control in model.population.items()}
        self._equations, numbers = lifted(
            tuple(substitute([*model.rates, *model.integrals.values()], shared))
        )
        self._constants = {**{name: policy.parameters[name] for name in model.parameter_names}, **numbers}
        self.initial = [*(state.initial for state in model.states), *[ZERO] * len(model.integrals)]
        self._first = first = compute(self.initial, policy.parameters)
        values = policy.values(model, self.grid) | dict(zip(model.state_names, first, strict=False))
        heights = np.abs(np.nan_to_num(compute(list(model.integrals.values()), values), posinf=0, neginf=0))
        first[len(model.states) :] = _CREDIT * np.trapezoid(heights, self.grid)
        self._history = History(model, policy) if model.forms.delayed else None

    def table(self, grid: np.ndarray, delayed: Mapping[str, Signal]) -> tuple[_Form, np.ndarray]:
        """The equations, and their data with one column for each segment of `grid`."""
        signals, widths, count = {**self._signals, **delayed}, np.diff(grid), len(grid) - 1
        rows = [grid[:-1], widths, *np.repeat(np.array([*self._constants.values()])[:, None], count, axis=1)]
        for signal in signals.values():
            piece = signal.piece(grid[:-1] + widths / 2)
            bounds = np.repeat([[signal.lower], [signal.upper]], count, axis=1)
            rows += [signal.edges[piece], signal.edges[piece + 1], *bounds, *signal.coefficients[piece].T]
        shapes = tuple((name, signal.coefficients.shape[1]) for name, signal in signals.items())
        form = _Form(self._equations, tuple(self._model.state_names), tuple(self._constants), shapes)
        return form, np.array(rows)

    def run(self) -> Run:
        model, firings, history, count = (
            self._model,
            self._timeline.firings,
            self._history,
            len(self._model.states),
        )
        stops = merged_times(model.start, self._policy.end, [time for time, _ in firings])
        stops = history.steps(stops) if history else stops
        breakpoints = history.breakpoints(self._features) if history else stops
        grid = merged_times(stops[0], stops[-1], self.grid, stops)
        rows = _nearest(grid, stops)
        path, before = np.empty((len(self._first), len(grid))), {}
        path[:, 0], waiting = self._first, list(firings[::-1])
        for row, following in itertools.zip_longest(rows, rows[1:]):
            while waiting and _nearest(grid, waiting[-1][0]) == row:
                before.setdefault(row, path[:count, row].copy())
                self._fire(*waiting.pop(), path[:count, row])
            if following is not None:
                span = slice(row, following + 1)
                path[:, span] = self._step(grid[span], path[:, row], breakpoints)
        earlier = path[:count].copy() if firings else None
        if earlier is not None:
            earlier[:, [*before]] = np.transpose([*before.values()])
        integrals = path[count:] - self._first[count:, None]
        extras: dict[str, Any] = {"before": earlier, "history": history, "known": self._timeline}
        return Run(self._stated, self._policy, grid, path[:count], integrals, **extras)

    def _fire(self, time: float, event: Event, states: np.ndarray) -> None:
        """Change `states` in place. The event reads every name as it was just before."""
        model, policy = self._model, self._policy
        # At one instant a free time comes after the fixed ones, and so after a step of an input.
        earlier = time - ASIDE * (policy.end - model.start)
        values = policy.values(model, time, earlier if event.time.is_number else None)
        values |= dict(zip(model.state_names, states, strict=True))
        values |= self._history.delayed(time, earlier) if self._history else {}
        for name, switch in model.forms.switches.items():
            values[name] = float(self._timeline.moments[switch] < time)
        for name, value in zip(event.sets, compute([*event.sets.values()], values), strict=True):
            if not np.isfinite(value):
                raise IntegrationFailure(f"{event.name}.set.{name} is {value} at t = {time:.6g}")
            states[model.state_names.index(name)] = value

    def _step(self, grid: np.ndarray, first: np.ndarray, breakpoints: np.ndarray) -> np.ndarray:
        """The values at `grid`, which holds no event and is no longer than a lag."""
        if (history := self._history) is None:
            return self._across(grid, first, {})
        edges = merged_times(grid[0], grid[-1], breakpoints)
        sources = [self._model.state_names.index(name) for name in history.sources]
        for cuts_left in range(_CUTS, -1, -1):
            nodes, delayed = history.pieces(edges)
            fine = merged_times(grid[0], grid[-1], grid, nodes if sources else edges)
            path = self._across(fine, first, history.signals(edges, delayed))
            own = path[sources][:, _nearest(fine, nodes)]
            rough = history.rough(edges, np.vstack([own, [*delayed.values()]]), self._tolerance)
            if not (rough.any() and cuts_left):
                break
            edges = divided(edges, np.where(rough, _PARTS, 1))
        history.extend(edges, own)
        return path[:, _nearest(fine, grid)]

    def _across(self, grid: np.ndarray, first: np.ndarray, delayed: Mapping[str, Signal]) -> np.ndarray:
        form, table = self.table(grid, delayed)
        path = swept(_sweep(form), first, table, self._tolerance, _FLOOR) if self._attempt < 0 else None
        return self.followed(form, table, first)[0] if path is None else path

    def followed(
        self, form: _Form, table: np.ndarray, first: np.ndarray | None = None
    ) -> tuple[np.ndarray, Any]:
        """The values at the ends of the segments, and the library's integrator that got through."""
        first, attempts = self._first if first is None else first, _ATTEMPTS[: None if self._persist else -1]
        # What was stiff in one step of a delay is likely to be so in the next.
        for index, attempt in list(enumerate(attempts))[max(self._attempt, 0) :]:
            segment = _segment(form, self._tolerance, attempt)
            path = _followed(segment, first, table, persist=attempt is _ATTEMPTS[-1])
            if path.shape[1] > table.shape[1]:
                self._attempt = index if index > 1 and attempt is not _ATTEMPTS[-1] else -1
                return path, segment
        start, width = table[:2, path.shape[1] - 1]
        state = path[: len(self._model.states), -1]
        raise IntegrationFailure(self._cause(start, width, state) if self._persist else "")

    def _cause(self, start: float, width: float, state: np.ndarray) -> str:
        """Creep through the segment that failed, until an expression stops being a number."""
        model, times = self._model, np.linspace(start, start + width, _CREEP)
        for time in times:
            values = self._policy.values(model, time) | dict(zip(model.state_names, state, strict=True))
            values |= self._history.delayed(time, start + width / 2) if self._history else {}
            if fault := undefined(model, values):
                return f"{fault[0]} {fault[1]}"
            with np.errstate(all="ignore"):
                state = state + (times[1] - times[0]) * compute(model.rates, values)
        largest = model.state_names[int(np.argmax(np.nan_to_num(np.abs(state), nan=np.inf)))]
        return f"states.{largest}.rate cannot be integrated past t = {start:.6g}: it blows up or is singular there"


def _nearest(grid: np.ndarray, times: ArrayLike) -> Any:
    return np.searchsorted((grid[:-1] + grid[1:]) / 2, times)


def integrate(model: Model, policy: Policy, times: ArrayLike, tolerance: float = _TOLERANCE) -> Run:
    """With further rows that close in on each peak."""
    if model.forms.peaks:
        own = merged_times(model.start, policy.end, *(signal.edges for signal in policy.controls.values()))
        even = np.linspace(model.start, policy.end, _PEAK_ROWS)
        times = np.concatenate([np.ravel(times), even, divided(own, np.full(len(own) - 1, _PEAK_PARTS))])
    run = _Simulation(model, policy, times, tolerance).run()
    for _ in range(_ZOOMS if model.forms.peaks else 0):
        closer = np.concatenate([_near_summits(run.times, run.heights(name)) for name in model.forms.peaks])
        if not len(closer):
            break
        run = _Simulation(model, policy, np.append(run.times, closer), tolerance).run()
    return run


def _near_summits(times: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Times around the rows beside which the quantity may rise above all its rows."""
    padded = np.pad(heights, 1, mode="reflect")
    # A summit is higher than its top row by less than that row is higher than the lower of its neighbours.
    reach = 2 * heights - np.minimum(padded[:-2], padded[2:])
    top = heights.max()
    tops = np.flatnonzero((heights >= np.maximum(padded[:-2], padded[2:])) & (reach > top + _FLAT * abs(top)))
    tops = tops[np.argsort(-heights[tops])[:_SUMMITS]]
    return np.linspace(
        times[np.maximum(tops - 1, 0)], times[np.minimum(tops + 1, len(times) - 1)], _CLOSER
    ).ravel()


def sketched(model: Model, policy: Policy, times: ArrayLike) -> Run | None:
    """A rough run for a guess, or None where the equations fail."""
    if model.forms.peaks:
        times = np.append(times, np.linspace(model.start, policy.end, _PEAK_ROWS))
    try:
        return _Simulation(model, policy, times, _SKETCH_TOLERANCE, persist=False).run()
    except IntegrationFailure:
        return None


def sensitivities(model: Model, policy: Policy, times: ArrayLike, tolerance: float) -> tuple[Run, np.ndarray]:
    """The run and ∂state/∂parameter, as (state, time, parameter), of a model with no event or delay."""
    simulation, names, states = (
        _Simulation(model, policy, times, tolerance),
        model.parameter_names,
        len(model.states),
    )
    form, table = simulation.table(simulation.grid, {})
    (path, segment), count = simulation.followed(form, table), table.shape[1]
    run = Run(model, policy, simulation.grid, path[:states], path[states:] - path[states:, :1])
    first = np.array([compute(gradient(value, names), policy.parameters) for value in simulation.initial])
    (later,) = call(_tangent(segment, len(names)).mapaccum(count), first.T, path[:, :-1].T, table.T)
    slopes = np.concatenate([first.T[None], later.reshape(count, len(names), len(path))])
    return run, slopes.transpose(2, 0, 1)[:states]


@lru_cache(maxsize=8)
def _tangent(segment: Any, parameters: int) -> Any:
    x, row = segment.mx_in()
    slopes = ca.MX.sym("slopes", x.numel(), parameters)
    seeds = ca.vertcat(slopes, np.eye(row.numel(), parameters, -2))
    moved = ca.jtimes(segment(x, row), ca.vertcat(x, row), seeds)
    return ca.Function("tangent", [slopes, x, row], [ca.densify(moved)])


def _followed(segment: Any, initial: np.ndarray, table: np.ndarray, persist: bool) -> np.ndarray:
    """The states at each segment's end, and with `persist` as far as the integrator gets if it fails."""
    reached, size = [initial[:, None]], table.shape[1]
    while table.shape[1] and size:
        try:
            with quietly():
                part = segment.mapaccum("run", size, {"base": _BASE})(
                    reached[-1][:, -1], table[:, :size]
                ).full()
        except RuntimeError:
            part = np.array(np.nan)
        if np.all(np.isfinite(part)):
            reached.append(part)
            table = table[:, size:]
            size = min(size, table.shape[1])
        else:
            size = size // (_NARROWING if size >= 2 * _NARROWING else 2) if persist else 0
    return np.hstack(reached)


def _system(form: _Form) -> dict[str, Any]:
    equations, states, constants, shapes = form.equations, form.states, form.constants, form.shapes
    x, values = symbols([*states, *(f"integral {k}" for k in range(len(equations) - len(states)))])
    fixed, named = symbols(["segment start", "segment width", *constants])
    progress = ca.SX.sym("progress")
    values |= named | {"t": fixed[0] + fixed[1] * progress}
    columns = [fixed]
    for name, terms in shapes:
        piece = ca.SX.sym(name, 4 + terms)
        s = ca.fmin(ca.fmax((2 * values["t"] - piece[0] - piece[1]) / (piece[1] - piece[0]), -1), 1)
        values[name] = ca.fmin(ca.fmax(ca.polyval(piece[:3:-1], s), piece[2]), piece[3])
        columns.append(piece)
    return {"x": x, "p": ca.vertcat(*columns), "t": progress, "ode": fixed[1] * graph(equations, values)}


@lru_cache(maxsize=32)
def _sweep(form: _Form) -> Any:
    system = _system(form)
    return sweep(system["ode"], system["t"], system["x"], system["p"])


@lru_cache(maxsize=32)
def _segment(form: _Form, tolerance: float, attempt: tuple[str, int, float]) -> Any:
    system, (plugin, steps, floor) = _system(form), attempt
    options = {"reltol": tolerance, "abstol": floor, "max_num_steps": steps, "step0": 1.0}
    integrator = ca.integrator("flow", plugin, system, 0, 1, options)
    start, row = ca.MX.sym("x", system["x"].numel()), ca.MX.sym("p", system["p"].numel())
    return ca.Function("segment", [start, row], [integrator(x0=start, p=row)["xf"]])
