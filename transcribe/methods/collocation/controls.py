"""The variables that stand for a control."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from transcribe.methods.collocation.mesh import Grid
from transcribe.methods.collocation.path_rows import is_continuous
from transcribe.methods.switching import Anchors
from transcribe.nlp.program import Blend, NlpBuilder
from transcribe.ode.scales import path_constraints
from transcribe.statement.model import Model
from transcribe.statement.signal import Signal, bernstein

# A control with as many coefficients as there are stages rings, since the scheme misjudges its highest
# one and that can be turned to profit. With fewer, the states that integrate it are still followed exactly.
_INTEGRATIONS = 2
ARC_DEGREE = 3 + _INTEGRATIONS  # of an interval on which such a control is a parabola
_TRUST = 2  # times its size: how far past its last values a control may go in one NLP


@dataclass(frozen=True)
class Shape:
    calm: bool  # even a smooth control gets fewer coefficients than stages
    trusting: bool  # an open side is closed at a distance, so that a step cannot run away on a scheme's error
    pinned: bool = False  # its levels are fixed


def control_variables(
    builder: NlpBuilder,
    model: Model,
    grid: Grid,
    index: int,
    stated: Signal,
    size: float,
    anchors: Anchors,
    shape: Shape,
) -> Blend:
    """The control at each stage. Stages share a variable where it is flat, held or continuous."""
    control, affine = model.controls[index], model.affine[index]
    values, flat = stated(grid.stage_times, grid.stage_middles), grid.mesh.flat[grid.stage_intervals, index]
    if control.hold is not None:
        period = np.searchsorted(model.hold_times(control, grid.mesh.edges[-1]), grid.stage_middles)
        new = np.diff(period, prepend=-1) > 0
    else:
        opens = np.diff(grid.stage_intervals, prepend=-1) > 0
        same_phase = np.diff(anchors.phase(grid.stage_middles), prepend=-1) == 0
        continuous = (np.diff(grid.stage_nodes, prepend=-1) == 0) & same_phase & (not affine)
        continuous &= ~flat & ~np.roll(flat, 1)
        new = (opens | ~flat) & ~continuous
    owner = np.cumsum(new) - 1
    guess = np.bincount(owner, values * grid.stage_weights) / np.bincount(owner, grid.stage_weights)
    bounds: Any = (control.lower, control.upper)
    if shape.trusting and not control.bounded:
        room = _TRUST * max(np.abs(values).max(), size)
        bounds = (max(control.lower, values.min() - room), min(control.upper, values.max() + room))
    if shape.pinned:
        guess = stated(grid.stage_middles[new])
        bounds = (guess, guess)
    if not (affine or shape.calm) or flat.all():
        return Blend(builder.variables(guess, size, *bounds)[owner, None], np.ones((len(owner), 1)))
    # A polynomial through bang-bang values would overshoot. Bounds on Bernstein coefficients rule that out.
    terms = {len(group.scheme.stages): _terms(model, grid, len(group.scheme.stages)) for group in grid.groups}
    stage_counts = np.bincount(grid.stage_intervals)[grid.stage_intervals]
    counts = np.where(flat, 1, [terms[count] for count in stage_counts])
    rank = np.arange(len(flat)) - grid.first_stages[grid.stage_intervals]
    owner = np.cumsum(rank < counts) - 1
    guess = np.zeros(owner[-1] + 1)
    weights = np.zeros((len(owner), max(terms.values())))
    owners = weights.astype(int)
    for group in grid.groups:
        for stages in (group.stages[flat[group.stages[:, 0]] == side] for side in (True, False)):
            count = int(counts[stages[0, 0]]) if len(stages) else 1
            basis = bernstein(group.scheme.nodes[group.scheme.stages], count - 1)
            owners[stages, :count], weights[stages, :count] = owner[stages[:, None, :count]], basis
            root = np.sqrt(group.scheme.weights)
            least_squares = np.linalg.pinv(basis * root[:, None])
            guess[owner[stages[:, :count]]] = (values[stages] * root) @ least_squares.T
    return Blend(builder.variables(guess, size, *bounds)[owners], weights)


def _terms(model: Model, grid: Grid, stages: int) -> int:
    """The coefficients of a bang-bang control on an interval with this many stages."""
    following = [c for c in path_constraints(model) if not is_continuous(model, c)]
    if grid.mesh.asked or (following and len(following) == len(path_constraints(model))):
        return stages
    return min(stages, max(stages - _INTEGRATIONS, 2))
