"""Tell one local optimum from another."""

from collections.abc import Sequence

import numpy as np

from transcribe.methods.candidate import Candidate
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy

_SAMPLES = 400  # more than a rough mesh has points
_MIRRORED = 1e-7  # two costs that agree this well do not do so by chance
_SAME_POLICY = 0.01  # rough meshes alone part two answers by about this share
_SAME_COST = 1e-3  # and their costs by this


def alike(model: Model, one: Policy, other: Policy) -> bool:
    """Whether two rough answers lie in the same valley."""
    shares = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    pairs = [(one.end - model.start, other.end - model.start)]
    pairs += [(one.parameters[name], other.parameters[name]) for name in one.parameters]
    gaps = [abs(a - b) / (max(abs(a), abs(b)) or 1) for a, b in pairs]
    for control in model.controls:
        a, b = (p.controls[control.name](model.start + shares * (p.end - model.start)) for p in (one, other))
        # The states feel a control's running sum, in which ringing and a smeared switch leave no trace.
        size = max(np.abs(a).max(), np.abs(b).max()) or 1
        gaps.append(np.ptp(np.cumsum(a - b)) / (_SAMPLES * size))
    return max(gaps) < _SAME_POLICY


def valley_mates(model: Model, one: Candidate, other: Candidate) -> bool:
    """Whether refining one tells what the other would: they are alike, or mirror images of one cost."""
    return alike(model, one.policy, other.policy) or abs(one.objective - other.objective) < _MIRRORED * abs(
        one.objective
    )


def distinct(model: Model, candidates: Sequence[Candidate]) -> list[Candidate]:
    """The most promising converged answer of each valley, the best first."""
    kept: list[Candidate] = []
    for candidate in sorted((c for c in candidates if c.converged), key=lambda c: c.rank):
        if not any(
            alike(model, candidate.policy, other.policy)
            if model.population
            else valley_mates(model, candidate, other)
            for other in kept
        ):
            kept.append(candidate)
    return kept


def dearer(candidates: Sequence[Candidate], best: Candidate) -> tuple[Candidate, ...]:
    """Those that are other optima than `best`, and than one another."""
    others, margin = [best], _SAME_COST * abs(best.objective)
    for candidate in sorted((c for c in candidates if c.converged), key=lambda c: c.objective):
        if candidate.objective > others[-1].objective + margin:
            others.append(candidate)
    return tuple(others[1:])
