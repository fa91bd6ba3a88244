"""Radau collocation as an exported script states it, to measure that script's accuracy without running it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from transcribe.methods.collocation.schemes import scheme
from transcribe.nlp.casadi_ipopt import MUMPS_OPTIONS, build, run
from transcribe.nlp.ipopt import Settings
from transcribe.ode.kernels import graph, minding_memory, symbols
from transcribe.ode.scales import path_constraints
from transcribe.statement.expression import ZERO, Expr, names_in
from transcribe.statement.model import BEFORE, Constraint, Model
from transcribe.watch import Watch

# The start is close to the answer, and a large barrier or push would carry it to another local minimum.
IPOPT_OPTIONS: dict[str, Any] = {
    "tol": 1e-10,
    "acceptable_tol": 1e-8,
    "mu_init": 1e-6,
    "bound_push": 1e-6,
    "bound_frac": 1e-6,
    "bound_mult_init_method": "mu-based",
}
# A mesh that needs more than this from so close a start is no use in a script.
_LIMITS = {"max_iter": 300, "max_wall_time": 60}


@dataclass(frozen=True, eq=False)
class Sketch:
    """A coarse first guess, and the size of each quantity. `t` is the final time."""

    times: np.ndarray
    curves: Mapping[str, np.ndarray]
    constants: Mapping[str, float]
    sizes: Mapping[str, float]
    constraint_sizes: Mapping[Expr, float]  # by excess
    cost_size: float


def radau_times(mesh: np.ndarray, degree: int) -> np.ndarray:
    """The start, then every collocation point."""
    behind = np.outer(np.diff(mesh), 1 - scheme("radau", degree).nodes[1:])
    return np.append(mesh[0], mesh[1:, None] - behind)


def stepwise_controls(model: Model) -> tuple[str, ...]:
    """The bang-bang controls, which are constant on each interval. Along a path constraint none is."""
    affine = [control for control, flag in zip(model.controls, model.affine, strict=True) if flag]
    return () if path_constraints(model) else tuple(c.name for c in affine if c.hold is None)


def _at_points(expression: Expr, values: Mapping[str, Any]) -> Any:
    """`expression` row by row, where each value is a column or a scalar."""
    names = sorted(names_in([expression]))
    if not names:
        return expression.value
    named = symbols(names)[1]
    kernel = ca.Function("kernel", [*named.values()], [graph([expression], named)])
    return kernel(*(values[name].T for name in names)).T


@minding_memory()
def plain_optimum(model: Model, mesh: np.ndarray, degree: int, sketch: Sketch) -> float | None:
    """The least objective on this mesh, which a free final time stretches. None if IPOPT fails."""
    opti, rule, times, widths = ca.Opti(), scheme("radau", degree), radau_times(mesh, degree), np.diff(mesh)

    def unknown(name: str, guess: ArrayLike, lower: float = -np.inf, upper: float = np.inf) -> Any:
        scaled, size = opti.variable(np.size(guess)), sketch.sizes[name]
        opti.set_initial(scaled, np.divide(guess, size))
        if np.isfinite([lower, upper]).any():
            opti.subject_to(opti.bounded(lower / size, scaled, upper / size))
        return size * scaled

    def impose(constraint: Constraint, values: dict[str, Any]) -> None:
        excess = _at_points(constraint.excess, values) / sketch.constraint_sizes.get(constraint.excess, 1.0)
        opti.subject_to(excess == 0 if constraint.equality else excess <= 0)

    chosen = {p.name: unknown(p.name, sketch.constants[p.name], p.lower, p.upper) for p in model.parameters}
    end = unknown("t", mesh[-1], model.end.lower, model.end.upper) if model.end.free else mesh[-1]
    stretch = (end - model.start) / (mesh[-1] - model.start)
    carried = {state.name: (state.initial, state.rate) for state in model.states}
    carried |= {name: (ZERO, integrand) for name, integrand in model.integrals.items()}
    states = {n: unknown(n, np.interp(times, sketch.times, sketch.curves[n])) for n in carried}

    def at(when: np.ndarray, near: ArrayLike | None = None) -> dict[str, Any]:
        rows = np.searchsorted((times[:-1] + times[1:]) / 2, when).tolist()
        given = {name: ca.DM(values) for name, values in model.inputs_at(when, near).items()}
        clock = model.start + stretch * ca.DM(when - model.start)
        return {"t": clock, **chosen, **given, **{name: path[rows] for name, path in states.items()}}

    points, middles = times[1:], np.repeat(mesh[:-1] + widths / 2, degree)
    running, stepwise = at(points, middles), stepwise_controls(model)
    for control in model.controls:
        periods = middles if control.name in stepwise else points
        if control.hold:
            periods = np.searchsorted(model.hold_times(control, mesh[-1]), middles)
        _, first, owner = np.unique(periods, return_index=True, return_inverse=True)
        guess = np.interp(points[first], sketch.times, sketch.curves[control.name])
        running[control.name] = unknown(control.name, guess, control.lower, control.upper)[owner.tolist(), 0]
    weights = stretch * ca.DM(np.outer(widths, rule.weights).ravel())
    intervals = degree * np.arange(len(widths))[:, None] + np.arange(degree + 1)
    for name, (initial, rate) in carried.items():
        path, size = states[name], sketch.sizes[name]
        change = ca.vec(ca.DM(rule.difference) @ ca.reshape(path[intervals.ravel().tolist()], degree + 1, -1))
        opti.subject_to((change - weights * _at_points(rate, running)) / size == 0)
        opti.subject_to((path[0] - _at_points(initial, chosen)) / size == 0)
    final = at(times[-1:], middles[-1:])
    cost = _at_points(model.objective, final)
    for series in model.series:
        before = {name + BEFORE: values for name, values in at(series.before).items()}
        columns = {name: ca.DM(values) for name, values in series.columns.items()}
        cost += ca.sum1(_at_points(series.loss, at(series.times) | before | columns))
    try:
        with minding_memory():
            for constraints, values in ((path_constraints(model), running), (model.terminal, final)):
                for constraint in constraints:
                    impose(constraint, values)
            opti.minimize(cost / sketch.cost_size)
            return _least(opti, cost)
    except RuntimeError:
        return None


def _least(opti: Any, cost: Any) -> float | None:
    problem, options = {"x": opti.x, "f": opti.f, "g": opti.g}, IPOPT_OPTIONS | MUMPS_OPTIONS | _LIMITS
    solver = build(problem, options, expand=True, detect_simple_bounds=True)
    start = opti.value(opti.x, opti.initial())
    answer = run(solver, Settings(Watch()), x0=start, lbg=ca.evalf(opti.lbg), ubg=ca.evalf(opti.ubg))
    # A script takes CasADi's word for success, which is stricter than ours.
    return float(ca.Function("cost", [opti.x], [cost])(answer.z)) if solver.stats()["success"] else None
