"""A record's plan followed once more, beside no control. The summary, the plots and the page all read it."""

from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from transcribe.errors import InputError
from transcribe.ode.integration import IntegrationFailure, integrate
from transcribe.ode.run import Run
from transcribe.ode.uncontrolled import idle_controls
from transcribe.records.record import Record, policy_of
from transcribe.records.sampling import sample_times
from transcribe.report.limits import Gauge, Limit, limits_of
from transcribe.runs.simulate import epidemic_of
from transcribe.statement.policy import Policy
from transcribe.statement.problem import model_of

_TOLERANCE = 1e-8  # the figures are shown to five digits at most
_MOST_STATES = 200  # finding the flows between more takes longer than a summary should


class Reading:
    """It needs only what result.json stores. A run that cannot be followed is None."""

    def __init__(self, record: Record) -> None:
        self.record, self.model, self._policy = record, model_of(record.problem), policy_of(record)
        states = self.model.states
        counted = any(state.infected for state in states) and len(states) <= _MOST_STATES
        wanted = record.final_state and (self.model.population or (counted and not record.scenarios))
        self.epidemic = epidemic_of(record) if wanted else None

    @cached_property
    def limits(self) -> list[Limit]:
        return limits_of(self.record.problem)

    @cached_property
    def planned(self) -> Gauge | None:
        return self._followed(self._policy) if self._policy and self.record.final_state else None

    @cached_property
    def idle(self) -> Gauge | None:
        if self._policy is None or self.record.simulation is not None or not self.record.final_state:
            return None
        try:
            controls = idle_controls(self.model)
        except IntegrationFailure:
            return None
        return self._followed(replace(self._policy, controls=controls)) if controls else None

    def _followed(self, policy: Policy) -> Gauge | None:
        model = self.epidemic.model if self.epidemic else self.model
        try:
            with np.errstate(all="ignore"):
                run: Run = integrate(model, policy, sample_times(model, policy), tolerance=_TOLERANCE)
                return Gauge(run)
        except (IntegrationFailure, InputError):
            return None


@lru_cache(maxsize=4)
def reading_of(record: Record) -> Reading:
    return Reading(record)
