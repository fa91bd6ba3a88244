"""A model's trajectory under a policy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from transcribe.ode.history import History
from transcribe.ode.timeline import ASIDE, Timeline
from transcribe.statement.expression import Expr, compute
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy
from transcribe.statement.times import nearest


@dataclass(frozen=True, eq=False)
class Run:
    """`times` holds every time that was asked for. At an event, `states` are those after it."""

    model: Model
    policy: Policy
    times: np.ndarray
    states: np.ndarray  # one row a state
    integrals: np.ndarray  # from the start, one row an integral
    before: np.ndarray | None = field(default=None, kw_only=True)  # the states before any event
    history: History | None = field(default=None, kw_only=True)
    known: Timeline | None = field(default=None, kw_only=True)

    @cached_property
    def timeline(self) -> Timeline:
        return self.known or Timeline.of(self.model, self.policy)

    @property
    def arriving(self) -> np.ndarray:
        """The states at each row before any event there."""
        return self.states if self.before is None else self.before

    def index(self, times: ArrayLike) -> np.ndarray:
        return nearest(self.times, times)

    def beside(self, times: ArrayLike, side: float) -> np.ndarray:
        """A `near` for the values just after `times` (side 1), or just before (side -1)."""
        return np.asarray(times) + side * ASIDE * (self.policy.end - self.model.start)

    def at(self, times: ArrayLike, near: ArrayLike | None = None) -> dict[str, Any]:
        """Every name that runs in time. At a jump: the later value, or the one on the side of `near`."""
        rows, model = self.index(times), self.timeline.model
        states = self.states[:, rows]
        if near is not None and self.before is not None:
            states = np.where(np.less(near, times), self.before[:, rows], states)
        if model.forms:  # before an event at the start, only the states differ
            later = self.beside(times, 1)
            near = later if near is None else np.where(np.greater(times, model.start), near, later)
        delayed = self.history.delayed(times, near) if self.history and near is not None else {}
        values = self.policy.values(model, times, near) | dict(zip(model.state_names, states, strict=True))
        return values | delayed

    @property
    def last_side(self) -> float:
        """The `near` of the last instant. A free final time can stop short of whatever happens there."""
        return float(self.times[-2] if self.model.end.free else self.beside(self.times[-1], 1))

    @cached_property
    def sides(self) -> tuple[np.ndarray, np.ndarray]:
        """Each time twice, with a `near` before it and one after. What holds at all times holds at these."""
        middles = (self.times[:-1] + self.times[1:]) / 2
        first = middles[0] if self.before is None else self.beside(self.times[0], -1)
        near = np.concatenate([[first], np.repeat(middles, 2), [self.last_side]])
        return np.repeat(self.times, 2), near

    def heights(self, quantities: Sequence[Expr]) -> np.ndarray:
        """As (quantity, row), on the higher side of any jump."""
        both = compute(quantities, self.at(*self.sides)).reshape(len(quantities), -1, 2)
        return np.asarray(both.max(axis=2))

    def final(self) -> dict[str, Any]:
        """Every name that the objective may read."""
        return dict(self._final)

    @cached_property
    def _final(self) -> Mapping[str, Any]:
        model, end = self.model, self.times[-1]
        found = self.at(end, self.last_side) | dict(zip(model.integrals, self.integrals[:, -1], strict=True))
        for name, (read, time) in model.forms.samples.items():
            when = float(np.clip(self.timeline.moments[time], model.start, end))
            found[name] = compute([read], self.at(when, self.last_side if when == end else None))[0]
        return found | {name: self.heights([read]).max() for name, read in model.forms.peaks.items()}

    @property
    def objective(self) -> float:
        misfit = sum(series.misfit(self.at) for series in self.model.series)
        return float(compute([self.model.objective], self._final)[0] + misfit)
