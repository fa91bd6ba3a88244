"""What a fit's model gives for each observation, and its derivatives, at any values of the parameters."""

import contextlib

import numpy as np

from transcribe.ode.integration import Method
from transcribe.ode.sensitivity import Sensitivities
from transcribe.ode.timeline import IntegrationFailure
from transcribe.screening.readings import Reader, Reading
from transcribe.statement.model import Model

# Steps over the horizon. An explicit method that needs more has met a stiff model, or an absurd guess.
_EXPLICIT, _IMPLICIT = ("erk", 2000), ("rosenbrock", 4000)
_SHARE, _SPARE = 8, 40  # one gap between observations may take this many times its share, and these more
_FLOOR = 1e-9  # of the least initial state, times the tolerance: an epidemic can regrow from little
_BLUR = 0.02  # of the usual time between observations


class Tangent:
    def __init__(self, model: Model, tolerance: float, with_slopes: bool = True) -> None:
        self._times = times = model.breaks(model.end.guess)
        sizes, share = np.abs(model.initial_guess), min(1, _SHARE * np.diff(times).max() / np.ptp(times))
        floor = tolerance * _FLOOR * sizes[sizes > 0].min(initial=1)
        self._methods = [Method(name, int(n * share) + _SPARE, floor) for name, n in (_EXPLICIT, _IMPLICIT)]
        blur = _BLUR * float(np.median(np.diff(times)))
        self._flow = Sensitivities(model, times, tolerance, with_slopes, blur=blur)
        self._readers = [Reader(model, series, self._times, self._flow.names) for series in model.series]

    def readings(self, values: np.ndarray, stiff: bool) -> list[Reading] | None:
        """None where the equations cannot be followed. `stiff` chooses the implicit method."""
        try:
            table = self._flow.at(values, self._methods[stiff])
        except IntegrationFailure:
            return None
        return [reader.read(values, table[:, 0], table[:, 1:].swapaxes(1, 2)) for reader in self._readers]

    def predicted(self, rows: np.ndarray, stiff: bool) -> list[np.ndarray]:
        """By series, as (mean and spread, row, time), where not `with_slopes`. NaN for a row that fails."""
        found = self._along(rows, self._methods[stiff]).swapaxes(0, 1)
        lost = np.isnan(found[:, 0, :1])
        return [np.where(lost, np.nan, reader.predicted(rows, found)) for reader in self._readers]

    def _along(self, rows: np.ndarray, method: Method) -> np.ndarray:
        """Rows that cannot go together are halved."""
        flow = self._flow
        if len(rows) == 1 or not flow.moves:
            with contextlib.suppress(IntegrationFailure):
                return flow.at(rows[0], method) if flow.moves else flow.together(rows, method)
        if len(rows) == 1:
            return np.full((len(flow.names), 1, len(self._times)), np.nan)
        return np.hstack([self._along(half, method) for half in np.array_split(rows, 2)])
