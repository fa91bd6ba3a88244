"""The next mesh, from the errors on the last."""

from dataclasses import replace

import numpy as np

from transcribe.methods.collocation.coarsening import lowered, needless_edges
from transcribe.methods.collocation.controls import ARC_DEGREE
from transcribe.methods.collocation.estimate import SAMPLES, Estimate
from transcribe.methods.collocation.junctions import Junctions, free_affine, junctions, sampled
from transcribe.methods.collocation.mesh import Mesh, edges_through
from transcribe.methods.collocation.observations import is_driven_by_data, skips_observations
from transcribe.methods.collocation.schemes import has_degree, scheme
from transcribe.methods.collocation.shared_limits import CURVED, FLAT
from transcribe.methods.collocation.trajectory import Trajectory
from transcribe.methods.switching import anchors_of
from transcribe.ode.blame import Blame
from transcribe.ode.scales import path_constraints
from transcribe.ode.timing import resolving_times
from transcribe.options import Options
from transcribe.statement.expression import names_in
from transcribe.statement.model import Model
from transcribe.statement.times import divided, merged_times

_BUDGET = 0.3  # of the tolerance, since an estimate can be short by a factor of two or three
_UNMARKED = _BUDGET / 3  # the intervals that are left alone may use this much, and so may the rest
_FINEST_VIOLATION = 1e-9  # rounding adds up to this along a mesh, and the verifier asks for no less
_FOLLOWS = 3e-3  # the error in the states up to which a rough fit's mesh is good enough to leave
_STEPS_OVER = 2  # an interval this many times as long as a feature in t may miss it
_AT_FAULT = 0.1  # of an interval's error, from which one of its sources is acted on

_HIGHEST_DEGREE = 8  # beyond it, coefficients in powers lose digits
_DIGITS_PER_DEGREE = 1.2
_MOST_RAISE = 2  # of the degree beside a cut, which removes most of the error
_ROUGH_DEGREE, _SMOOTH_DEGREE = 4, 6  # the most that the parts of a divided interval get
_ROUGH_ORDER = 3  # of the error where a control or a multiplier is not smooth
_MOST_PIECES = 4  # of one interval in one pass; twice that where the degree cannot rise
_THINNEST = 0.02  # of an interval: the least that a cut leaves
_NEAR_EDGE, _ON_EDGE = 0.05, 1e-5  # of an interval: a kink that an edge moves onto, and one that it is on


def next_mesh(
    stated: Model,
    model: Model,
    solution: Trajectory,
    errors: Estimate,
    pinned: tuple[str, ...],
    tol: float,
    blame: Blame | None,
    options: Options,
) -> Mesh | None:
    """The mesh to solve on next, if any. `solution` solves `model`, which is `stated` in other variables."""
    old = solution.mesh
    observed = old.through(model.breaks(solution.policy.end))
    skips = skips_observations(model, old)
    if skips and not is_driven_by_data(model, errors):
        # A rough fit does its wandering on the small mesh, until that follows the states.
        rough = errors.states > _FOLLOWS
        return (
            old.on(divided(old.edges, 1 + rough))
            if rough.any() and 2 * len(old) < len(observed)
            else observed
        )
    excess = _excess(errors, tol, blame.per_interval(old.edges) if blame else 0.0)
    error, missed = float(errors.cost.sum()), _missed_features(stated, solution)
    if excess.max() <= 1 and solution.tol <= tol and not solution.held_back and not len(missed):
        return None
    if np.isinf(solution.tol):  # its multipliers are not final, so its errors say nothing of the mesh
        excess[:] = 0
    model = replace(model, series=()) if skips else model  # so that no edge is forced on an observation
    found = junctions(model, solution, errors, pinned)
    adjustable = has_degree(old.scheme) and options.degree is None
    shaped, changed = _shaped(model, solution, errors, found, pinned, adjustable)
    # The error of an interval that gets a junction, or another shape of control, says nothing of its length.
    explained = (found.explained | changed) & (errors.dynamics < _AT_FAULT * errors.cost)
    spent = found.spent
    if len(found.times):
        busy = (excess > 1) | changed | found.explained
        spent = spent | needless_edges(shaped, errors, tol, busy)
        shaped = lowered(shaped, errors, tol) if adjustable else shaped
    mesh = _divided(model, shaped, solution, errors, np.where(explained, 0, excess), adjustable)
    anchors = anchors_of(model, solution.policy, pinned, found.times).times
    kept = mesh.edges[~np.isin(mesh.edges, old.edges[spent])]
    mesh = mesh.on(merged_times(anchors[0], anchors[-1], edges_through(kept, anchors), missed))
    # Under a delay, an edge that moves is read only to second order, and the NLP would gain from the rest.
    free = np.isin(found.times, mesh.edges) & (not model.forms.delayed)
    mesh = replace(mesh, free=found.times[free], expected=max(error, tol), averaged=False)
    return _saturated(model, old, errors, mesh)


def _excess(errors: Estimate, tol: float, blamed: np.ndarray | float) -> np.ndarray:
    """For each interval, by what factor it must improve; 1 or less where it may stay."""

    def marked(shares: np.ndarray) -> np.ndarray:
        order, excess = np.argsort(shares), np.zeros(len(shares))
        if shares.sum() > _BUDGET:
            worst = order[np.cumsum(shares[order]) > _UNMARKED]
            excess[worst] = np.maximum(shares[worst] * len(worst) / _UNMARKED, np.nextafter(1, 2))
        return excess

    # Between nodes a polynomial has about half the digits that it has at the edges.
    feasible = max(tol, _FINEST_VIOLATION)
    pointwise = np.maximum(errors.states**2 / tol, errors.violation / (_BUDGET * feasible))
    shares = (errors.cost / tol + blamed, _BUDGET * errors.carried / feasible)
    return np.maximum.reduce([*map(marked, shares), pointwise])


def _missed_features(stated: Model, solution: Trajectory) -> np.ndarray:
    """What the model does in t, where that or the mesh has moved since the mesh was laid."""
    mesh, features = solution.mesh, resolving_times(stated, solution.policy)
    gaps = np.diff(features, prepend=stated.start, append=solution.policy.end)
    return features[mesh.widths[mesh.parents(features)] > _STEPS_OVER * np.maximum(gaps[:-1], gaps[1:])]


def _shaped(
    model: Model,
    solution: Trajectory,
    errors: Estimate,
    found: Junctions,
    pinned: tuple[str, ...],
    adjustable: bool,
) -> tuple[Mesh, np.ndarray]:
    """A bang-bang control is flat on a bound, and a polynomial along an arc. Also where that is new."""
    old = solution.mesh
    flat = np.tile(
        np.array([c.hold is not None or c.name in pinned for c in model.controls], bool), (len(old), 1)
    )
    curved, changed = np.zeros(len(old), dtype=bool), np.zeros(len(old), dtype=bool)
    for name in free_affine(model, pinned):
        signal, index = solution.policy.controls[name], model.control_names.index(name)
        # A limit that moves may hold the control next to a bound, and it must still follow that limit.
        led = errors.active[[name in names_in([c.excess]) for c in path_constraints(model)]].any(axis=0)
        flat[:, index] = (signal.rests(sampled(signal, old)).all(axis=1) & ~led) | found.smeared[name]
        flat[:, index] |= errors.roles.get(index, 0) == FLAT
        flat[:, index] &= errors.roles.get(index, 0) != CURVED
        curved |= ~flat[:, index]
        changed |= ~flat[:, index] & old.flat[:, index]
    degrees = np.where(curved & adjustable, np.maximum(old.degrees, ARC_DEGREE), old.degrees)
    return replace(old, flat=flat, degrees=degrees), changed


def _crossings(values: np.ndarray) -> list[float]:
    """Where sampled values change sign, as shares of the interval."""
    shares = (SAMPLES + 1) / 2
    before = np.flatnonzero(np.sign(values[:-1]) * np.sign(values[1:]) < 0)
    return list(
        shares[before] + values[before] / (values[before] - values[before + 1]) * np.diff(shares)[before]
    )


def _saturated(model: Model, old: Mesh, errors: Estimate, mesh: Mesh) -> Mesh:
    """A smooth control is flat where it rests on a bound, or a kink next door would bend it."""
    known = (old.middles[:, None] + old.widths[:, None] * SAMPLES / 2).ravel()
    inner = (1 - _THINNEST) * SAMPLES / 2  # at an edge that is on a kink, the wish is on the bound
    times, flat = mesh.middles[:, None] + mesh.widths[:, None] * inner, mesh.flat.copy()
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


def _spaced(shares: list[float]) -> list[float]:
    inside = [share for share in sorted(shares) if _THINNEST < share < 1 - _THINNEST]
    return [share for share, last in zip(inside, [0.0, *inside], strict=False) if share - last > _THINNEST]


def _divided(
    model: Model, mesh: Mesh, solution: Trajectory, errors: Estimate, excess: np.ndarray, adjustable: bool
) -> Mesh:
    """Cut at kinks, raise the degree where the solution is smooth, and else divide."""
    degrees, edges, cuts = mesh.degrees.copy(), mesh.edges.copy(), []
    constrained = errors.active.any(axis=0) | (errors.violation > 0)  # there the Hamiltonian misleads
    fixed = np.append(model.breaks(edges[-1]), mesh.free)
    bang_bang = np.isin(model.control_names, free_affine(model, ()))
    on_arc = np.asarray((~mesh.flat[:, bang_bang]).any(axis=1))
    rough = (errors.active & ~errors.binding).any(axis=0) & any(c.hold is None for c in model.controls)
    rough |= errors.controls[bang_bang].sum(axis=0) + errors.slack > _AT_FAULT * errors.cost
    for k in np.flatnonzero(excess > 1).tolist():
        kinks = [] if constrained[k] else _kinks(model, errors, k)
        if len(kinks) == 1 and _ON_EDGE < min(kinks[0], 1 - kinks[0]) < _NEAR_EDGE and not any(model.affine):
            nearest = k + round(kinks[0])
            if not np.isclose(fixed, edges[nearest], rtol=0, atol=_ON_EDGE * mesh.widths[k]).any():
                edges[nearest] = mesh.edges[k] + mesh.widths[k] * kinks[0]
                degrees[k] += adjustable and degrees[k] < _HIGHEST_DEGREE
                continue
        shares, wanted = _spaced(kinks), degrees[k] + int(np.ceil(np.log10(excess[k]) / _DIGITS_PER_DEGREE))
        if adjustable and shares and not rough[k]:
            degrees[k] = min(
                wanted, degrees[k] + _MOST_RAISE, _HIGHEST_DEGREE if len(shares) == 1 else degrees[k]
            )
        elif adjustable and not rough[k] and wanted <= _HIGHEST_DEGREE:
            degrees[k] = wanted
        elif not shares:
            order = _ROUGH_ORDER if rough[k] and not on_arc[k] else scheme(mesh.scheme, int(degrees[k])).order
            order = min(order, degrees[k]) if on_arc[k] else order
            pieces = int(
                np.clip(np.ceil(excess[k] ** (1 / order)), 2, _MOST_PIECES * (1 if adjustable else 2))
            )
            shares = list(np.arange(1, pieces) / pieces)
            if adjustable:
                most = ARC_DEGREE if on_arc[k] else _ROUGH_DEGREE
                degrees[k] = min(degrees[k], most) if rough[k] else min(degrees[k] + 1, _SMOOTH_DEGREE)
        cuts += [mesh.edges[k] + mesh.widths[k] * share for share in shares]
    return replace(mesh, degrees=degrees).on(merged_times(edges[0], edges[-1], edges, cuts))
