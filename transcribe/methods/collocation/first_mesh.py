"""The meshes that a solve begins on."""

from dataclasses import replace

import numpy as np

from transcribe.methods.collocation.estimate import estimate
from transcribe.methods.collocation.mesh import Mesh, edges_through
from transcribe.methods.collocation.refinement import reflattened
from transcribe.methods.collocation.schemes import interpolation, scheme
from transcribe.methods.collocation.trajectory import Trajectory
from transcribe.ode.guesses import simulated_guess
from transcribe.ode.policy import Policy
from transcribe.ode.scales import local_sizes, path_constraints
from transcribe.options import Options
from transcribe.statement.model import Model
from transcribe.statement.times import divided

FIXED_DEGREE = 3  # of a fixed mesh, unless the user gives another
_PROBES = np.linspace(0, 1, 5)


def uniform_mesh(model: Model, end: float, intervals: int, degree: int, scheme_name: str) -> Mesh:
    edges = edges_through(np.linspace(model.start, end, intervals + 1), model.breaks(end))
    free = not path_constraints(model)
    flat = [
        (affine and free) or c.hold is not None
        for c, affine in zip(model.controls, model.affine, strict=True)
    ]
    count = len(edges) - 1
    return Mesh(scheme_name, edges, np.full(count, degree), np.tile(np.array(flat, dtype=bool), (count, 1)))


def fixed_mesh(model: Model, posed: Model, rough: Trajectory, options: Options) -> Mesh:
    """The textbook's uniform mesh. `rough` solves `posed`, and shows where constraints come into play."""
    degree = options.degree or FIXED_DEGREE
    mesh = uniform_mesh(model, rough.policy.end, options.intervals or 0, degree, options.scheme)
    if any(model.affine):
        shaped = reflattened(model, rough.mesh, estimate(posed, rough, ()), ())
        mesh = replace(mesh, flat=shaped.on(mesh.edges).flat)
    return replace(mesh, asked=True)


def first_guess(model: Model, start: Policy, options: Options) -> Trajectory:
    """The start's trajectory, on a coarse mesh that resolves it, so that the NLP cannot lose an outbreak."""
    degree = options.degree or (3 if any(model.affine) or model.series else 5)
    rule = scheme(options.scheme, degree)
    count = (30 if any(model.affine) else 12) * max(1, 4 // len(rule.stages))
    # A rough fit reads most observations off the polynomials, where a final one has an edge at each.
    crowded = len(model.breaks(start.end)) > 4 * count
    bare = replace(model, series=()) if crowded else model
    mesh = uniform_mesh(bare, start.end, count * (1 + 2 * crowded), degree, options.scheme)
    for rounds_left in range(6, -1, -1):
        times = mesh.edges[:-1, None] + mesh.widths[:, None] * _PROBES
        run = simulated_guess(bare, start, times.ravel())
        index = run.index(times)
        states, sizes = run.states[:, index], local_sizes(model, run.states)[:, index].max(axis=2)
        # A state that starts from zero looks the same at every scale: judge it against its later size.
        sizes[:, 0] = np.maximum(sizes[:, 0], 1e-2 * np.abs(run.states).max(axis=1))
        order = min(rule.order + 1, 4)
        roughness = (np.abs(np.diff(states, order, axis=2)).max(axis=2) / sizes).max(axis=0)
        roughness /= 4e-3 * 3.0 ** max(len(rule.stages) - 3, 0)
        if roughness.max() <= 1 or len(mesh) > 20 * count or not rounds_left:
            break
        mesh = mesh.on(divided(mesh.edges, np.clip(np.ceil(roughness ** (1.5 / order)), 1, 4).astype(int)))
    return Trajectory(mesh, start, states @ interpolation(_PROBES).T)
