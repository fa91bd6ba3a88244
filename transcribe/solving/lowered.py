"""The optimum of a model that must be lowered to phases, in the one order of its times that a start has."""

from collections.abc import Sequence
from dataclasses import replace

from transcribe.methods.candidate import Candidate
from transcribe.nlp.outcome import Outcome
from transcribe.ode.convexity import relaxation
from transcribe.phases.lowering import lower
from transcribe.solving.answer import Answer, cut_short
from transcribe.solving.optimum import optimum
from transcribe.solving.starts import Start
from transcribe.solving.strategy import Searcher
from transcribe.statement.model import Model
from transcribe.watch import OutOfTime

_IN_ONE_ORDER = (
    "No point that meets the constraints was found near the times that were tried. Give other guesses for "
    "the free times, or more --starts."
)


class Lowered:
    """One lowering, with the way there and back."""

    def __init__(self, searcher: Searcher, model: Model, start: Start) -> None:
        self.model, self.start, self.lowering = model, start, lower(model, start.policy)
        self.searcher = replace(searcher, judge=replace(searcher.judge, lowering=self.lowering))
        self.core, self.orders = self.lowering.core, self.lowering.orders

    def outward(self, candidate: Candidate) -> Candidate:
        policy, costates = self.lowering.outward(candidate.policy, candidate.costates)
        pinned = tuple(name for name in candidate.pinned if name in policy.controls)
        return replace(candidate, policy=policy, costates=costates, pinned=pinned)

    def _inward(self, start: Start) -> Start:
        own = self.lowering
        return replace(start, policy=own.policy if start is self.start else own.inward(start.policy))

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
        except OutOfTime:
            inner = cut_short(searcher, self.core)
        found, verdict = inner.candidate, inner.verdict
        stated = self.outward(found)
        if found.outcome is Outcome.INFEASIBLE and self.orders:
            stated = replace(stated, outcome=Outcome.NOT_CONVERGED, message=_IN_ONE_ORDER)
        if not found.converged and verdict.run is not None:
            stated = replace(stated, objective=verdict.objective)
        others_found = tuple(self.outward(other) for other in inner.others)
        return replace(inner, model=self.model, candidate=stated, others=others_found), found
