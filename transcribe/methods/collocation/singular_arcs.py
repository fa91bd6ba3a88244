"""Even intervals on singular arcs, so that the control does not ring there."""

import numpy as np

from transcribe.methods.collocation.mesh import Mesh
from transcribe.methods.collocation.trajectory import Trajectory
from transcribe.statement.model import Model
from transcribe.statement.signal import Signal
from transcribe.statement.times import merged_times, stretches


def _junction(signal: Signal, end: float, reach: float) -> float:
    """Where an arc would leave its bound if it did so at once, with the same area. `reach` points inward."""
    shares = (np.arange(200) + 0.5) / 200
    bound = float(signal(end, end - reach))
    near, beyond = (signal(end + reach * (shares + step)).mean() for step in (0, 1))
    if end in signal.edges[[0, -1]] or abs(bound - beyond) < 0.1 * np.ptp(signal.coefficients[:, 0]):
        return end
    return end + reach * float(np.clip((near - beyond) / (bound - beyond), -1, 1))


def evened(model: Model, solution: Trajectory, anchors: np.ndarray) -> Mesh | None:
    """The mesh with each singular arc cut evenly; None where that changes little.

    Constant pieces of very different widths ring, and the search for a junction leaves many such.
    """
    mesh, edges = solution.mesh, solution.mesh.edges
    if mesh.asked:
        return None
    for index, control in enumerate(model.controls):
        signal = solution.policy.controls[control.name]
        inner = mesh.flat[:, index] & ~signal.rests(signal(mesh.middles)) & (control.hold is None)
        for first, last in stretches(mesh.edges, inner):
            widths = mesh.widths[(mesh.middles > first) & (mesh.middles < last)]
            if last - first > 0.02 * np.ptp(edges) and len(widths) > 3 and widths.max() > 3 * widths.min():
                count = int(np.clip(2 * (last - first) ** 2 / (widths @ widths), len(widths), 400))
                reach = (last - first) / count / 2
                ends = _junction(signal, first, reach), _junction(signal, last, -reach)
                outside = edges[(edges < min(first, ends[0])) | (edges > max(last, ends[1]))]
                edges = merged_times(edges[0], edges[-1], outside, np.linspace(*ends, count + 1))
    return None if edges is mesh.edges else mesh.on(edges).through(anchors)
