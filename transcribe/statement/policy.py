"""What a solver chooses."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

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
