"""A peak is a free parameter that its quantity stays under."""

from dataclasses import replace

import numpy as np

from transcribe.ode.guesses import simulated_guess
from transcribe.phases.step import Step
from transcribe.statement.expression import symbol
from transcribe.statement.model import Constraint, Model, Unknown, with_inputs
from transcribe.statement.policy import Policy


class Peaks(Step):
    def __init__(self, model: Model, policy: Policy) -> None:
        self._stated = model
        self._peaks = peaks = model.forms.peaks
        policy = self.inward(policy)
        parameters = (*model.parameters, *(Unknown(name, policy.parameters[name]) for name in peaks))
        path = (*model.path, *(Constraint("peak(…)", read, symbol(name)) for name, read in peaks.items()))
        model = replace(with_inputs(model, {}, peaks), forms=replace(model.forms, peaks={}))
        super().__init__(replace(model, parameters=parameters, path=path), policy)

    def inward(self, policy: Policy) -> Policy:
        final = simulated_guess(self._stated, policy, np.empty(0)).final()
        heights = {name: float(np.nan_to_num(final[name])) for name in self._peaks}
        return replace(policy, parameters={**policy.parameters, **heights})

    def outward(self, policy: Policy) -> Policy:
        parameters = {name: value for name, value in policy.parameters.items() if name not in self._peaks}
        return replace(policy, parameters=parameters)
