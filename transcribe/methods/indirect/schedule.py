"""The steps of a sweep in their order: those of the grid, and one of no length for each link and reading."""

import numpy as np
from numpy.typing import ArrayLike

from transcribe.methods.indirect.equations import READING, RUNGE_KUTTA, link_kinds
from transcribe.statement.expression import names_in
from transcribe.statement.model import Model


class Schedule:
    """A reading changes nothing. It holds the inputs, controls and delayed values from its instant on."""

    def __init__(self, model: Model, grid: np.ndarray) -> None:
        forms, last = model.forms, len(grid) - 1
        self._middles = middles = (grid[:-1] + grid[1:]) / 2
        event_nodes = self.nodes([event.time.value for event in forms.events]).tolist()
        links = dict(zip(event_nodes, link_kinds(model), strict=True))
        readings = {int(np.searchsorted(middles, time.value)) for _, time in forms.samples.values()}
        readings |= {last} if _last_instant_differs(model) else set()
        self.opening = int(0 in links)  # readings before a link at the start, where limits hold too
        instants = [*[(0, READING)] * self.opening, *links.items(), *((node, READING) for node in readings)]
        nodes, kinds = np.array([*instants, *((node, RUNGE_KUTTA) for node in range(last))]).T
        order = np.argsort(nodes, kind="stable")
        self._nodes, self.kinds = nodes[order], kinds[order]
        self.times = np.append(grid[self._nodes], grid[-1])  # of the sweep's nodes
        self.timed = np.flatnonzero(self.kinds == RUNGE_KUTTA)  # the steps of the grid
        self.linking = self.kinds > READING
        # A time on the side that each step reads from, which for a link is the earlier one.
        sides = np.concatenate([[2 * grid[0] - middles[0]], middles, [2 * grid[-1] - middles[-1]]])
        self.near = sides[self._nodes + ~self.linking]

    def nodes(self, times: ArrayLike) -> np.ndarray:
        """The places of `times` in the grid."""
        return np.atleast_1d(np.searchsorted(self._middles, times))

    def after(self, times: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The first step, and its side (0 or 1), that has the values at each time after any link."""
        steps = np.flatnonzero(~self.linking)[self.opening :]
        found = np.searchsorted(self._nodes[steps], self.nodes(times))
        return steps[np.minimum(found, len(steps) - 1)], (found == len(steps)).astype(int)


def _last_instant_differs(model: Model) -> bool:
    """Whether what is read at the end may differ from its value just before."""
    end, observed = model.end.guess, [series.loss for series in model.series]
    read = names_in([model.objective, *(constraint.excess for constraint in model.terminal), *observed])
    stepping = any(s(end) != s(end, model.start) for name, s in model.inputs.items() if name in read)
    return model.jumps_at_end() or bool(model.forms.delayed) or (stepping and not model.end.free)
