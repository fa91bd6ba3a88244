"""The rows that hold a path constraint."""

import numpy as np

from transcribe.methods.collocation.mesh import Grid
from transcribe.nlp.program import Kernel
from transcribe.statement.expression import names_in
from transcribe.statement.model import Constraint, Model
from transcribe.statement.signal import bernstein


def impose(
    kernel: Kernel, model: Model, grid: Grid, constraint: Constraint, rows: np.ndarray, excess: np.ndarray
) -> None:
    """Fill one row a stage from the kernel's `excess` outputs."""
    continuous = names_in([constraint.excess]).isdisjoint(
        [*model.control_names, *model.population, *model.inputs]
    )
    if constraint.equality or (continuous and not any(model.affine)):
        kernel.send(rows, excess)
        return
    # Held only at the stages, the constraint could be broken between them by a control that rings, and
    # where an interval starts. So it is put on the Bernstein coefficients of its own polynomial.
    for group in grid.groups:
        nodes, stages, sources = group.scheme.nodes[group.scheme.stages], group.stages, group.stages
        if continuous and group.intervals[0] == 0:  # the initial state may rest on the constraint
            kernel.send(rows[stages[0]], excess[stages[0]])
            stages = sources = stages[1:]
        if continuous and nodes[0] > 0 and nodes[-1] == 1:  # the last stage before an interval is its start
            nodes, sources = np.append(0, nodes), np.column_stack([stages[:, 0] - 1, stages])
        coefficients = np.linalg.inv(bernstein(nodes, len(nodes) - 1))[-stages.shape[1] :].round(14)
        kernel.send(rows[stages][..., None], excess[sources][:, None], coefficients)
