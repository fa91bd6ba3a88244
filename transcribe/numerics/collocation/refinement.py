"""Meshes: the first, from a simulation, and each next one, from the errors of the last."""

from dataclasses import replace

import numpy as np

from transcribe.numerics.candidate import Policy
from transcribe.numerics.collocation.estimate import SAMPLES, WEIGHTS, Estimate
from transcribe.numerics.collocation.mesh import Grid, Mesh, edges_through
from transcribe.numerics.collocation.schemes import has_degree, scheme
from transcribe.numerics.collocation.trajectory import Trajectory
from transcribe.numerics.options import Options
from transcribe.numerics.scales import local_sizes, path_constraints
from transcribe.numerics.starts import simulated_guess
from transcribe.statement.model import Model
from transcribe.statement.signal import Signal
from transcribe.statement.times import merged_times, stretches

_HIGHEST_DEGREE = 8


def uniform_mesh(model: Model, end: float, intervals: int, degree: int, scheme_name: str) -> Mesh:
    edges = edges_through(np.linspace(model.start, end, intervals + 1), model.breaks(end))
    free = not path_constraints(model)
    flat = [
        (affine and free) or c.hold is not None
        for c, affine in zip(model.controls, model.affine, strict=True)
    ]
    count = len(edges) - 1
    return Mesh(scheme_name, edges, np.full(count, degree), np.tile(np.array(flat, dtype=bool), (count, 1)))


def simulated(model: Model, start: Policy, mesh: Mesh) -> Trajectory:
    grid = Grid(mesh)
    run = simulated_guess(model, start, grid.node_times)
    states = run.states[:, run.index(grid.node_times)]
    return Trajectory(
        mesh, start, grid.polynomials([(g.scheme.nodes, states[:, g.nodes]) for g in grid.groups])
    )


def first_mesh(model: Model, start: Policy, options: Options) -> Mesh:
    """A coarse mesh on which the guess is resolved, so that the NLP cannot lose an epidemic's growth."""
    degree = options.degree or (3 if any(model.affine) or model.series else 4)
    rule = scheme(options.scheme, degree)
    count = (30 if any(model.affine) else 12) * max(1, 4 // len(rule.stages))
    # A rough fit reads most observations off the polynomials, where a final one has an edge at each.
    crowded = len(model.breaks(start.end)) > 4 * count
    mesh = uniform_mesh(
        replace(model, series=()) if crowded else model,
        start.end,
        count * (1 + 2 * crowded),
        degree,
        options.scheme,
    )
    for _ in range(8):
        times = mesh.edges[:-1, None] + mesh.widths[:, None] * np.linspace(0, 1, 5)
        run = simulated_guess(model, start, times.ravel())
        index = run.index(times)
        states, sizes = run.states[:, index], local_sizes(model, run.states)[:, index].max(axis=2)
        # A state that starts from zero looks the same at every scale: judge it against its later size.
        sizes[:, 0] = np.maximum(sizes[:, 0], 1e-2 * np.abs(run.states).max(axis=1))
        rough = (np.abs(np.diff(states, min(rule.order + 1, 4), axis=2)).max(axis=2) > 4e-3 * sizes).any(
            axis=0
        )
        if not rough.any() or len(mesh) > 20 * count:
            break
        mesh = mesh.on(merged_times(model.start, start.end, mesh.edges, mesh.middles[rough]))
    return mesh


def excess_errors(errors: Estimate, tol: float, blamed: np.ndarray) -> np.ndarray:
    """For each interval, by what factor it must improve; 1 or less where it may stay."""
    cost, budget = errors.cost / tol + blamed, 0.3
    excess = np.zeros(len(cost))
    if cost.sum() > budget:
        order = np.argsort(cost)
        marked = order[np.cumsum(cost[order]) > budget / 3]
        excess[marked] = np.maximum(cost[marked] * len(marked) / (budget / 3), 1.01)
    # Between nodes a polynomial has about half the digits that it has at the edges.
    return np.maximum.reduce([excess, errors.states**2 / tol, errors.violation / (0.3 * tol)])


def reflattened(model: Model, mesh: Mesh, errors: Estimate, pinned: tuple[str, ...]) -> Mesh:
    """A bang-bang control is flat except near a constraint, where it needs its polynomial to follow it."""
    always = np.array([c.hold is not None or c.name in pinned for c in model.controls], dtype=bool)
    return replace(mesh, flat=always | (errors.clear[:, None] & np.array(model.affine, dtype=bool)))


def _crossings(values: np.ndarray) -> list[float]:
    """Where sampled values change sign, as shares of the interval."""
    before = np.flatnonzero(values[:-1] * values[1:] < 0)
    share = values[before] / (values[before] - values[before + 1])
    return list((SAMPLES[before] + share * np.diff(SAMPLES)[before] + 1) / 2)


def _cuts_at_switch(signal: Signal, interval: int, wishes: np.ndarray, constrained: bool) -> list[float]:
    """Cuts around a switch; none where the control only drifts, as on a singular arc."""
    left, right = signal.edges[interval : interval + 2]
    inside = signal(left + (right - left) * (SAMPLES + 1) / 2)
    before, here, after = (
        float(signal(left, 2 * left - right)),
        float(np.average(inside, weights=WEIGHTS)),
        float(signal(right)),
    )
    levels = np.array([before, *inside, after])
    if np.ptp(levels) < 0.1 * np.ptp(signal.coefficients[:, 0]) or not (
        constrained or signal.rests(levels).any()
    ):
        return []
    share = (here - after) / (before - after) if before != after else np.nan
    # A level between its neighbours' stands for a switch that has the same area.
    found = [share] if 1e-3 < share < 1 - 1e-3 else _crossings(wishes - here)[:1]
    return [cut for centre in found for cut in (centre - 0.08, centre, centre + 0.08)] or [0.2, 0.5, 0.8]


def refined_mesh(
    model: Model, solution: Trajectory, mesh: Mesh, errors: Estimate, excess: np.ndarray, options: Options
) -> Mesh:
    """Cut at switches and kinks, raise the degree where the solution is smooth, and else divide."""
    degrees, cuts = mesh.degrees.copy(), []
    cost, junction = errors.cost, (errors.active & ~errors.binding).any(axis=0)
    # Where a control is about to be flattened, its error is that of its ringing and says nothing of the mesh.
    stale = (mesh.flat & ~solution.mesh.flat).any(axis=1) & (errors.controls.sum(axis=0) > 0.3 * cost)
    for k in np.flatnonzero((excess > 1) & ~stale).tolist():
        shares: list[float] = []
        degree, rough = degrees[k], bool(junction[k])
        for index, control in enumerate(model.controls):
            at_fault = (
                errors.controls[index, k] >= 0.1 * cost[k] / len(model.controls) or errors.violation[k] > 0
            )
            if control.hold is not None or not at_fault:
                continue
            wishes = errors.wishes[index, k]
            if model.affine[index]:
                switch = _cuts_at_switch(solution.policy.controls[control.name], k, wishes, junction[k])
                shares, rough = shares + switch, rough or mesh.flat[k, index]
            else:
                shares += [*_crossings(wishes - control.lower)[:2], *_crossings(wishes - control.upper)[:2]]
        shares = [share for share in sorted(shares) if 0.02 < share < 0.98]
        shares = [share for share, last in zip(shares, [0.0, *shares], strict=False) if share - last > 0.02]
        adjustable = has_degree(mesh.scheme) and options.degree is None
        wanted = degree + int(np.ceil(np.log10(excess[k]) / 1.5))
        if adjustable and not (shares or rough) and wanted <= _HIGHEST_DEGREE and excess[k] < 1e4:
            degrees[k] = wanted
        elif not shares:
            order = 3 if rough else scheme(mesh.scheme, int(degree)).order
            pieces = int(np.clip(np.ceil(excess[k] ** (1 / order)), 2, 4 if adjustable else 8))
            shares = list(np.arange(1, pieces) / pieces)
            if adjustable:
                degrees[k] = min(degree, 4) if rough else min(degree + 1, 6)
        cuts += [mesh.edges[k] + mesh.widths[k] * share for share in shares]
    return replace(mesh, degrees=degrees).on(merged_times(mesh.edges[0], mesh.edges[-1], mesh.edges, cuts))


def _junction(signal: Signal, end: float, reach: float) -> float:
    """Where an arc would meet its bound if it began at once, with the same area. `reach` points into the arc."""
    shares = (np.arange(200) + 0.5) / 200
    bound = float(signal(end, end - reach))
    near, beyond = (signal(end + reach * (shares + step)).mean() for step in (0, 1))
    if end in signal.edges[[0, -1]] or abs(bound - beyond) < 0.1 * np.ptp(signal.coefficients[:, 0]):
        return end
    return end + reach * float(np.clip((near - beyond) / (bound - beyond), -1, 1))


def evened(model: Model, solution: Trajectory, anchors: np.ndarray) -> Mesh | None:
    """The mesh with each singular arc cut evenly; None where that changes little.

    Constant pieces of very different widths ring, and the search for a junction leaves many such.
    """
    mesh, edges = solution.mesh, solution.mesh.edges
    for index, control in enumerate(model.controls):
        signal = solution.policy.controls[control.name]
        inner = mesh.flat[:, index] & ~signal.rests(signal(mesh.middles)) & (control.hold is None)
        for first, last in stretches(mesh.edges, inner):
            widths = mesh.widths[(mesh.middles > first) & (mesh.middles < last)]
            if last - first > 0.02 * np.ptp(edges) and len(widths) > 3 and widths.max() > 3 * widths.min():
                count = int(np.clip(2 * (last - first) ** 2 / (widths @ widths), len(widths), 400))
                reach = (last - first) / count / 2
                ends = _junction(signal, first, reach), _junction(signal, last, -reach)
                outside = edges[(edges < min(first, ends[0])) | (edges > max(last, ends[1]))]
                edges = merged_times(edges[0], edges[-1], outside, np.linspace(*ends, count + 1))
    return None if edges is mesh.edges else mesh.on(edges).through(anchors)
