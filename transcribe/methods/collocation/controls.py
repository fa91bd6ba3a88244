"""The variables that stand for a control."""

from typing import Any

import numpy as np

from transcribe.methods.collocation.mesh import Grid
from transcribe.methods.switching import Anchors
from transcribe.nlp.program import Blend, NlpBuilder
from transcribe.statement.model import Model
from transcribe.statement.signal import Signal, bernstein


def control_variables(
    builder: NlpBuilder,
    model: Model,
    grid: Grid,
    index: int,
    stated: Signal,
    size: float,
    anchors: Anchors,
    pinned: bool,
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
    if pinned:
        guess = stated(grid.stage_middles[new])
        bounds = (guess, guess)
    if not affine or flat.all():
        return Blend(builder.variables(guess, size, *bounds)[owner, None], np.ones((len(owner), 1)))
    # A polynomial through bang-bang values would overshoot. Bounds on Bernstein coefficients rule that out.
    shape = (len(owner), max(len(group.scheme.stages) for group in grid.groups))
    owners, weights = np.zeros(shape, dtype=int), np.zeros(shape)
    for group in grid.groups:
        count = len(group.scheme.stages)
        basis = bernstein(group.scheme.nodes[group.scheme.stages], count - 1)
        owners[group.stages, :count], weights[group.stages, :count] = owner[group.stages][:, None], basis
        curved = group.stages[~flat[group.stages[:, 0]]]
        guess[owner[curved]] = np.linalg.solve(basis, values[curved].T).T
    return Blend(builder.variables(guess, size, *bounds)[owners], weights)
