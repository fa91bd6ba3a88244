"""The optimum of a model that must be restated, in the one order of its times that a start has."""

from collections.abc import Sequence
from dataclasses import replace

from transcribe.methods.candidate import Candidate
from transcribe.nlp.outcome import Outcome
from transcribe.ode.guesses import simulated_guess
from transcribe.ode.integration import IntegrationFailure, integrate
from transcribe.restating.chain import Restatement, for_solvers
from transcribe.restating.orders import crossings, moved, orders
from transcribe.solving.answer import Answer, cut_short
from transcribe.solving.convexity import relaxation
from transcribe.solving.optimum import optimum
from transcribe.solving.starts import Start
from transcribe.solving.strategy import Searcher
from transcribe.statement.dormant import dormant_states, without_growth_from_nothing
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy
from transcribe.verifier.faults import Cause
from transcribe.verifier.verdict import Verdict, as_stated, measure, verify
from transcribe.watch import OutOfTime, Watch

_JUST_PAST = 1e-8  # of the horizon: too little to change a cost, and more than rounding
_IN_ONE_ORDER = (
    "No point that meets the constraints was found near the times that were tried. Give other guesses for "
    "the free times, or more --starts."
)


class Restated:
    """One restatement, with the way there and back."""

    def __init__(self, searcher: Searcher, model: Model, start: Start) -> None:
        self.searcher, self.model, self.start = searcher, model, start
        self.restatement = for_solvers(model, start.policy, simulated_guess)
        self.core = without_growth_from_nothing(self.restatement.core)
        self.orders = orders(self.core)

    def outward(self, candidate: Candidate) -> Candidate:
        policy, costates = self.restatement.outward(candidate.policy, candidate.costates)
        unseen = {name.partition("#")[0] for name in dormant_states(self.core)}
        costates = {name: signal for name, signal in costates.items() if name not in unseen}
        pinned = dict.fromkeys(
            name.rstrip("0123456789").removesuffix("#") if "#" in name else name for name in candidate.pinned
        )
        return replace(
            candidate,
            policy=policy,
            costates=costates,
            pinned=tuple(n for n in pinned if n in policy.controls),
        )

    def _inward(self, start: Start) -> Start:
        own = (
            self.restatement
            if start is self.start
            else for_solvers(self.model, start.policy, simulated_guess)
        )
        return replace(start, policy=own.policy)

    def rough(self) -> Candidate:
        """In the core's terms."""
        self.searcher.attempts.forget()
        relaxed = relaxation(self.core) if self.searcher.engine.options.convexify else None
        return self.searcher.rough(relaxed.model if relaxed else self.core, [self._inward(self.start)])[0]

    def solved(self, others: Sequence[Start] = ()) -> tuple[Answer, Candidate]:
        """The stated model's answer, and the core's candidate."""
        searcher, starts = self.searcher, [self._inward(start) for start in (self.start, *others)]
        searcher.attempts.forget()

        def starting(target: Model) -> list[Start]:
            end = target.end  # a window of a free final time may not hold the start's
            return [
                s
                if end.lower <= s.policy.end <= end.upper
                else replace(s, policy=replace(s.policy, end=end.guess))
                for s in starts
            ]

        try:
            inner = optimum(searcher, self.core, starting)
            found = inner.candidate
            verdict = self._judged(found, inner.verdict)
            if inner.status == "solved" and not verdict.passed and inner.relaxed_objective is None:
                found, verdict = searcher.confirmed(inner.model, found, self._judged)
        except OutOfTime:
            inner = cut_short(searcher, self.core)
            found, verdict = inner.candidate, self._judged(inner.candidate, inner.verdict)
        stated = self.outward(found)
        if found.outcome is Outcome.INFEASIBLE and self.orders:
            stated = replace(stated, outcome=Outcome.NOT_CONVERGED, message=_IN_ONE_ORDER)
        if not found.converged and verdict.run is not None:
            stated = replace(stated, objective=verdict.objective)
        others_found = tuple(self.outward(other) for other in inner.others)
        return replace(inner, model=self.model, candidate=stated, verdict=verdict, others=others_found), found

    def _judged(self, candidate: Candidate, core: Verdict | None = None) -> Verdict:
        tol, watch = self.searcher.engine.options.tol, self.searcher.engine.watch
        core = core or verify(self.core, candidate.policy, candidate.objective, tol, watch)
        claimed = candidate.objective if candidate.converged else None
        policy = self.restatement.outward(candidate.policy)[0]
        return as_stated(core, measure(self.model, policy, claimed, tol, watch), tol)


def verified(model: Model, policy: Policy, claimed: float | None, tol: float, watch: Watch) -> Verdict:
    """The verifier's word on any answer to a model without levels."""
    if model.is_core:
        relaxed = relaxation(model)
        return verify(model, policy, claimed, tol, watch, relaxed.model if relaxed else None)
    verdict, restatement = _in_its_order(model, policy, claimed, tol, watch)
    if restatement is None or not verdict.passed:
        return verdict
    for move in crossings(restatement.core, restatement.policy.parameters, _JUST_PAST):
        other = _in_its_order(model, moved(policy, move), None, tol, watch)[0]
        gain = (verdict.objective - other.objective + other.optimality * other.size) / verdict.size
        if gain > tol and not other.finds(Cause.BROKEN):
            text = f"with a free time just past the one that it rests on, the gain is {gain:.2g} (relative)"
            return replace(verdict, optimality=gain).adding(Cause.IMPROVABLE, text, gain)
    return verdict


def _in_its_order(
    model: Model, policy: Policy, claimed: float | None, tol: float, watch: Watch
) -> tuple[Verdict, Restatement | None]:
    stated = measure(model, policy, claimed, tol, watch)
    try:
        found = for_solvers(model, policy, integrate)
    except IntegrationFailure:
        return stated, None
    return as_stated(verified(found.core, found.policy, None, tol, watch), stated, tol), found
