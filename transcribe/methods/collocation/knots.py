"""The ends of a mesh's phases, as variables: switches, junctions and a free final time."""

import numpy as np

from transcribe.methods.collocation.mesh import Mesh
from transcribe.methods.switching import Anchors
from transcribe.nlp.program import NlpBuilder
from transcribe.statement.expression import symbol

_TOLL = 0.02  # a phase changes by an interval only where that brings this much of the expected gain
_SHORTEST = 0.1  # of its length: what one NLP may leave of a phase
_AT_SHORTEST = 1.02  # a barrier leaves it about this far above


class Knots:
    """The cost may be all but flat in a junction, so each phase beside one pays a toll to change its length.

    Lengths are limited, and not times, so that a pulse or a cluster of junctions can travel as a whole.
    """

    def __init__(self, builder: NlpBuilder, anchors: Anchors, mesh: Mesh, cost_size: float) -> None:
        times, self.anchors = anchors.times, anchors
        self._junction = junction = np.isin(times, mesh.free)
        self._phases = phases = np.flatnonzero(junction[:-1] | junction[1:])
        strides = np.maximum.reduceat(mesh.widths, np.searchsorted(mesh.middles, times[:-1]))
        reach = np.minimum(anchors.upper - anchors.lower, np.ptp(times))
        sizes = np.where(reach > 0, reach, 1)
        sizes[junction] = np.maximum(strides[junction[1:]], strides[junction[:-1]])
        lower, upper = np.where(junction, -np.inf, anchors.lower), np.where(junction, np.inf, anchors.upper)
        self.index = builder.variables(times, sizes, lower, upper)
        self._lengths, self._strides = np.diff(times)[phases], strides[phases]
        self._rate = _TOLL * mesh.expected * cost_size
        if not len(phases):
            return
        ends = {"from": self.index[phases], "to": self.index[phases + 1]}
        rows = builder.rows(self._lengths, _SHORTEST * self._lengths, np.inf)
        builder.add(rows, ends["to"], 1.0)
        builder.add(rows, ends["from"], -1.0)
        change = (symbol("to") - symbol("from") - symbol("length")) / symbol("stride")
        data = {"length": self._lengths, "stride": self._strides}
        tolls = builder.kernel(len(phases), [change**2], ends, data)
        tolls.send(builder.OBJECTIVE, tolls.output[:, 0], self._rate)

    def toll(self, times: np.ndarray) -> float:
        changes = (np.diff(times)[self._phases] - self._lengths) / self._strides
        return float(self._rate * changes @ changes)

    def settled(self, times: np.ndarray) -> np.ndarray:
        """The junctions that went where they would."""
        squeezed = self._phases[np.diff(times)[self._phases] < _AT_SHORTEST * _SHORTEST * self._lengths]
        free = self._junction.copy()
        free[squeezed] = free[squeezed + 1] = False
        return times[free]

    def held_back(self, times: np.ndarray) -> bool:
        """Whether a switch went as far as it was allowed."""
        return bool((self.anchors.stopped(times) & ~self._junction).any())
