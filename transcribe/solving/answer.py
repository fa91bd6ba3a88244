"""A candidate together with the verifier's word on it."""

from dataclasses import dataclass, replace

from transcribe.methods.candidate import Candidate
from transcribe.nlp.outcome import Outcome
from transcribe.screening.findings import Screening
from transcribe.solving.strategy import Searcher
from transcribe.statement.model import Model
from transcribe.verifier.verdict import Verdict
from transcribe.watch import OutOfTime

OUT_OF_TIME = "The time limit passed before an answer was verified. Raise --time-limit, or loosen --tol."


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


def cut_short(searcher: Searcher, model: Model) -> Answer:
    """The best answer so far, once time has run out. With none, OutOfTime goes on up."""
    best = searcher.attempts.best()
    if best is None:
        raise OutOfTime
    verdict = searcher.judge.measure(model, best, None)
    # Its own cost may be that of a convexified model.
    objective = best.objective if verdict.run is None else verdict.objective
    return Answer(
        model, replace(best, objective=objective, outcome=Outcome.TIMEOUT, message=OUT_OF_TIME), verdict
    )
