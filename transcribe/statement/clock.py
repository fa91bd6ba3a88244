"""Real time and a model's own, which differ once free times have been scaled to fixed places."""

import numpy as np
from numpy.typing import ArrayLike

from transcribe.statement.expression import compute
from transcribe.statement.model import TIME, Model
from transcribe.statement.policy import Policy
from transcribe.statement.times import divided, merged_times


class Clock:
    """The two run evenly between the model's breaks, and at one speed outside the horizon."""

    def __init__(self, model: Model, policy: Policy) -> None:
        self._places = self._real = np.array([model.start, policy.end])
        if model.clock is not TIME:
            self._places = model.breaks(policy.end)
            real = compute([model.clock], policy.values(model, self._places))[0]
            self._real = np.maximum.accumulate(np.maximum(real, model.start))

    def real(self, times: ArrayLike) -> np.ndarray:
        times = np.asarray(times, dtype=float)
        return times + np.interp(times, self._places, self._real - self._places)

    def scaled(self, real: ArrayLike) -> np.ndarray:
        real = np.asarray(real, dtype=float)
        return real + np.interp(real, self._real, self._places - self._real)

    def divided(self, edges: np.ndarray, longest: float) -> np.ndarray:
        """`edges`, divided evenly in real time until no gap is longer than `longest`, but for rounding."""
        real = self.real(edges)
        parts = np.maximum(np.ceil(np.diff(real) / longest - 1e-9), 1).astype(int)
        inner = np.delete(divided(real, parts), np.append(0, np.cumsum(parts)))
        return merged_times(edges[0], edges[-1], edges, self.scaled(inner))

    def shifted(self, times: ArrayLike, lag: float) -> np.ndarray:
        """The model's own times that are `lag` of real time later."""
        return np.add(times, lag) if self._real is self._places else self.scaled(self.real(times) + lag)
