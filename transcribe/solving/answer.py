"""A candidate together with the verifier's word on it."""

from dataclasses import dataclass

import numpy as np

from transcribe.methods.candidate import Candidate
from transcribe.screening.findings import Screening
from transcribe.statement.model import Model
from transcribe.verifier.verdict import Verdict


@dataclass(frozen=True, eq=False)
class Answer:
    model: Model
    candidate: Candidate
    verdict: Verdict
    notes: tuple[str, ...] = ()
    relaxed_objective: float | None = None
    gap: float | None = None  # of a schedule above its relaxed optimum, relative
    exploitability: float | None = None
    others: tuple[Candidate, ...] = ()  # other local optima or equilibria that the starts reached
    screening: Screening | None = None  # of a fit's starts
    tied: bool = False  # a different answer costs about as little
    warnings: tuple[str, ...] = ()  # for the record: doubts that do not change the status

    @property
    def status(self) -> str:
        """The one place where `solved` is granted: the solver's own claim is never enough."""
        if not self.candidate.converged:
            return self.candidate.outcome.value
        return "solved" if self.verdict.passed else "not_verified"

    @property
    def rank(self) -> tuple[bool, float]:
        """Those that converged come first, by cost. One that does not pass is charged its shortfall."""
        if not self.candidate.converged:
            return True, 0.0
        charge = 0 if self.verdict.passed else self.verdict.shortfall * self.verdict.size
        return False, float(np.nan_to_num(self.verdict.objective + charge, nan=np.inf))
