"""Tell one local optimum from another, and which of them may be the best."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from transcribe.methods.candidate import Candidate
from transcribe.ode.scales import unknown_size
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy

_SAMPLES = 400  # more than a coarse mesh has points


@dataclass(frozen=True)
class ComparisonSettings:
    """Each is relative, to a cost or to the size of a policy."""

    contender: float = 0.05  # a coarse mesh can misprice an answer by this much, above all a bang-bang one
    same_cost: float = 1e-3  # coarse meshes alone part the costs of one optimum by about this
    same_policy: float = 0.01  # and its policies by this
    other_policy: float = 0.1  # two that are this far apart plainly differ
    mirrored: float = 1e-7  # two costs that agree this well do not do so by chance


SETTINGS = ComparisonSettings()


def contends(coarse: Candidate, best: Candidate) -> bool:
    """Whether a coarse solution is close enough to `best` that it may yet be the cheaper."""
    return coarse.objective <= best.objective + SETTINGS.contender * abs(best.objective)


def is_beaten(found: Candidate, refined: Candidate) -> bool:
    """Whether its own error estimate rules that out."""
    return found.objective - found.error > refined.objective + SETTINGS.same_cost * abs(refined.objective)


def gains(found: Candidate, last: Candidate | None, tol: float) -> bool:
    """Whether it is cheaper than `last` by more than a finer mesh explains."""
    if last is None or not (found.converged or found.underway):
        return False
    return found.objective < last.objective - max(last.error, tol * abs(last.objective))


def _within(model: Model, one: Policy, other: Policy, share: float) -> bool:
    """A control counts as at least this `share` of its range: one that is not used is left to the barrier."""
    shares = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    gaps = [abs(one.end - other.end) / (max(one.end, other.end) - model.start)]
    for unknown in model.parameters:
        pair = [policy.parameters[unknown.name] for policy in (one, other)]
        gaps.append(np.ptp(pair) / max(unknown_size(unknown, value) for value in pair))
    for control in model.controls:
        a, b = (p.controls[control.name](model.start + shares * (p.end - model.start)) for p in (one, other))
        # The states feel a control's running sum, in which ringing and a smeared switch leave no trace.
        unused = share * (control.upper - control.lower) if control.bounded else 0
        size = max(np.abs(a).max(), np.abs(b).max(), unused) or 1
        gaps.append(np.ptp(np.cumsum(a - b)) / (_SAMPLES * size))
    return bool(max(gaps) < share)


def same_optimum(model: Model, one: Candidate, other: Candidate) -> bool:
    """Whether refining one tells what the other would: they are alike, or mirror images of one cost."""
    if _within(model, one.policy, other.policy, SETTINGS.same_policy):
        return True
    mirrored = abs(one.objective - other.objective) < SETTINGS.mirrored * abs(one.objective)
    return mirrored and not model.population  # equilibria are all reported, whatever they cost


def distinct(model: Model, candidates: Sequence[Candidate]) -> list[Candidate]:
    """The most promising converged answer of each local optimum, the best first."""
    kept: list[Candidate] = []
    for candidate in sorted((c for c in candidates if c.converged), key=lambda c: c.rank):
        if not any(same_optimum(model, candidate, other) for other in kept):
            kept.append(candidate)
    return kept


def tied(model: Model, candidates: Sequence[Candidate]) -> bool:
    """Whether a plainly different answer costs about as little as the best."""
    ranked = sorted((c for c in candidates if c.converged), key=lambda c: c.objective)
    return any(
        other.objective - ranked[0].objective <= SETTINGS.same_cost * abs(ranked[0].objective)
        and not _within(model, ranked[0].policy, other.policy, SETTINGS.other_policy)
        for other in ranked[1:]
    )


def dearer(candidates: Sequence[Candidate], best: Candidate) -> tuple[Candidate, ...]:
    """Those that are other optima than `best`, and than one another."""
    others, margin = [best], SETTINGS.same_cost * abs(best.objective)
    for candidate in sorted((c for c in candidates if c.converged), key=lambda c: c.objective):
        if candidate.objective > others[-1].objective + margin:
            others.append(candidate)
    return tuple(others[1:])
