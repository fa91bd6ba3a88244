"""Mesh refinement: by the engine's own error estimate, and then where the verifier objects."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from transcribe.methods.candidate import Candidate
from transcribe.ode.blame import Blame
from transcribe.solving import proximal
from transcribe.solving.answer import Answer
from transcribe.solving.attempts import WARM, Runner, Step
from transcribe.solving.local_optima import contends, dearer, gains, is_beaten, same_optimum
from transcribe.statement.model import Model
from transcribe.verifier.faults import Cause
from transcribe.verifier.verdict import Verdict

Check = Callable[[Candidate], Verdict]


@dataclass(frozen=True)
class RefinementSettings:
    """When refining stops. Errors are relative to the cost."""

    passes: int = 14  # by the engine's own estimate
    rounds: int = 9  # where the verifier objects
    progress: float = 0.5  # of the least error so far: a step that leaves more is a stall
    stalls: int = 3  # in a row: a junction can take this many steps to find its place
    growth: float = 2  # of the mesh, over stalls: where so many more intervals bring nothing, rounding rules
    usable: float = 1e-3  # an answer with a smaller error stands, if a finer mesh fails
    tighten: float = 20  # the engine's tolerance, where the verifier cannot say where the fault is
    tightest: float = 1e-13
    warm_tol: float = 1e-8  # of the warm start for a very fine fixed mesh


SETTINGS = RefinementSettings()


class _Progress:
    """Whether refining still pays."""

    def __init__(self) -> None:
        self.stalls, self._least, self._intervals = 0, math.inf, math.inf

    def pays(self, error: float | None, intervals: int | None) -> bool:
        """After a step that reached `error` on so many `intervals`."""
        if error is not None:
            if error < SETTINGS.progress * self._least:
                self.stalls, self._intervals = 0, intervals or math.inf
            else:
                self.stalls += 1
            self._least = min(self._least, error)
        if self.stalls <= 1:
            return True
        return self.stalls <= SETTINGS.stalls and (intervals or 0) <= SETTINGS.growth * self._intervals


def refine_best(
    runner: Runner, model: Model, coarse: Sequence[Candidate], tol: float | None = None
) -> tuple[Candidate, tuple[Candidate, ...]]:
    """Refine each coarse solution that may win, since a coarse mesh can flatter. Returns the rest too."""
    best, others = refine(runner, model, coarse[0], tol), []
    for candidate in coarse[1:]:
        rival = best if best.converged else None
        if rival and same_optimum(model, candidate, rival):
            continue
        if not rival or contends(candidate, rival):
            candidate = refine(runner, model, candidate, tol, rival=rival)
            if candidate.converged and (not rival or candidate.rank < rival.objective - rival.error):
                best, candidate = candidate, best
        others.append(candidate)
    return best, dearer(others, best)


def refine(
    runner: Runner,
    model: Model,
    last: Candidate,
    tol: float | None = None,
    blame: Blame | None = None,
    rival: Candidate | None = None,
) -> Candidate:
    """Go on to `tol`, unless `rival` is sure to be cheaper. The same policy means nothing can be done."""
    tol = tol or runner.options.tol
    if not last.converged:
        return last
    if asked := runner.engine.asked(model, last):
        closer = _adapt(runner, model, last, SETTINGS.warm_tol, None, None) if asked.distant else last
        ways = [way for way in WARM if not way.logarithms]  # a fixed mesh has the stated variables
        begun = closer if closer.converged else last
        return runner.warm_start(model, begun, asked.grid, tol, Step.FIXED, ways)
    return _adapt(runner, model, last, tol, blame, rival)


def _adapt(
    runner: Runner, model: Model, last: Candidate, tol: float, blame: Blame | None, rival: Candidate | None
) -> Candidate:
    progress, reached = _Progress(), last
    for _ in range(SETTINGS.passes):
        if rival and (is_beaten(last, rival) or same_optimum(model, last, rival)):
            break
        pays = progress.pays(last.error_estimate, last.intervals)
        grid, blame = runner.engine.finer(model, last, tol, blame) if pays else None, None
        if grid is None:
            break
        following = None
        if proximal.applies(runner, model):
            following = proximal.in_steps(runner, model, last, grid, tol, Step.REFINED)
        if not (following and following.converged):
            following = runner.warm_start(model, last, grid, tol, Step.REFINED)
        if gains(following, last, tol):
            progress = _Progress()  # its arcs are still on the move, so the errors so far are no measure
        elif not following.converged:
            return reached if (reached.error_estimate or math.inf) < SETTINGS.usable else following
        last, reached = following, following if following.converged else reached
    return reached


def refine_until_verified(
    runner: Runner, model: Model, candidate: Candidate, check: Check, tol: float | None = None
) -> Answer:
    """The best answer that the verifier's objections lead to, for as long as they pay."""
    verdict, tol, progress = check(candidate), tol or runner.options.tol, _Progress()
    best = Answer(model, candidate, verdict)
    for _ in range(SETTINGS.rounds):
        if verdict.passed or not candidate.converged or verdict.blame is None:
            break
        if verdict.better or verdict.finds(Cause.UNBOUNDED):  # no finer mesh would help
            break
        # The tolerance counts an unconfirmed gain too, which the shortfall does not.
        if not progress.pays(float(np.fmax(verdict.shortfall, verdict.tolerance)), candidate.intervals):
            break
        if not verdict.blame.weights.any() or progress.stalls:
            tol = max(tol / SETTINGS.tighten, SETTINGS.tightest)
        following = refine(runner, model, candidate, tol, verdict.blame)
        if not following.converged:
            break
        if following.policy is not candidate.policy:
            candidate, verdict = following, check(following)
        if verdict.passed or verdict.shortfall < best.verdict.shortfall:
            best = Answer(model, candidate, verdict)
    return best
