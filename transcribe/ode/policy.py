"""What a solver chooses, and where in time the verifier finds fault with it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from transcribe.statement.model import Model
from transcribe.statement.signal import Signal


@dataclass(frozen=True, eq=False)
class Policy:
    """Everything that a solver chooses."""

    controls: Mapping[str, Signal]
    parameters: Mapping[str, float]
    end: float

    def values(self, model: Model, times: ArrayLike, near: ArrayLike | None = None) -> dict[str, Any]:
        """Every name but the states, at `times`. Everyone in a game does as the agent does."""
        controls = {name: signal(times, near) for name, signal in self.controls.items()}
        everyone = {name: controls[control] for name, control in model.population.items()}
        return {"t": times, **self.parameters, **model.inputs_at(times, near), **controls, **everyone}


@dataclass(frozen=True, eq=False)
class Blame:
    """Where in time the verifier finds fault. A weight of 1 uses up the whole tolerance."""

    times: np.ndarray
    weights: np.ndarray

    def per_interval(self, edges: np.ndarray) -> np.ndarray:
        return np.histogram(self.times, edges, weights=self.weights)[0]
