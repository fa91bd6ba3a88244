"""The verifier's own grid, and the trajectory on it."""

from dataclasses import dataclass

import numpy as np

from transcribe.ode.integration import Run, integrate
from transcribe.ode.policy import Policy
from transcribe.ode.scales import constraint_size, local_sizes, path_constraints, sizes_of
from transcribe.ode.timing import resolving_times
from transcribe.statement.expression import compute
from transcribe.statement.model import Model
from transcribe.statement.times import divided, merged_times

# The two-stage Gauss method, of order 4.
STAGES = 0.5 + np.array([-1, 1]) * np.sqrt(3) / 6
BUTCHER = np.array([[1 / 4, 1 / 4 - np.sqrt(3) / 6], [1 / 4 + np.sqrt(3) / 6, 1 / 4], [1 / 2, 1 / 2]])
_LEAST_CELLS = 100
_MOST_PIECES = 600


@dataclass(frozen=True, eq=False)
class Cells:
    edges: np.ndarray
    run: Run

    @property
    def widths(self) -> np.ndarray:
        return np.diff(self.edges)

    @property
    def stage_times(self) -> np.ndarray:
        return _stage_times(self.edges)


def _stage_times(edges: np.ndarray) -> np.ndarray:
    return edges[:-1, None] + np.diff(edges)[:, None] * STAGES


def _first_edges(model: Model, policy: Policy) -> np.ndarray:
    """Finer than the control's own pieces: an error is orthogonal to what those can express."""
    start, end, signals = model.start, policy.end, list(policy.controls.values())
    own = merged_times(start, end, *(signal.edges for signal in signals))
    jumps = merged_times(start, end, *(signal.jumps(0.05) for signal in signals))[1:-1]
    jumps = jumps[:: 1 + len(jumps) // _MOST_PIECES]
    needed = (model.breaks(end), resolving_times(model, policy))
    edges = merged_times(start, end, own[:: 1 + len(own) // _MOST_PIECES], jumps, *needed)
    middles, pieces = (
        (edges[:-1] + edges[1:]) / 2,
        np.ceil(_LEAST_CELLS * np.diff(edges) / (end - start) - 1e-6),
    )
    for control, signal in zip(model.controls, signals, strict=True):
        if control.hold is None and len(own) < _MOST_PIECES:
            terms = np.count_nonzero(signal.coefficients[signal.piece(middles)], axis=1)
            pieces = np.maximum(pieces, np.maximum(2, (terms + 2) // 2))
    edges = divided(edges, np.maximum(pieces, 1).astype(int))
    # Moving a switch a little shows only in cells that are as small as the move.
    if len(jumps) > 100 or all(control.hold is not None for control in model.controls):
        return edges
    after = np.clip(np.searchsorted(edges, jumps - 1e-10 * (end - start)), 1, len(edges) - 2)
    reach = np.concatenate([edges[after - 1] - jumps, edges[after + 1] - jumps])[:, None] / 3.0 ** np.arange(
        1, 7
    )
    graded = (np.tile(jumps, 2)[:, None] + reach)[np.abs(reach) > 2e-5 * (end - start)]
    return merged_times(start, end, edges, graded)


def _touches(run: Run, edges: np.ndarray) -> np.ndarray:
    """The cells in which a constraint peaks at its limit, and the stages miss that peak."""
    points = np.column_stack([edges[:-1], _stage_times(edges), edges[1:]])
    values = run.at(points, points.mean(axis=1, keepdims=True))
    touching = np.zeros(len(points), dtype=bool)
    for constraint in path_constraints(run.model):
        excess = compute([constraint.excess], values)[0] / constraint_size(
            constraint, values, sizes_of(values)
        )
        top = excess.max(axis=1)
        peaks = (top >= np.append(top[1:], -np.inf)) & (top >= np.append(-np.inf, top[:-1])) & (top > -1e-3)
        touching |= peaks & (np.ptp(excess, axis=1) > 1e-6)
    return touching


def resolved_cells(model: Model, policy: Policy) -> Cells:
    """Cells on which the Gauss method follows the integrator's trajectory closely."""
    edges = _first_edges(model, policy)
    own = merged_times(model.start, policy.end, *(signal.edges for signal in policy.controls.values()))
    between = divided(own, np.full(len(own) - 1, 8 if model.path else 1))  # where constraints are checked
    for attempts_left in range(6, -1, -1):
        stages = _stage_times(edges)
        run = integrate(model, policy, np.concatenate([edges, stages.ravel(), between]))
        index = run.index(edges)
        defect = np.diff(run.states[:, index]) - np.diff(edges) * compute(model.rates, run.at(stages)).mean(
            axis=2
        )
        sizes = np.maximum(
            local_sizes(model, run.states), 1e-3 * np.abs(run.states).max(axis=1, keepdims=True)
        )
        rough = (np.abs(defect) > 3e-6 * np.maximum(sizes[:, index[:-1]], sizes[:, index[1:]])).any(axis=0)
        rough |= _touches(run, edges)
        if not rough.any() or not attempts_left or len(edges) > 5 * _MOST_PIECES:
            break
        edges = divided(edges, np.where(rough, 3, 1))
    return Cells(edges, run)
