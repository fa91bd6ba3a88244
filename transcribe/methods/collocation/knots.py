"""The ends of a mesh's phases, as variables: switches, junctions and a free final time."""

import numpy as np

from transcribe.methods.collocation.mesh import Mesh
from transcribe.methods.collocation.shared_limits import sharers
from transcribe.methods.switching import Anchors
from transcribe.nlp.program import NlpBuilder
from transcribe.statement.expression import symbol
from transcribe.statement.model import Model

# A phase changes by an interval only where that brings this share of the expected gain.
_SWITCH_TOLL = 0.02  # where controls jump, since their arcs may have far to travel
_TOUCH_TOLL = 0.3  # at a point of contact, or a change of marginal control, which hardly move the cost
_LEAST_STRIDE = 1e-4  # of the horizon: on a shorter one, rounding would swamp the toll's slope
_SHORTEST = 0.05  # of its length: what one NLP may leave of a phase
_AT_SHORTEST = 1.05  # a barrier leaves it about this far above


class Knots:
    """Lengths are limited, and not times, so that a pulse or a cluster of junctions can travel as a whole.

    The cost may be all but flat in a junction, so each phase beside one pays a toll to change its length.
    """

    def __init__(self, builder: NlpBuilder, model: Model, anchors: Anchors, mesh: Mesh, cost_size: float):
        times = anchors.times
        self._junction = np.isin(times, mesh.free)
        self._moves = moves = np.append((anchors.lower < anchors.upper)[:-1], False)
        strides = np.zeros(len(times) - 1)  # each phase's longest interval
        np.maximum.at(strides, anchors.phase(mesh.middles), mesh.widths)
        reach = np.minimum(anchors.upper - anchors.lower, np.ptp(times))
        sizes = np.where(reach > 0, reach, 1)
        sizes[self._junction] = np.maximum(strides[self._junction[1:]], strides[self._junction[:-1]])
        lower, upper = np.where(moves, -np.inf, anchors.lower), np.where(moves, np.inf, anchors.upper)
        if moves[-2]:
            lower[-1] = min(model.end.lower, lower[-1])
        self.index = builder.variables(times, sizes, lower, upper)
        self._lengths = np.diff(times)
        limited = np.flatnonzero(moves[:-1] | moves[1:])
        rows = builder.rows(self._lengths[limited], -np.inf, -_SHORTEST * self._lengths[limited])
        builder.add(rows, self.index[limited + 1], -1.0)
        builder.add(rows, self.index[limited], 1.0)
        self._tolled = tolled = np.flatnonzero(self._junction[:-1] | self._junction[1:])
        self._strides = np.maximum(strides[tolled], _LEAST_STRIDE * np.ptp(times))
        travel = any(model.affine) and not any(sharers(model, constraint) for constraint in model.path)
        self._rate = (_SWITCH_TOLL if travel else _TOUCH_TOLL) * mesh.expected * cost_size
        if len(tolled):
            change = (symbol("to") - symbol("from") - symbol("length")) / symbol("stride")
            ends = {"from": self.index[tolled], "to": self.index[tolled + 1]}
            data = {"length": self._lengths[tolled], "stride": self._strides}
            tolls = builder.kernel(len(tolled), [change**2], ends, data)
            tolls.send(builder.OBJECTIVE, tolls.output[:, 0], self._rate)

    def toll(self, times: np.ndarray) -> float:
        changes = (np.diff(times) - self._lengths)[self._tolled] / self._strides
        return float(self._rate * changes @ changes)

    def _stopped(self, times: np.ndarray) -> np.ndarray:
        squeezed = np.diff(times) < _AT_SHORTEST * _SHORTEST * self._lengths
        return self._moves & (np.append(squeezed, False) | np.append(False, squeezed))

    def settled(self, times: np.ndarray) -> np.ndarray:
        """The junctions that went where they would."""
        return times[self._junction & ~self._stopped(times)]

    def held_back(self, times: np.ndarray) -> bool:
        """Whether a switch went as far as it was allowed."""
        return bool((self._stopped(times) & ~self._junction).any())
