"""The meshes that a solve begins on."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from transcribe.methods.collocation.estimate import estimate
from transcribe.methods.collocation.junctions import free_affine
from transcribe.methods.collocation.mesh import Mesh, edges_through
from transcribe.methods.collocation.schemes import interpolation, scheme
from transcribe.methods.collocation.trajectory import Trajectory
from transcribe.methods.engine import Way
from transcribe.ode.growth import coupled_states, growth_rate
from transcribe.ode.guesses import simulated_guess, with_guessed_states
from transcribe.ode.run import Run
from transcribe.ode.scales import local_sizes, path_constraints
from transcribe.ode.timing import resolving_times
from transcribe.options import Options
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy
from transcribe.statement.times import divided, merged_times

FIXED_DEGREE = 3  # of a fixed mesh, unless the user gives another
# Intervals and degree of a first mesh. A smooth solution is cheapest on few long polynomials.
_FEW, _HIGH = 12, 5
_MANY, _LOW = 30, 3  # where controls jump, or a high degree would be spent on many short intervals
_COUPLED = 20  # states, from which an interval's factorisation costs the cube of its degree
_STAGES = 4  # a scheme with fewer gets more intervals instead
_FOLDS = 4  # e-foldings that an outbreak may make in one interval, whatever the start does
_MOST_FOR_GROWTH = 2 * _MANY
_CROWDED = 4  # observations an interval, from which a rough fit reads most of them off its polynomials
_PROBES = np.linspace(0, 1, 5)
_ROUGH = 4e-3  # the highest difference across an interval's probes, as a share of the state, at three stages
_PER_STAGE = 3.0  # each further stage follows this many times as much
_EAGER = 1.5  # cut a little finer than the order promises, since the order is not yet reached
_MOST_PIECES, _ROUNDS, _MOST_GROWTH = 4, 6, 20  # of an interval in a round; rounds; of the whole mesh
_FROM_ZERO = 1e-2  # a state that starts from zero looks the same at every scale: judge it by its later size


def _uniform(model: Model, edges: np.ndarray, degree: int, scheme_name: str, flat_affine: bool) -> Mesh:
    pairs = zip(model.controls, model.affine, strict=True)
    flat = np.array([(affine and flat_affine) or c.hold is not None for c, affine in pairs], dtype=bool)
    count = len(edges) - 1
    return Mesh(scheme_name, edges, np.full(count, degree), np.tile(flat, (count, 1)))


def fixed_mesh(model: Model, posed: Model, rough: Trajectory, options: Options) -> Mesh:
    """The textbook's uniform mesh. `rough` solves `posed`, and shows where constraints come into play."""
    end = rough.policy.end
    edges = edges_through(np.linspace(model.start, end, (options.intervals or 0) + 1), model.breaks(end))
    mesh = _uniform(model, edges, options.degree or FIXED_DEGREE, options.scheme, not path_constraints(model))
    if any(model.affine):
        # A bang-bang control is flat except near a constraint, where it needs its polynomial to follow it.
        clear = estimate(posed, rough, ()).clear[rough.mesh.parents(mesh.middles)]
        mesh = replace(mesh, flat=mesh.flat | (clear[:, None] & np.array(model.affine)))
    return replace(mesh, asked=True)


def _coarse(model: Model, start: Policy, options: Options, close: bool) -> tuple[Mesh, bool]:
    """The mesh before the start is looked at, and whether it leaves out a fit's observations."""
    for_growth = min(int(growth_rate(model) * (start.end - model.start) / _FOLDS), _MOST_FOR_GROWTH)
    breaks = model.breaks(start.end)
    dense = model.is_wide and coupled_states(model) > _COUPLED
    low = any(model.affine) or model.series or dense or max(for_growth, len(breaks)) > _MANY
    degree = options.degree or (_LOW if low else _HIGH)
    jumps = free_affine(model, ()) if dense else any(model.affine)  # a dense model's holds are edges enough
    count = max(_MANY if jumps else _FEW, 0 if model.series else for_growth * _LOW // degree)
    count *= max(1, _STAGES // len(scheme(options.scheme, degree).stages))
    # A polynomial's error could make a small count negative, where its likelihood has no value.
    wanders = bool(model.series) and not close and not any(series.noise.positive for series in model.series)
    crowded = wanders and not model.forms and len(breaks) > _CROWDED * count
    if crowded:
        count, breaks = 3 * count, replace(model, series=()).breaks(start.end)
    anchors = merged_times(model.start, start.end, breaks, resolving_times(model, start))
    even = np.linspace(model.start, start.end, 2 if len(breaks) > count and not model.series else count + 1)
    gaps = np.diff(edges := edges_through(even, anchors))
    edges = divided(edges, np.maximum(np.round(gaps * count / np.ptp(edges)), 1).astype(int))
    return replace(_uniform(model, edges, degree, options.scheme, True), averaged=True), crowded


@lru_cache(maxsize=4)  # the multistart looks at a start's trajectory before it is solved
def first_guess(
    model: Model, posed: Model, start: Policy, options: Options, way: Way
) -> tuple[Trajectory, Run]:
    """The start's trajectory, on a coarse mesh that resolves it, so that the NLP cannot lose an outbreak."""
    mesh, crowded = _coarse(model, start, options, way.close)
    bare = replace(posed, series=()) if crowded else posed
    rule, most = scheme(options.scheme, int(mesh.degrees[0])), len(mesh) + _MOST_GROWTH * _FEW
    order, allowed = (
        min(rule.order + 1, len(_PROBES) - 1),
        _ROUGH * _PER_STAGE ** max(len(rule.stages) - 3, 0),
    )
    for rounds_left in range(_ROUNDS, -1, -1):
        times = mesh.edges[:-1, None] + mesh.widths[:, None] * _PROBES
        run = simulated_guess(bare, start, times.ravel())
        run = with_guessed_states(run) if way.guessed else run
        index = run.index(times)
        states, sizes = run.states[:, index], local_sizes(posed, run.states)[:, index].max(axis=2)
        states[..., -1] = run.arriving[:, index[:, -1]]
        sizes[:, 0] = np.maximum(sizes[:, 0], _FROM_ZERO * np.abs(run.states).max(axis=1))
        roughness = (np.abs(np.diff(states, order, axis=2)).max(axis=2) / sizes).max(axis=0) / allowed
        if roughness.max() <= 1 or len(mesh) > most or not rounds_left:
            break
        pieces = np.clip(np.ceil(roughness ** (_EAGER / order)), 1, _MOST_PIECES).astype(int)
        mesh = mesh.on(divided(mesh.edges, pieces))
    return Trajectory(mesh, start, states @ interpolation(_PROBES).T), run
