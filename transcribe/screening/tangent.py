"""What a fit's model gives for each observation, and its derivatives, at any values of the parameters."""

import numpy as np

from transcribe.ode.sensitivity import Sensitivities
from transcribe.ode.timeline import IntegrationFailure
from transcribe.screening.readings import Reader, Reading
from transcribe.statement.model import Model


class Tangent:
    def __init__(self, model: Model, tolerance: float, with_slopes: bool = True) -> None:
        self._times = model.breaks(model.end.guess)
        self._flow = Sensitivities(model, self._times, tolerance, with_slopes)
        self._readers = [Reader(model, series, self._times, self._flow.names) for series in model.series]

    def readings(self, values: np.ndarray, stiff: bool) -> list[Reading] | None:
        """None where the equations cannot be followed. `stiff` chooses the implicit method."""
        try:
            table = self._flow.at(values, stiff)
        except IntegrationFailure:
            return None
        return [reader.read(values, table[:, 0], table[:, 1:].swapaxes(1, 2)) for reader in self._readers]
