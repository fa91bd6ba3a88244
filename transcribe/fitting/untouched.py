"""Parameters on which no observation depends are put back at their guesses.

The objective is flat along them, so a barrier ends in the middle of their bounds, and a drawn start where it
began. Which they are may depend on the others, as for a rate that applies after a fitted day. So they are
found at the answer, and not held beforehand.
"""

import contextlib
from dataclasses import replace

import numpy as np

from transcribe.fitting.estimate import Estimate, is_unscaled
from transcribe.fitting.residuals import policy_at
from transcribe.ode.integration import IntegrationFailure, integrate
from transcribe.records.sampling import sample_times
from transcribe.solving.answer import Answer
from transcribe.statement.policy import Policy
from transcribe.statement.problem import Problem
from transcribe.verifier.feasibility import objective_size, violations
from transcribe.verifier.schedules import verified_with_levels
from transcribe.watch import OutOfTime, Watch

_UNCHANGED = 1e-8  # of the objective or a limit: more than the integrator's error
_HALVINGS = 20  # of the way to a guess that a constraint rules out


def put_back(estimate: Estimate, values: np.ndarray) -> np.ndarray:
    """`values` with the untouched parameters as near their guesses as leaves the fit as good, and allowed."""
    model = estimate.model
    guesses = np.array([unknown.guess for unknown in model.parameters])
    idle = estimate.untouched & np.array([unknown.prior is None for unknown in model.parameters], bool)
    if np.array_equal(values[idle], guesses[idle]):
        return values

    def scored(trial: np.ndarray) -> np.ndarray:
        """The objective, the worst violation, and the objective's size."""
        try:
            run = integrate(model, policy_at(model, trial), estimate.local.run.times)
        except IntegrationFailure:
            return np.full(3, np.nan)
        return np.array([run.objective, max([0, *(v.worst for v in violations(run))]), objective_size(run)])

    cost, broken, size = scored(values)

    def holds(trial: np.ndarray) -> np.ndarray:
        """Whether it fits as well, and whether it is allowed."""
        return scored(trial)[:2] <= [cost + _UNCHANGED * size, max(broken, _UNCHANGED)]

    if holds(together := np.where(idle, guesses, values)).all():
        return together
    for alone in np.eye(len(values), dtype=bool)[idle]:
        fits, allowed = holds(far := np.where(alone, guesses, values))
        if fits and allowed:
            values = far
        elif fits:
            for _ in range(_HALVINGS):
                middle = (values + far) / 2
                values, far = (middle, far) if holds(middle).all() else (values, middle)
    return values


def with_guesses_kept(answer: Answer, problem: Problem, tol: float, watch: Watch) -> tuple[Answer, Estimate]:
    """Also the estimate there. An answer that has changed is verified anew."""
    model, candidate = answer.model, answer.candidate

    def estimate(policy: Policy) -> Estimate:
        values = np.array([policy.parameters[name] for name in model.parameter_names])
        return Estimate(model, values, is_unscaled(problem), sample_times(model, policy))

    found = estimate(candidate.policy)
    values = put_back(found, found.values)
    if np.array_equal(values, found.values):
        return answer, found
    policy = policy_at(model, values)
    with contextlib.suppress(OutOfTime):
        verdict = verified_with_levels(model, policy, candidate.objective, tol, watch)
        if verdict.passed:
            answer = replace(answer, candidate=replace(candidate, policy=policy), verdict=verdict)
            found = estimate(policy)
    return answer, found
