"""Drive an engine from its starts to an answer that the verifier accepts."""

from collections.abc import Callable, Sequence

import numpy as np

from transcribe.methods.candidate import Candidate, Engine
from transcribe.nlp.outcome import Outcome
from transcribe.ode.policy import Policy
from transcribe.options import Options
from transcribe.statement.model import Model
from transcribe.verifier.verdict import Verdict
from transcribe.watch import OutOfTime, Watch

_ROUNDS = 9  # of refining where the verifier objects
_CONTENDER = 0.01  # a rough answer this close to the best may yet be the best


def alike(model: Model, one: Policy, other: Policy) -> bool:
    """Whether two rough answers lie in the same valley."""
    shares = (np.arange(400) + 0.5) / 400
    pairs = [(one.end - model.start, other.end - model.start)]
    pairs += [(one.parameters[name], other.parameters[name]) for name in one.parameters]
    gaps = [abs(a - b) / (max(abs(a), abs(b)) or 1) for a, b in pairs]
    for control in model.controls:
        a, b = (p.controls[control.name](model.start + shares * (p.end - model.start)) for p in (one, other))
        gaps.append(np.abs(a - b).mean() / (max(np.abs(a).max(), np.abs(b).max()) or 1))
    return max(gaps) < 0.02


def dearer(candidates: Sequence[Candidate], best: Candidate) -> tuple[Candidate, ...]:
    """Those that are other optima than `best`, and than one another."""
    others, margin = [best], 1e-3 * abs(best.objective)
    for candidate in sorted((c for c in candidates if c.converged), key=lambda c: c.objective):
        if candidate.objective > others[-1].objective + margin:
            others.append(candidate)
    return tuple(others[1:])


class Searcher:
    def __init__(self, engine: Engine, options: Options, watch: Watch) -> None:
        self.engine, self.options, self.watch = engine, options, watch
        self.latest: tuple[Model, Candidate] | None = None  # what is reported if time runs out

    def noted(self, model: Model, candidate: Candidate) -> Candidate:
        if candidate.outcome != Outcome.TIMEOUT or self.latest is None:
            self.latest = model, candidate
        if candidate.outcome == Outcome.TIMEOUT:
            raise OutOfTime
        return candidate

    def rough(self, model: Model, starts: Sequence[Policy]) -> list[Candidate]:
        """The distinct rough answers, cheapest first; or the first failure, if every start fails."""
        found = [self.noted(model, self.engine.first(model, starts[0]))]
        # Rival optima come from bang-bang controls, free parameters, outbreaks and negative curvature.
        alone = (
            found[0].converged
            and found[0].tame
            and not (any(model.affine) or model.parameters or model.end.free)
        )
        if self.options.starts or not alone:
            found += [self.noted(model, self.engine.first(model, start)) for start in starts[1:]]
        distinct: list[Candidate] = []
        for candidate in sorted((c for c in found if c.converged), key=lambda c: c.objective):
            if not any(alike(model, candidate.policy, kept.policy) for kept in distinct):
                distinct.append(candidate)
        return distinct or found[:1]

    def refined(self, model: Model, candidate: Candidate, tol: float | None = None) -> Candidate:
        if not candidate.converged:
            return candidate
        return self.noted(model, self.engine.refined(model, candidate, tol or self.options.tol))

    def best(self, model: Model, rough: Sequence[Candidate]) -> tuple[Candidate, tuple[Candidate, ...]]:
        """Refine each rough answer that may win, since a coarse mesh can flatter. Returns the rest too."""
        best, others = self.refined(model, rough[0]), []
        for candidate in rough[1:]:
            if not best.converged or candidate.objective < best.objective + _CONTENDER * abs(best.objective):
                candidate = self.refined(model, candidate)
                if candidate.converged and (not best.converged or candidate.objective < best.objective):
                    best, candidate = candidate, best
            others.append(candidate)
        return best, dearer(others, best)

    def confirmed(
        self,
        model: Model,
        candidate: Candidate,
        judge: Callable[[Candidate], Verdict],
        tol: float | None = None,
    ) -> tuple[Candidate, Verdict]:
        """Refine where the verifier objects, until it stops or refining no longer helps."""
        verdict, tol, stalls = judge(candidate), tol or self.options.tol, 0
        for _ in range(_ROUNDS):
            if verdict.passed or not candidate.converged or verdict.blame is None or stalls >= 3:
                break
            if not verdict.blame.weights.any() or stalls:
                tol = max(tol / 20, 1e-13)
            following = self.engine.refined(model, candidate, tol, verdict.blame)
            if following.outcome == Outcome.TIMEOUT:
                raise OutOfTime
            if not following.converged:
                break
            if following.policy is candidate.policy:
                stalls += 1
                continue
            candidate, before = self.noted(model, following), verdict.shortfall
            verdict = judge(candidate)
            stalls += not verdict.shortfall < 0.5 * before
        return candidate, verdict
