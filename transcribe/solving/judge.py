"""The verifier's word on a solver's candidate. It is always given on the statement, never on its lowering."""

from dataclasses import dataclass, replace

from transcribe.methods.candidate import Candidate
from transcribe.ode.convexity import with_chords
from transcribe.phases.lowering import Lowering
from transcribe.statement.clock import Clock
from transcribe.statement.expression import Expr
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy
from transcribe.verifier.verdict import Verdict, measure, verify
from transcribe.watch import Watch


@dataclass(frozen=True, eq=False)
class Judge:
    """In each method, `model` is the one that the solver was given."""

    tol: float
    watch: Watch
    lowering: Lowering | None = None

    @property
    def orders(self) -> list[Expr]:
        """The order that the lowering keeps its free times in."""
        return self.lowering.orders if self.lowering else []

    def verify(self, model: Model, found: Candidate, relaxed: Model | None = None) -> Verdict:
        convex = relaxed and self._stated(relaxed)
        verdict = verify(self._stated(model), self._policy(found), found.claim, self.tol, self.watch, convex)
        return self._for_the_solver(verdict, model, found)

    def measure(self, model: Model, found: Candidate, tol: float | None = None) -> Verdict:
        verdict = measure(self._stated(model), self._policy(found), found.claim, tol or self.tol, self.watch)
        return self._for_the_solver(verdict, model, found)

    def outward(self, found: Candidate) -> Candidate:
        """In the terms of the model that was lowered."""
        if self.lowering is None:
            return found
        policy, costates = self.lowering.outward(found.policy, found.costates)
        pinned = tuple(name for name in found.pinned if name in policy.controls)
        return replace(found, policy=policy, costates=costates, pinned=pinned)

    def _policy(self, found: Candidate) -> Policy:
        return self.lowering.outward(found.policy)[0] if self.lowering else found.policy

    def _stated(self, model: Model) -> Model:
        """With the chords that `model` has."""
        if self.lowering is None:
            return model
        both = zip(model.control_names, model.affine, self.lowering.core.affine, strict=True)
        return with_chords(self.lowering.stated, [name for name, now, was in both if now and not was])

    def _for_the_solver(self, verdict: Verdict, model: Model, found: Candidate) -> Verdict:
        if verdict.blame is None:
            return verdict
        times = Clock(model, found.policy).scaled(verdict.blame.times)
        return replace(verdict, blame=replace(verdict.blame, times=times))
