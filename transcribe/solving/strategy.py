"""What is tried, and in which order. Nothing else decides what follows a failure.

1. `rough`: each start on a coarse grid, and more of them while most fail. Until one start has converged,
   a failure is repeated in the next of the COLD ways.
2. `best`: each answer is `refined` for as long as it may win, every grid in each of the WARM ways.
3. `rescued`, where nothing converged: from the least violation of the constraints.
4. `confirmed`: refine where the verifier objects, for as long as that pays, or go on from its better answer.

`--max-iterations` and `--time-limit` shorten runs, and never change this order.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from transcribe.methods.candidate import Candidate
from transcribe.methods.engine import Discretisation, Effort, Engine, Way
from transcribe.ode.blame import Blame
from transcribe.solving.attempts import Attempts, Step
from transcribe.solving.diagnosis import LOOSE_TOL, least_violation
from transcribe.solving.judge import Judge
from transcribe.solving.progress import Progress
from transcribe.solving.starts import Start, by_feasibility, starting_points
from transcribe.solving.tether import held_near, in_short_steps
from transcribe.solving.valleys import dearer, distinct, tied, valley_mates
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy
from transcribe.verifier.faults import Cause
from transcribe.verifier.verdict import Verdict

_PATIENCE = 150  # iterations: a run that needs more is nearly always lost, and another way is cheaper
_SLOWER = 8  # times the iterations of a start that converged: a descent that needs more is lost too
_SLOWER_IF_WIDE = 1.3  # and Newton's method on a wide model, where a lost start would be most of the solve
_STEP_PATIENCE = 50  # and a short step along a fit's valley that needs more was too long

# An engine skips the ways that mean nothing to it. A state that is driven to zero has no logarithm.
COLD = (Way(logarithms=True, patience=_PATIENCE), Way(patience=_PATIENCE))
WARM = (
    Way(logarithms=True, patience=_PATIENCE),
    Way(logarithms=True, restart=True, patience=_PATIENCE),
    Way(patience=_PATIENCE),
    Way(restart=True),
)
TEXTBOOK = tuple(way for way in WARM if not way.logarithms)  # a fixed mesh has the stated variables

_MORE_STARTS = 8  # at most, where most fail
_WITNESSES = 3  # converged starts that end the drawing
_LEAST_VIOLATION_STARTS = 5
_ROUGH_TOL = 1e-4  # enough to rank the starts
_TETHERED_TOL = 1e-2  # it only has to reach the valley
_CLOSE_TOL = 1e-8  # of the start for a very fine fixed mesh
_CONTENDER = 0.01  # a rough answer this close to the best may yet be the best
_USABLE = 1e-3  # an answer with a smaller error stands, if a finer grid fails
_NEAR_ROUNDING = 1e-10  # where a finer grid fails from this error on, no other way would help
_PASSES = 14  # of refining by the engine's own estimate
_ROUNDS = 9  # of refining where the verifier objects
_TIGHTEN, _TIGHTEST = 20, 1e-13  # the engine's tolerance, where the verifier cannot say where the fault is
_SETTLED = 0.01  # of the tolerance: switch times that gain less have arrived
ESCAPES = 3  # to another valley, on the verifier's word
BETTER = "the verifier's better answer"

Check = Callable[[Candidate], Verdict]


def _gains(found: Candidate, last: Candidate | None, tol: float) -> bool:
    """Whether it is cheaper than `last` by more than a finer grid explains."""
    if last is None or not (found.converged or found.underway):
        return False
    return found.objective < last.objective - max(last.doubt, tol * abs(last.objective))


@dataclass(frozen=True, eq=False)
class Searcher:
    engine: Engine
    attempts: Attempts
    judge: Judge
    aside: Step | None = None  # what every run is listed as, where they serve another problem

    @classmethod
    def of(cls, engine: Engine) -> "Searcher":
        return cls(
            engine, Attempts(engine.watch, engine.options.verbose), Judge(engine.options.tol, engine.watch)
        )

    def rough(self, model: Model, starts: Sequence[Start], more: bool = False) -> list[Candidate]:
        """The distinct rough answers, cheapest first, or else the first failure. `more` allows draws."""
        starts = by_feasibility(model, starts) if model.is_wide and len(starts) > 1 else starts
        options, found = self.engine.options, [self._first(model, starts[0], insist=True)]
        # Rival optima come from bang-bang controls, free parameters, outbreaks and negative curvature.
        rivals = not found[0].tame or any(model.affine) or model.parameters or model.end.free
        if rivals or not found[0].converged or options.starts:
            for start in starts[1:]:
                found.append(self._first(model, start, not any(c.converged for c in found), found))
        if more and not options.starts and not found[0].hopeless:
            for start in starting_points(model, len(starts) + _MORE_STARTS, options.seed)[len(starts) :]:
                converged = sum(candidate.converged for candidate in found)
                if converged >= (1 if model.is_wide else _WITNESSES) or 2 * converged > len(found):
                    break
                found.append(self._first(model, start, False, found))
        self.attempts.tied |= self.aside is None and tied(model, found)
        return distinct(model, found) or found[:1]

    def best(
        self, model: Model, rough: Sequence[Candidate], tol: float | None = None
    ) -> tuple[Candidate, tuple[Candidate, ...]]:
        """Refine each rough answer that may win, since a coarse mesh can flatter. Returns the rest too."""
        best, others = self.refined(model, rough[0], tol), []
        for candidate in rough[1:]:
            if best.converged and valley_mates(model, candidate, best):
                continue
            if not best.converged or candidate.objective < best.objective + _CONTENDER * abs(best.objective):
                candidate = self.refined(model, candidate, tol, rival=best if best.converged else None)
                if candidate.converged and (
                    not best.converged or candidate.rank < best.objective - best.doubt
                ):
                    best, candidate = candidate, best
            others.append(candidate)
        return best, dearer(others, best)

    def rescued(self, model: Model, failed: Candidate) -> Candidate:
        """From the nearest thing to a feasible point. Only here can a problem be called infeasible."""
        elastic = None if failed.hopeless else least_violation(model)
        if elastic is None:
            return failed
        aside = replace(self, aside=Step.LEAST_VIOLATION)
        starts = starting_points(model, _LEAST_VIOLATION_STARTS, self.engine.options.seed)
        rough = [aside._first(elastic.model, start, insist=True) for start in starts]
        nearest = aside.best(elastic.model, distinct(elastic.model, rough) or rough[:1], LOOSE_TOL)[0]
        if not nearest.converged:
            return failed
        start = Start("the least violation", nearest.policy)
        found = self.best(model, self.rough(model, [start]))[0]
        return found if found.converged else elastic.judged(nearest, failed, self.engine.watch)

    def refined(
        self,
        model: Model,
        last: Candidate,
        tol: float | None = None,
        blame: Blame | None = None,
        rival: Candidate | None = None,
    ) -> Candidate:
        """Go on to `tol`, unless `rival` is sure to be cheaper. The same policy means nothing can be done."""
        tol = tol or self.engine.options.tol
        if not last.converged:
            return last
        if asked := self.engine.asked(model, last):
            closer = self._adapted(model, last, _CLOSE_TOL, None, None) if asked.distant else last
            closer = closer if closer.converged else last
            return self._continued(model, closer, asked.grid, tol, Step.FIXED, TEXTBOOK)
        return self._adapted(model, last, tol, blame, rival)

    def switched(self, model: Model, last: Candidate, rounded: Policy, pinned: tuple[str, ...]) -> Candidate:
        """Optimise the switch times of `rounded`, in as many runs as they need to get there."""
        tol, solve = self.engine.options.tol, partial(self.engine.switched, model, last, rounded, pinned)
        found = self._tried(model, last, last.start, Step.SWITCHES, COLD, tol, solve)
        for _ in range(_PASSES):
            if not (found.converged and found.held_back):
                break
            before, found = found, self._continued(model, found, None, tol, Step.SWITCHES)
            if before.objective - found.objective < _SETTLED * tol * abs(found.objective):
                return replace(found, held_back=False)
        return found

    def confirmed(
        self, model: Model, candidate: Candidate, judge: Check, tol: float | None = None
    ) -> tuple[Candidate, Verdict]:
        """The best answer that the verifier's objections lead to, with its verdict."""
        candidate, verdict = self._polished(model, candidate, judge, tol)
        for _ in range(ESCAPES):
            better = verdict.better and self.judge.start_from(verdict.better)
            if better is None or candidate.pinned or model.population:
                break
            found = self.best(model, self.rough(model, [Start(BETTER, better)]))[0]
            if not (found.converged and found.objective < candidate.objective):
                break
            found, word = self._polished(model, found, judge, tol)
            if not (word.passed or (word.objective < verdict.objective and word.violation < _USABLE)):
                break
            candidate, verdict = found, word
        return candidate, verdict

    def _polished(
        self, model: Model, candidate: Candidate, judge: Check, tol: float | None
    ) -> tuple[Candidate, Verdict]:
        verdict, tol, progress = judge(candidate), tol or self.engine.options.tol, Progress()
        best = candidate, verdict
        for _ in range(_ROUNDS):
            # The tolerance counts a doubt too, which the shortfall does not.
            progress.note(float(np.fmax(verdict.shortfall, verdict.tolerance)), candidate.intervals)
            if verdict.passed or not candidate.converged or verdict.blame is None or not progress.pays:
                break
            if verdict.better or verdict.finds(Cause.UNBOUNDED):  # no finer grid would help
                break
            if not verdict.blame.weights.any() or progress.stalls:
                tol = max(tol / _TIGHTEN, _TIGHTEST)
            following = self.refined(model, candidate, tol, verdict.blame)
            if not following.converged:
                break
            if following.policy is not candidate.policy:
                candidate, verdict = following, judge(following)
            if verdict.passed or verdict.shortfall < best[1].shortfall:
                best = candidate, verdict
        return best

    def _first(
        self, model: Model, start: Start, insist: bool, earlier: Sequence[Candidate] = ()
    ) -> Candidate:
        tol = self.engine.options.tol if start.close else max(self.engine.options.tol, _ROUGH_TOL)
        ways = self._taken(
            [replace(way, guessed=start.guessed, close=start.close) for way in COLD], model, None
        )
        if self._needs_tether(model) and not start.close and (held := held_near(model, start.policy)):
            solve = partial(self.engine.first, held, start.policy)
            near = self._tried(
                held, None, start.name, Step.TETHERED, ways[:1], max(tol, _TETHERED_TOL), solve
            )
            if near.converged and (found := self._walked(model, near, None, tol, Step.FIRST)).converged:
                return found
        solve = partial(self.engine.first, model, start.policy)
        if self.engine.leaps:
            if model.is_wide and (usual := [len(found.history) for found in earlier if found.converged]):
                # Where one way has lost a start, another may reach an optimum that it does not.
                ways = ways[-1:] if len(usual) < len(earlier) else ways
                ways = [replace(way, patience=int(_SLOWER_IF_WIDE * max(usual))) for way in ways]
            return self._tried(model, None, start.name, Step.FIRST, ways, tol, solve, insist)
        # A descent's iterations are measured against those of another start.
        usual = [max(_SLOWER * len(found.history), _PATIENCE) for found in earlier if found.converged]
        return self._tried(
            model, None, start.name, Step.FIRST, ways, tol, solve, most=max(usual, default=None)
        )

    def _adapted(
        self, model: Model, last: Candidate, tol: float, blame: Blame | None, rival: Candidate | None
    ) -> Candidate:
        progress, reached = Progress(), last
        for _ in range(_PASSES):
            progress.note(last.error_estimate, last.intervals)
            if rival and (last.objective - last.doubt > rival.objective or valley_mates(model, last, rival)):
                break
            grid, blame = self.engine.finer(model, last, tol, blame) if progress.pays else None, None
            if grid is None:
                break
            following = None
            if self._needs_tether(model):
                following = self._walked(model, last, grid, tol, Step.REFINED)
            if not (following and following.converged):
                near_rounding = (last.error_estimate or math.inf) < _NEAR_ROUNDING
                following = self._continued(model, last, grid, tol, Step.REFINED, insist=not near_rounding)
            gained = _gains(following, last, tol)
            if not (following.converged or gained):
                return reached if (reached.error_estimate or math.inf) < _USABLE else following
            if gained:
                progress = Progress()  # its arcs are still on the move, so the errors so far are no measure
            last, reached = following, following if following.converged else reached
        return reached

    def _needs_tether(self, model: Model) -> bool:
        return bool(model.series and model.parameters and self.engine.leaps)

    def _walked(
        self, model: Model, last: Candidate, grid: Discretisation | None, tol: float, step: Step
    ) -> Candidate:
        def briefly(posed: Model, before: Candidate) -> Candidate:
            way = replace(self._taken(WARM, posed, before)[0], patience=_STEP_PATIENCE)
            solve = partial(self.engine.continued, posed, before, grid, Effort(tol, way))
            listed = self.aside or (step if posed is model else Step.TETHERED)
            return self.attempts.run(before.start, listed, way, model.sign, solve)

        return in_short_steps(model, last, briefly)

    def _continued(
        self,
        model: Model,
        last: Candidate,
        grid: Discretisation | None,
        tol: float,
        step: Step,
        ways: Sequence[Way] = WARM,
        insist: bool = True,
    ) -> Candidate:
        solve = partial(self.engine.continued, model, last, grid)
        return self._tried(model, last, last.start, step, ways, tol, solve, insist)

    def _taken(self, ways: Sequence[Way], model: Model, last: Candidate | None) -> list[Way]:
        return [way for way in ways if self.engine.takes(way, model, last)]

    def _tried(
        self,
        model: Model,
        last: Candidate | None,
        start: str,
        step: Step,
        ways: Sequence[Way],
        tol: float,
        solve: Callable[[Effort], Candidate],
        insist: bool = True,
        most: int | None = None,
    ) -> Candidate:
        """Each way in turn, and the last with `most` iterations or all. Without `insist`, only the first."""
        *sooner, final = taken = self._taken(ways, model, last)
        for way in [*sooner, replace(final, patience=most)] if insist else taken[:1]:
            run = partial(solve, Effort(tol, way))
            found = self.attempts.run(start, self.aside or step, way, model.sign, run)
            if found.converged or found.hopeless or (step is Step.REFINED and _gains(found, last, tol)):
                break
        return found
