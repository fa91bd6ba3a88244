"""Free parameters whose estimate only mirrors the value assumed for a fixed one."""

import numpy as np

from transcribe.errors import InputError
from transcribe.ode.integration import IntegrationFailure, integrate
from transcribe.screening.readings import Reading
from transcribe.statement.observations import with_observations
from transcribe.statement.policy import Policy
from transcribe.statement.problem import Problem

_MOST_FIXED = 30  # each costs an integration
_NUDGE = 1e-4
_PARALLEL = 0.9999  # a cosine


def mirrored(problem: Problem, policy: Policy, readings: list[Reading]) -> dict[str, str]:
    """For each such parameter, the fixed one that moves the model's values just as it does."""
    fixed = [(n, value) for n, value in problem.parameters.items() if n not in policy.parameters and value]
    means = np.concatenate([r.mean for r in readings])
    matrix = np.vstack([r.squared()[0].matrix for r in readings])
    weights = np.concatenate([np.sqrt(r.series.noise.information(r.mean, r.spread)[0]) for r in readings])
    directions = matrix / (np.linalg.norm(matrix, axis=0) + 1e-300)
    found: dict[str, str] = {}
    for name, value in fixed[:_MOST_FIXED]:
        try:
            model = with_observations(problem.with_parameters({name: value * (1 + _NUDGE)}))[0]
            run = integrate(model, policy, np.empty(0), tolerance=1e-9)
        except (InputError, IntegrationFailure):
            continue
        moved = np.concatenate([series.predicted(run.at) for series in model.series])
        if len(moved) == len(means) and (effect := np.linalg.norm(weights * (moved - means))) > _NUDGE:
            alike = np.abs((weights * (moved - means)) @ directions) > _PARALLEL * effect
            found |= {free: name for free, same in zip(policy.parameters, alike, strict=True) if same}
    return found
