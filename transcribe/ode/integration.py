"""Adaptive integration of a model under a given policy."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from transcribe.ode.extrapolation import sweep, swept
from transcribe.ode.kernels import call, graph, lifted, quietly, symbols
from transcribe.ode.run import PiecewiseRun, Run
from transcribe.ode.timing import resolving_times
from transcribe.restating.chain import for_integrators
from transcribe.statement.calculus import gradient
from transcribe.statement.definedness import undefined
from transcribe.statement.expression import ZERO, Expr, compute, substitute, symbol
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy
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
_CREEP = 201  # Euler steps through that segment, to name what fails
# Plug-in, steps allowed in a segment, and absolute tolerance. An explicit pair that runs out of steps
# means stiffness, or a state that leaves zero at a kink.
_ATTEMPTS = (
    ("erk", 400, _FLOOR),
    ("erk", 400, 1e-18),
    ("rosenbrock", 2000, 1e-20),
    ("rosenbrock", 20_000, 1e-12),
)


class IntegrationFailure(Exception):
    """The equations cannot be followed to the end. The message names the expression and the time."""


@dataclass(frozen=True)
class _Form:
    """All that compiled equations depend on."""

    equations: tuple[Expr, ...]
    states: tuple[str, ...]
    constants: tuple[str, ...]
    shapes: tuple[tuple[str, int], ...]  # each signal, and the terms of its polynomials


class _Plan:
    """Segments that end at each of `times`, each edge of a control or an input, and around each pulse."""

    def __init__(self, model: Model, policy: Policy, times: ArrayLike, tolerance: float) -> None:
        self.model, self.policy = model, policy
        signals = {**model.inputs, **policy.controls}
        edges = {id(signal.edges): signal.edges for signal in signals.values()}.values()
        needed = (model.breaks(policy.end), resolving_times(model, policy), *edges)
        self.grid = grid = merged_times(model.start, policy.end, times, *needed)
        shared = {name: symbol(control) for name, control in model.population.items()}
        equations, numbers = lifted(tuple(substitute([*model.rates, *model.integrals.values()], shared)))
        constants = {**{name: policy.parameters[name] for name in model.parameter_names}, **numbers}
        widths, count = np.diff(grid), len(grid) - 1
        rows = [grid[:-1], widths, *(np.full(count, value) for value in constants.values())]
        for signal in signals.values():
            piece = signal.piece(grid[:-1] + widths / 2)
            bounds = np.repeat([[signal.lower], [signal.upper]], count, axis=1)
            rows += [signal.edges[piece], signal.edges[piece + 1], *bounds, *signal.coefficients[piece].T]
        self.table = np.array(rows)  # one column a segment
        self.initial = [*(state.initial for state in model.states), *[ZERO] * len(model.integrals)]
        shapes = tuple((name, signal.coefficients.shape[1]) for name, signal in signals.items())
        self._form = _Form(equations, tuple(model.state_names), tuple(constants), shapes)
        self._tolerance = tolerance
        self._first = first = compute(self.initial, policy.parameters)
        values = policy.values(model, grid) | dict(zip(model.state_names, first, strict=False))
        heights = np.abs(np.nan_to_num(compute(list(model.integrals.values()), values), posinf=0, neginf=0))
        first[len(model.states) :] = _CREDIT * np.trapezoid(heights, grid)

    def swept(self) -> Run | None:
        path = swept(_sweep(self._form), self._first, self.table, self._tolerance, _FLOOR)
        return None if path is None else self._run(path)

    def followed(self, persist: bool = True) -> tuple[Run, Any]:
        """The trajectory, and the integrator that got through."""
        model, count = self.model, len(self.model.states)
        for attempt in _ATTEMPTS if persist else _ATTEMPTS[:-1]:
            segment = _segment(self._form, self._tolerance, attempt)
            path = _followed(segment, self._first, self.table, persist=attempt is _ATTEMPTS[-1])
            if path.shape[1] == len(self.grid):
                return self._run(path), segment
        ahead = self.grid[path.shape[1] - 1 :]
        raise IntegrationFailure(_cause(model, self.policy, ahead, path[:count, -1]) if persist else "")

    def _run(self, path: np.ndarray) -> Run:
        count = len(self.model.states)
        return Run(self.model, self.policy, self.grid, path[:count], path[count:] - self._first[count:, None])


def integrate(model: Model, policy: Policy, times: ArrayLike, tolerance: float = _TOLERANCE) -> Run:
    if model.forms:
        return _in_pieces(model, policy, times, partial(integrate, tolerance=tolerance))
    plan = _Plan(model, policy, times, tolerance)
    return plan.swept() or plan.followed()[0]


def _in_pieces(model: Model, policy: Policy, times: ArrayLike, follow: Callable[..., Run]) -> Run:
    """With further rows that close in on each peak."""
    core = for_integrators(model, policy)
    if model.forms.peaks:
        own = merged_times(model.start, policy.end, *(signal.edges for signal in policy.controls.values()))
        even = np.linspace(model.start, policy.end, _PEAK_ROWS)
        times = np.concatenate([np.ravel(times), even, divided(own, np.full(len(own) - 1, _PEAK_PARTS))])
    run = PiecewiseRun.of(model, follow(core, policy, times))
    for _ in range(_ZOOMS if model.forms.peaks else 0):
        closer = [run.times]
        for heights in map(run.heights, model.forms.peaks):
            padded = np.pad(heights, 1, mode="edge")
            tops = np.flatnonzero((heights >= padded[:-2]) & (heights >= padded[2:]))
            for row in tops[np.argsort(-heights[tops])[:_SUMMITS]]:
                closer.append(
                    np.linspace(
                        run.times[max(row - 1, 0)], run.times[min(row + 1, len(heights) - 1)], _CLOSER
                    )
                )
        run = PiecewiseRun.of(model, follow(core, policy, np.concatenate(closer)))
    return run


def sketched(model: Model, policy: Policy, times: ArrayLike) -> Run | None:
    """A rough run for a guess. Where the equations fail, no time is spent on finding out why."""

    def follow(core: Model, policy: Policy, times: ArrayLike) -> Run:
        plan = _Plan(core, policy, times, _SKETCH_TOLERANCE)
        return plan.swept() or plan.followed(persist=False)[0]

    try:
        return _in_pieces(model, policy, times, follow) if model.forms else follow(model, policy, times)
    except IntegrationFailure:
        return None


def sensitivities(model: Model, policy: Policy, times: ArrayLike, tolerance: float) -> tuple[Run, np.ndarray]:
    """The run and ∂state/∂parameter, as (state, time, parameter), with the initial state's part."""
    plan, names = _Plan(model, policy, times, tolerance), model.parameter_names
    (run, segment), count = plan.followed(), len(plan.grid) - 1
    first = np.array([compute(gradient(value, names), policy.parameters) for value in plan.initial])
    carried = np.vstack([run.states, run.integrals])
    (later,) = call(_tangent(segment, len(names)).mapaccum(count), first.T, carried[:, :-1].T, plan.table.T)
    slopes = np.concatenate([first.T[None], later.reshape(count, len(names), len(carried))])
    return run, slopes.transpose(2, 0, 1)[: len(model.states)]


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


def _cause(model: Model, policy: Policy, ahead: np.ndarray, state: np.ndarray) -> str:
    """Creep through the segment that failed, until an expression stops being a number."""
    times = np.linspace(ahead[0], ahead[1], _CREEP)
    for time in times:
        values = policy.values(model, time) | dict(zip(model.state_names, state, strict=True))
        if fault := undefined(model, values):
            return f"{fault[0]} {fault[1]}"
        with np.errstate(all="ignore"):
            state = state + (times[1] - times[0]) * compute(model.rates, values)
    largest = model.state_names[int(np.argmax(np.nan_to_num(np.abs(state), nan=np.inf)))]
    return (
        f"states.{largest}.rate cannot be integrated past t = {ahead[0]:.6g}: it blows up or is singular "
        "there"
    )
