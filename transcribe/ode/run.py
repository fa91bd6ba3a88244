"""A model's trajectory under a policy."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from transcribe.statement.expression import compute
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy


@dataclass(frozen=True, eq=False)
class Run:
    """`times` holds every time that was asked for."""

    model: Model
    policy: Policy
    times: np.ndarray
    states: np.ndarray  # one row a state
    integrals: np.ndarray  # from the start, one row an integral

    def index(self, times: ArrayLike) -> np.ndarray:
        return np.searchsorted((self.times[:-1] + self.times[1:]) / 2, times)

    def at(self, times: ArrayLike, near: ArrayLike | None = None) -> dict[str, Any]:
        states = dict(zip(self.model.state_names, self.states[:, self.index(times)], strict=True))
        return self.policy.values(self.model, times, near) | states

    def final(self) -> dict[str, Any]:
        integrals = dict(zip(self.model.integrals, self.integrals[:, -1], strict=True))
        return self.at(self.times[-1], self.times[-2]) | integrals

    @property
    def objective(self) -> float:
        misfit = sum(series.misfit(self.at) for series in self.model.series)
        return float(compute([self.model.objective], self.final())[0] + misfit)


@dataclass(frozen=True, eq=False)
class PiecewiseRun(Run):
    """Of a model with forms, read off the run of its core. `states` are those after any jump."""

    core: Run

    @classmethod
    def of(cls, model: Model, core: Run) -> "PiecewiseRun":
        watched = core.model.forms.watched
        states = compute([watched[name] for name in model.state_names], core.at(core.times))
        return cls(model, core.policy, core.times, states, core.integrals, core)

    def at(self, times: ArrayLike, near: ArrayLike | None = None) -> dict[str, Any]:
        watched = self.core.model.forms.watched
        values = compute([*watched.values()], self.core.at(times, near))
        return self.policy.values(self.model, times, near) | dict(zip(watched, values, strict=True))

    def heights(self, name: str) -> np.ndarray:
        """A peak's quantity at each row, on the higher side of any jump."""
        times, read = self.times, [self.core.model.forms.watched[name]]
        sides = (np.append(times[0], times[:-1]), np.append(times[1:], times[-1]))
        return np.maximum(*(compute(read, self.core.at(times, near))[0] for near in sides))

    @cached_property
    def _ending(self) -> Mapping[str, Any]:
        reported = self.core.model.reported
        ending = dict(zip(reported, compute([*reported.values()], self.core.final()), strict=True))
        return super().final() | ending | {name: self.heights(name).max() for name in self.model.forms.peaks}

    def final(self) -> dict[str, Any]:
        return dict(self._ending)
