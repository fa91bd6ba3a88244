"""The simulator: adaptive integration of a statement as it is written, under a given policy.

It stops at each event, and follows delays by the method of steps, with the past kept as dense output.
"""

import itertools
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from transcribe.ode.extrapolation import sweep, swept
from transcribe.ode.history import History
from transcribe.ode.kernels import graph, lifted, quietly, symbols
from transcribe.ode.peaks import contenders
from transcribe.ode.run import Run
from transcribe.ode.timeline import IntegrationFailure, Timeline
from transcribe.ode.timing import resolving_times
from transcribe.statement.definedness import undefined
from transcribe.statement.expression import ZERO, Expr, compute, substitute, symbol
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy
from transcribe.statement.signal import Signal
from transcribe.statement.times import divided, merged_times, nearest

_TOLERANCE = 1e-11  # a hundredth of the finest violation that is judged, and still well above rounding
_SKETCH_TOLERANCE = 1e-7  # far under a first mesh's own error
_FLOOR = 1e-30  # the first absolute tolerance: tiny, because an epidemic can regrow from anything
_CREDIT = 1e-5  # of an integral's size, to start from: from zero, its integrand's rounding counts as error
_BASE = 4  # segments in each nested call: a flat chain of thousands is slow to build
_NARROWING = 8  # of the stretch that is tried, while closing in on the segment that fails
_PEAK_ROWS, _PEAK_PARTS = 401, 4  # over the horizon, and in each piece of a control, where a peak is sought
_CLOSER, _ZOOMS = 33, 3  # each zoom leaves a 250th of the error in a peak's height
_CREEP = 201  # Euler steps through that segment, to name what fails


class Method(NamedTuple):
    plugin: str
    steps: int  # allowed in a segment
    floor: float  # the absolute tolerance


# An explicit pair that runs out of steps means stiffness, or a state that leaves zero at a kink.
ATTEMPTS = (
    Method("erk", 400, _FLOOR),
    Method("erk", 400, 1e-18),
    Method("rosenbrock", 2000, 1e-20),
    Method("rosenbrock", 20_000, 1e-12),
)


class _Form(NamedTuple):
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
        breaks = model.breaks(policy.end)
        self._grid = merged_times(model.start, policy.end, times, breaks, self._features, *edges)
        shared = {name: symbol(control) for name, control in model.population.items()}
        equations = substitute([*model.rates, *model.integrals.values()], shared)
        self._equations, numbers = lifted(tuple(equations))
        self._constants = {**{name: policy.parameters[name] for name in model.parameter_names}, **numbers}
        initial = [*(state.initial for state in model.states), *[ZERO] * len(model.integrals)]
        self._first = first = compute(initial, policy.parameters)
        values = policy.values(model, self._grid) | dict(zip(model.state_names, first, strict=False))
        heights = np.abs(np.nan_to_num(compute(list(model.integrals.values()), values), posinf=0, neginf=0))
        first[len(model.states) :] = _CREDIT * np.trapezoid(heights, self._grid)
        self._history = History(model, policy) if model.forms.delayed else None

    def _table(self, grid: np.ndarray, delayed: Mapping[str, Signal]) -> tuple[_Form, np.ndarray]:
        """The equations, and their data with one column for each segment of `grid`."""
        signals, widths, count = {**self._signals, **delayed}, np.diff(grid), len(grid) - 1
        rows = [grid[:-1], widths, *np.repeat(np.array([*self._constants.values()])[:, None], count, axis=1)]
        for signal in signals.values():
            piece = signal.piece(grid[:-1] + widths / 2)
            bounds = np.repeat([[signal.lower], [signal.upper]], count, axis=1)
            left, right = signal.edges[piece], signal.edges[piece + 1]
            rows += [(left + right) / 2, (right - left) / 2, *bounds, *signal.coefficients[piece].T]
        shapes = tuple((name, signal.coefficients.shape[1]) for name, signal in signals.items())
        form = _Form(self._equations, tuple(self._model.state_names), tuple(self._constants), shapes)
        return form, np.array(rows)

    def run(self) -> Run:
        timeline, policy, history = self._timeline, self._policy, self._history
        stops = merged_times(self._model.start, policy.end, [time for time, _ in timeline.firings])
        stops = history.steps(stops) if history else stops
        breakpoints = history.breakpoints(self._features) if history else stops
        grid, count = merged_times(stops[0], stops[-1], self._grid, stops), len(self._model.states)
        rows, firings = nearest(grid, stops), timeline.by_row(grid)
        path, before = np.empty((len(self._first), len(grid))), {}
        path[:, 0] = self._first
        for row, following in itertools.zip_longest(rows, rows[1:]):
            if row in firings:
                before[row] = path[:count, row].copy()
                path[:, row] = timeline.fired(firings[row], path[:, row], policy, history)
            if following is not None:
                span = slice(row, following + 1)
                path[:, span] = self._step(grid[span], path[:, row], breakpoints)
        earlier = path[:count].copy() if firings else None
        if earlier is not None:
            earlier[:, [*before]] = np.transpose([*before.values()])
        integrals = path[count:] - self._first[count:, None]
        extras: dict[str, Any] = {"before": earlier, "history": history, "known": timeline}
        return Run(self._stated, policy, grid, path[:count], integrals, **extras)

    def _step(self, grid: np.ndarray, first: np.ndarray, breakpoints: np.ndarray) -> np.ndarray:
        """The values at `grid`, which holds no event and is no longer than a lag."""
        if self._history is None:
            return self._across(grid, first, {})
        edges = merged_times(grid[0], grid[-1], breakpoints)
        return self._history.advance(
            grid, edges, lambda fine, _, delayed: self._across(fine, first, delayed), self._tolerance
        )

    def _across(self, grid: np.ndarray, first: np.ndarray, delayed: Mapping[str, Signal]) -> np.ndarray:
        form, table = self._table(grid, delayed)
        given = first, table, self._policy.end - self._model.start, self._tolerance, _FLOOR
        path = swept(_sweep(form), *given) if self._attempt < 0 else None
        return self._by_library(form, table, first) if path is None else path

    def _by_library(self, form: _Form, table: np.ndarray, first: np.ndarray) -> np.ndarray:
        attempts = ATTEMPTS[: None if self._persist else -1]
        # What was stiff in one step of a delay is likely to be so in the next.
        for index, attempt in list(enumerate(attempts))[max(self._attempt, 0) :]:
            segment = _segment(form, self._tolerance, attempt)
            path = _followed(segment, first, table, persist=attempt is ATTEMPTS[-1])
            if path.shape[1] > table.shape[1]:
                self._attempt = index if index > 1 and attempt is not ATTEMPTS[-1] else -1
                return path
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
        cause = "it blows up or is singular there"
        return f"states.{largest}.rate cannot be integrated past t = {start:.6g}: {cause}"


def integrate(model: Model, policy: Policy, times: ArrayLike, tolerance: float = _TOLERANCE) -> Run:
    """With further rows that close in on each peak."""
    if model.forms.peaks:
        own = merged_times(model.start, policy.end, *(signal.edges for signal in policy.controls.values()))
        even = np.linspace(model.start, policy.end, _PEAK_ROWS)
        times = np.concatenate([np.ravel(times), even, divided(own, np.full(len(own) - 1, _PEAK_PARTS))])
    run = _Simulation(model, policy, times, tolerance).run()
    if not (peaks := [*model.forms.peaks.values()]):
        return run
    return zoom(run, lambda run: np.concatenate([*map(contenders, run.heights(peaks))]), _CLOSER, tolerance)


def zoom(run: Run, rows_of: Callable[[Run], ArrayLike], count: int, tolerance: float = _TOLERANCE) -> Run:
    """The run again, a few times over, with `count` more rows between the neighbours of `rows_of` it."""
    for _ in range(_ZOOMS):
        if not len(rows := np.unique(rows_of(run))):
            break
        early, late = run.times.take([rows - 1, rows + 1], mode="clip")
        closer = np.linspace(early, late, count)
        run = _Simulation(run.model, run.policy, np.append(run.times, closer), tolerance).run()
    return run


def sketched(model: Model, policy: Policy, times: ArrayLike) -> Run | None:
    """A rough run for a guess, or None where the equations fail."""
    if model.forms.peaks:
        times = np.append(times, np.linspace(model.start, policy.end, _PEAK_ROWS))
    try:
        return _Simulation(model, policy, times, _SKETCH_TOLERANCE, persist=False).run()
    except IntegrationFailure:
        return None


def _followed(segment: Any, initial: np.ndarray, table: np.ndarray, persist: bool) -> np.ndarray:
    """The states at each segment's end, and with `persist` as far as the integrator gets if it fails."""
    reached, size = [initial[:, None]], table.shape[1]
    while table.shape[1] and size:
        try:
            with quietly():
                flow = segment.mapaccum("run", size, {"base": _BASE})
                part = flow(reached[-1][:, -1], table[:, :size]).full()
        except RuntimeError:
            part = np.array(np.nan)
        if np.all(np.isfinite(part)):
            reached.append(part)
            table = table[:, size:]
            size = min(size, table.shape[1])
        else:
            size = size // (_NARROWING if size >= 2 * _NARROWING else 2) if persist else 0
    return np.hstack(reached)


@lru_cache(maxsize=32)
def _system(form: _Form) -> tuple[Any, Any]:
    """The rates across a segment, from the states and all else; and that, from the progress and the data."""
    equations, states, constants, shapes = form
    x, values = symbols([*states, *(f"integral {k}" for k in range(len(equations) - len(states)))])
    given, named = symbols(["t", "segment width", *constants, *(name for name, _ in shapes)])
    fixed, progress = ca.SX.sym("fixed", 2 + len(constants)), ca.SX.sym("progress")
    time = fixed[0] + fixed[1] * progress
    columns, driven = [fixed], [time, fixed[1:]]
    for name, terms in shapes:
        columns.append(piece := ca.SX.sym(name, 4 + terms))
        s = ca.fmin(ca.fmax((time - piece[0]) / piece[1], -1), 1)
        driven.append(ca.fmin(ca.fmax(ca.polyval(piece[:3:-1], s), piece[2]), piece[3]))
    rates = ca.Function("rates", [x, given], [given[1] * graph(equations, values | named)])
    return rates, ca.Function("drive", [progress, ca.vertcat(*columns)], [ca.vertcat(*driven)])


@lru_cache(maxsize=32)
def _sweep(form: _Form) -> Any:
    return sweep(*_system(form))


@lru_cache(maxsize=32)
def _segment(form: _Form, tolerance: float, attempt: Method) -> Any:
    (rates, drive), (plugin, steps, floor) = _system(form), attempt
    x, (progress, data) = rates.sx_in(0), drive.sx_in()
    system = {"x": x, "p": data, "t": progress, "ode": rates(x, drive(progress, data))}
    options = {"reltol": tolerance, "abstol": floor, "max_num_steps": steps, "step0": 1.0}
    integrator = ca.integrator("flow", plugin, system, 0, 1, options)
    start, row = ca.MX.sym("x", x.numel()), ca.MX.sym("p", data.numel())
    return ca.Function("segment", [start, row], [integrator(x0=start, p=row)["xf"]])
