"""The next mesh, from the errors on the last."""

from dataclasses import replace

import numpy as np

from transcribe.methods.candidate import Candidate
from transcribe.methods.collocation.estimate import SAMPLES, WEIGHTS, Estimate, estimate
from transcribe.methods.collocation.mesh import Mesh
from transcribe.methods.collocation.schemes import has_degree, scheme
from transcribe.methods.collocation.trajectory import Trajectory
from transcribe.ode.policy import Blame
from transcribe.options import Options
from transcribe.statement.model import Model
from transcribe.statement.signal import Signal
from transcribe.statement.times import divided, merged_times

_HIGHEST_DEGREE = 8
_FOLLOWS = 3e-3  # the error in the states up to which a rough fit's mesh is good enough to leave


def next_mesh(
    model: Model, solution: Trajectory, last: Candidate, tol: float, blame: Blame | None, options: Options
) -> tuple[Mesh | None, float | None]:
    """The mesh to solve on next, if any, and the error of `solution` in the cost."""
    if solution.mesh.asked:
        return None, None
    errors = estimate(model, solution, last.pinned)
    mesh = solution.mesh.through(model.breaks(solution.policy.end))
    if model.series and len(mesh) > len(solution.mesh):
        # A rough fit does its wandering on the small mesh, until that follows the states.
        rough = errors.states > _FOLLOWS
        if rough.any() and 2 * len(solution.mesh) < len(mesh):
            return solution.mesh.on(divided(solution.mesh.edges, 1 + rough)), None
        return mesh, None
    blamed = blame.per_interval(solution.mesh.edges) if blame else np.zeros(len(solution.mesh))
    excess, error = excess_errors(errors, tol, blamed), float(errors.cost.sum())
    if excess.max() <= 1 and solution.tol <= tol and not last.held_back:
        return None, error
    mesh = reflattened(model, solution.mesh, errors, last.pinned)
    return refined_mesh(model, solution, mesh, errors, excess, options), error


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
    shares = (SAMPLES + 1) / 2
    before = np.flatnonzero(np.sign(values[:-1]) * np.sign(values[1:]) < 0)
    return list(
        shares[before] + values[before] / (values[before] - values[before + 1]) * np.diff(shares)[before]
    )


def _cuts_at_switch(signal: Signal, interval: int, wishes: np.ndarray, constrained: bool) -> list[float]:
    """Cuts around a switch; none where the control only drifts, as on a singular arc."""
    left, right = signal.edges[interval : interval + 2]
    inside = signal(left + (right - left) * (SAMPLES + 1) / 2, (left + right) / 2)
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


def _saturated(model: Model, old: Mesh, errors: Estimate, mesh: Mesh) -> Mesh:
    """A smooth control is flat where it rests on a bound, or a kink next door would bend it."""
    known = (old.middles[:, None] + old.widths[:, None] * SAMPLES / 2).ravel()
    times, flat = mesh.middles[:, None] + 0.49 * mesh.widths[:, None] * SAMPLES, mesh.flat.copy()
    for index, control in enumerate(model.controls):
        if not model.affine[index]:
            wishes = np.interp(times, known, errors.wishes[index].ravel())
            rests = (wishes.max(axis=1) < control.lower) | (wishes.min(axis=1) > control.upper)
            flat[:, index] |= rests & errors.clear[old.parents(mesh.middles)]
    return replace(mesh, flat=flat)


def _kinks(model: Model, errors: Estimate, interval: int) -> list[float]:
    """Where a smooth control meets a bound."""
    return [
        share
        for control, affine, wishes in zip(
            model.controls, model.affine, errors.wishes[:, interval], strict=True
        )
        for bound in (control.lower, control.upper)
        if np.isfinite(bound) and not affine and control.hold is None
        for share in _crossings(wishes - bound)[:2]
    ]


def refined_mesh(
    model: Model, solution: Trajectory, mesh: Mesh, errors: Estimate, excess: np.ndarray, options: Options
) -> Mesh:
    """Cut at switches and kinks, raise the degree where the solution is smooth, and else divide."""
    degrees, edges, cuts = mesh.degrees.copy(), mesh.edges.copy(), []
    cost, junction = errors.cost, (errors.active & ~errors.binding).any(axis=0)
    constrained = errors.active.any(axis=0) | (errors.violation > 0)  # there the Hamiltonian misleads
    adjustable, fixed = has_degree(mesh.scheme) and options.degree is None, model.breaks(edges[-1])
    # Where a control is about to be flattened, its error is that of its ringing and says nothing of the mesh.
    stale = (mesh.flat & ~solution.mesh.flat).any(axis=1) & (errors.controls.sum(axis=0) > 0.3 * cost)
    for k in np.flatnonzero((excess > 1) & ~stale).tolist():
        shares, rough = [] if constrained[k] else _kinks(model, errors, k), bool(junction[k])
        if len(shares) == 1 and not 0.05 < shares[0] < 0.95 and not any(model.affine):
            nearest = k + round(shares[0])  # an edge that nearly meets the kink moves onto it
            if (
                np.abs(fixed - edges[nearest]).min() > 1e-9 * np.ptp(edges)
                and min(shares[0], 1 - shares[0]) > 1e-5
            ):
                edges[nearest] = mesh.edges[k] + mesh.widths[k] * shares[0]
                degrees[k] += adjustable and degrees[k] < _HIGHEST_DEGREE
                continue
        for index, control in enumerate(model.controls):
            at_fault = (
                errors.controls[index, k] >= 0.1 * cost[k] / len(model.controls) or errors.violation[k] > 0
            )
            if model.affine[index] and control.hold is None and at_fault:
                shares += _cuts_at_switch(
                    solution.policy.controls[control.name], k, errors.wishes[index, k], junction[k]
                )
                rough = rough or mesh.flat[k, index]
        shares = [share for share in sorted(shares) if 0.02 < share < 0.98]
        shares = [share for share, last in zip(shares, [0.0, *shares], strict=False) if share - last > 0.02]
        wanted = degrees[k] + int(np.ceil(np.log10(excess[k]) / 1.2))
        if adjustable and shares and not rough:
            degrees[k] = min(wanted, degrees[k] + 2, _HIGHEST_DEGREE if len(shares) == 1 else degrees[k])
        elif adjustable and not rough and wanted <= _HIGHEST_DEGREE:
            degrees[k] = wanted
        elif not shares:
            order = 3 if rough else scheme(mesh.scheme, int(degrees[k])).order
            pieces = int(np.clip(np.ceil(excess[k] ** (1 / order)), 2, 4 if adjustable else 8))
            shares = list(np.arange(1, pieces) / pieces)
            if adjustable:
                degrees[k] = min(degrees[k], 4) if rough else min(degrees[k] + 1, 6)
        cuts += [mesh.edges[k] + mesh.widths[k] * share for share in shares]
    finer = replace(mesh, degrees=degrees).on(merged_times(edges[0], edges[-1], edges, cuts))
    return _saturated(model, mesh, errors, finer)
