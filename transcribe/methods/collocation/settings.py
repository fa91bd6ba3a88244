"""IPOPT's tolerance, first barrier and iterations for one collocation NLP."""

import numpy as np

from transcribe.methods.collocation.mesh import Mesh
from transcribe.methods.engine import Effort
from transcribe.nlp.ipopt import Settings
from transcribe.options import Options
from transcribe.statement.model import Model
from transcribe.watch import Watch

_USUAL_ITERATIONS = 500

# The NLP's tolerance, as a share of the one on the cost.
_SMOOTH_SHARE = 1 / 5
_FIXED_MESH_SHARE = 1 / 100  # users compare these NLPs' figures between back ends
_AFFINE_SHARE = 1 / 100  # a bang-bang control has no curvature to keep it from the barrier's pull
_TIGHTEST = 1e-12  # rounding
_LOOSEST = 1e-5  # beyond it the multipliers are too poor for the error estimate

_COLD_BARRIER = 1e-1
_AFFINE_BARRIER = 3e-6  # a switch must be free to cross the new intervals
_EXPECTED_SHARE = 0.1  # of what the cost may yet change by: a smaller barrier makes a long way creep
_LEAST_BARRIER = 3e-7  # below it a warm start sticks to the bounds that it rests on
_LAST_BARRIER_SHARE = 1 / 11  # of the tolerance: where IPOPT's own sequence ends


def settings_for(
    model: Model, mesh: Mesh, warm: bool, effort: Effort, options: Options, watch: Watch
) -> Settings:
    """`warm` means that the start is the answer on another mesh."""
    affine = any(model.affine)
    share = _FIXED_MESH_SHARE if options.intervals and warm else _SMOOTH_SHARE
    tolerance = float(np.clip(effort.tol * (_AFFINE_SHARE if affine else share), _TIGHTEST, _LOOSEST))
    barrier = (
        _AFFINE_BARRIER if affine or len(mesh.free) else max(tolerance * _LAST_BARRIER_SHARE, _LEAST_BARRIER)
    )
    barrier = min(max(barrier, _EXPECTED_SHARE * mesh.expected), _COLD_BARRIER)
    cold = effort.way.restart or not (warm or effort.way.close)
    return Settings(
        watch,
        tolerance=tolerance,
        barrier=_COLD_BARRIER if cold else barrier,
        # From a start that breaks a budget or a final constraint, an adaptive barrier is often lost.
        adaptive=cold and model.is_wide and not model.terminal,
        max_iterations=effort.iterations(options, _USUAL_ITERATIONS),
        verbose=options.verbose,
        wide=model.is_wide,
        solver=options.solver,
        options=options.solver_options or {},
    )
