"""The rows that hold a path constraint.

Held only at the stages, a constraint could be broken between them by a control that rings or is held, and
where an interval starts. So it is put on the Bernstein coefficients of its own polynomial.
"""

import numpy as np

from transcribe.methods.collocation.mesh import Grid
from transcribe.methods.collocation.shared_limits import sharers
from transcribe.nlp.program import Kernel
from transcribe.statement.expression import names_in
from transcribe.statement.model import Constraint, Model
from transcribe.statement.signal import bernstein

_EXACT_DIGITS = 14  # of the change of basis, so that its zeros are zero and the rows stay sparse


def is_continuous(model: Model, constraint: Constraint) -> bool:
    return names_in([constraint.excess]).isdisjoint([*model.control_names, *model.population, *model.inputs])


def is_bounded_between(model: Model, constraint: Constraint, asked: bool) -> bool:
    """Whether its rows are Bernstein coefficients. On a fixed mesh, a smooth problem's are plain."""
    return not constraint.equality and (
        not asked or any(model.affine) or not is_continuous(model, constraint)
    )


def needs_starts(model: Model, grid: Grid, constraint: Constraint) -> bool:
    """A held control steps where an interval starts, and a constraint on it often binds just there."""
    held = {control.name for control in model.controls if control.hold}
    steps = not held.isdisjoint(names_in([constraint.excess]))
    return steps and not constraint.equality and grid.groups[0].scheme.stages[0] > 0


def impose(
    kernel: Kernel,
    model: Model,
    grid: Grid,
    constraint: Constraint,
    rows: np.ndarray,
    excess: np.ndarray,
    starts: Kernel | None,
) -> None:
    """Fill one row a stage from the kernel's `excess` outputs, and from those of `starts` after a link."""
    if not is_bounded_between(model, constraint, grid.mesh.asked) or needs_starts(model, grid, constraint):
        kernel.send(rows, excess)
        return
    continuous = is_continuous(model, constraint)
    for group in grid.groups:
        nodes, stages, sources = group.scheme.nodes[group.scheme.stages], group.stages, group.stages
        if continuous and group.intervals[0] == 0:  # the initial state may rest on the constraint
            kernel.send(rows[stages[0]], excess[stages[0]])
            stages = sources = stages[1:]
        if continuous and nodes[0] > 0 and nodes[-1] == 1:  # the last stage before an interval is its start
            nodes, sources = np.append(0, nodes), np.column_stack([stages[:, 0] - 1, stages])
        basis = np.linalg.inv(bernstein(nodes, len(nodes) - 1))[-stages.shape[1] :].round(_EXACT_DIGITS)
        weights, intervals = np.tile(basis, (len(stages), 1, 1)), grid.stage_intervals[stages[:, 0]]
        if grid.mesh.averaged and sharers(model, constraint):
            weights[:] = group.scheme.weights
        if starts and sources is not stages:
            linked = grid.linked[intervals]
            starts.send(
                rows[stages[linked]],
                starts.output[np.cumsum(grid.linked)[intervals[linked]] - 1],
                basis[:, 0],
            )
            weights[linked, :, 0] = 0
        kernel.send(rows[stages][..., None], excess[sources][:, None], weights)
