"""A candidate together with the verifier's word on it."""

from dataclasses import dataclass

from transcribe.methods.candidate import Candidate
from transcribe.statement.model import Model
from transcribe.verifier.verdict import Verdict


@dataclass(frozen=True, eq=False)
class Answer:
    model: Model
    candidate: Candidate
    verdict: Verdict
    notes: tuple[str, ...] = ()
    relaxed_objective: float | None = None
    exploitability: float | None = None
    others: tuple[Candidate, ...] = ()  # other local optima or equilibria that the starts reached

    @property
    def status(self) -> str:
        """The one place where `solved` is granted: the solver's own claim is never enough."""
        if not self.candidate.converged:
            return self.candidate.outcome.value
        return "solved" if self.verdict.passed else "not_verified"
