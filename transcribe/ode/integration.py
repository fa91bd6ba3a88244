"""Adaptive integration of a model under a given policy."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from transcribe.ode.kernels import call, graph, lifted, quietly, symbols
from transcribe.ode.policy import Policy
from transcribe.ode.timing import resolving_times
from transcribe.statement.calculus import gradient
from transcribe.statement.definedness import undefined
from transcribe.statement.expression import ZERO, Expr, compute, substitute, symbol
from transcribe.statement.model import Model
from transcribe.statement.times import merged_times

# Plug-in, steps allowed in a segment, and absolute tolerance. An explicit pair that runs out of steps
# means stiffness. The absolute tolerance is tiny at first because an epidemic can regrow from anything.
_ATTEMPTS = (
    ("erk", 400, 1e-30),
    ("erk", 400, 1e-18),
    ("rosenbrock", 2000, 1e-20),
    ("rosenbrock", 20_000, 1e-12),
)


class IntegrationFailure(Exception):
    """The equations cannot be followed to the end. The message names the expression and the time."""


@dataclass(frozen=True, eq=False)
class Run:
    """A model's trajectory under a policy. `times` holds every time that was asked for."""

    model: Model
    policy: Policy
    times: np.ndarray
    states: np.ndarray  # one row a state
    integrals: np.ndarray  # from the start, one row an integral

    def index(self, times: ArrayLike) -> np.ndarray:
        return np.searchsorted((self.times[:-1] + self.times[1:]) / 2, times)

    def at(self, times: ArrayLike, near: ArrayLike | None = None) -> dict[str, Any]:
        states = dict(zip(self.model.state_names, self.states[:, self.index(times)], strict=True))
        return self.policy.values(self.model, times, near) | states

    def final(self) -> dict[str, Any]:
        integrals = dict(zip(self.model.integrals, self.integrals[:, -1], strict=True))
        return self.at(self.times[-1], self.times[-2]) | integrals

    @property
    def objective(self) -> float:
        misfit = sum(series.misfit(self.at) for series in self.model.series)
        return float(compute([self.model.objective], self.final())[0] + misfit)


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
        self._key = (equations, tuple(model.state_names), tuple(constants), shapes, tolerance)

    def followed(self) -> tuple[Run, Any]:
        """The trajectory, and the integrator that got through."""
        model, count = self.model, len(self.model.states)
        first = compute(self.initial, self.policy.parameters)
        # An integral starts from a small credit. From zero, rounding in its integrand would count as error.
        values = self.policy.values(model, self.grid) | dict(zip(model.state_names, first, strict=False))
        heights = np.abs(np.nan_to_num(compute(list(model.integrals.values()), values), posinf=0, neginf=0))
        first[count:] = 1e-5 * np.trapezoid(heights, self.grid)
        for attempt in _ATTEMPTS:
            segment = _segment(*self._key, attempt)
            path = _followed(segment, first, self.table, persist=attempt is _ATTEMPTS[-1])
            if path.shape[1] == len(self.grid):
                return Run(
                    model, self.policy, self.grid, path[:count], path[count:] - first[count:, None]
                ), segment
        raise IntegrationFailure(_cause(model, self.policy, self.grid[path.shape[1] - 1 :], path[:count, -1]))


def integrate(model: Model, policy: Policy, times: ArrayLike, tolerance: float = 1e-11) -> Run:
    return _Plan(model, policy, times, tolerance).followed()[0]


def sensitivities(model: Model, policy: Policy, times: ArrayLike, tolerance: float) -> tuple[Run, np.ndarray]:
    """The run and ∂state/∂parameter, as (state, time, parameter), with the initial state's part."""
    plan, names = _Plan(model, policy, times, tolerance), model.parameter_names
    (run, segment), count = plan.followed(), len(plan.grid) - 1
    first = np.array([compute(gradient(value, names), policy.parameters) for value in plan.initial])
    carried = np.vstack([run.states, run.integrals])
    (later,) = call(_tangent(segment, len(names)).mapaccum(count), first.T, carried[:, :-1].T, plan.table.T)
    slopes = np.concatenate([first.T[None], later.reshape(count, len(names), -1)])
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
                part = segment.mapaccum("run", size, {"base": 4})(reached[-1][:, -1], table[:, :size]).full()
        except RuntimeError:
            part = np.array(np.nan)
        if np.all(np.isfinite(part)):
            reached.append(part)
            table = table[:, size:]
            size = min(size, table.shape[1])
        else:
            size = size // (8 if size >= 16 else 2) if persist else 0
    return np.hstack(reached)


@lru_cache(maxsize=32)
def _segment(
    equations: tuple[Expr, ...],
    states: tuple[str, ...],
    constants: tuple[str, ...],
    shapes: tuple[tuple[str, int], ...],
    tolerance: float,
    attempt: tuple[str, int, float],
) -> Any:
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
    system = {"x": x, "p": ca.vertcat(*columns), "t": progress, "ode": fixed[1] * graph(equations, values)}
    plugin, steps, floor = attempt
    options = {"reltol": tolerance, "abstol": floor, "max_num_steps": steps, "step0": 1.0}
    integrator = ca.integrator("flow", plugin, system, 0, 1, options)
    start, row = ca.MX.sym("x", x.numel()), ca.MX.sym("p", system["p"].numel())
    return ca.Function("segment", [start, row], [integrator(x0=start, p=row)["xf"]])


def _cause(model: Model, policy: Policy, ahead: np.ndarray, state: np.ndarray) -> str:
    """Creep through the segment that failed, until an expression stops being a number."""
    times = np.linspace(ahead[0], ahead[1], 201)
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
