"""What is tried, and in which order. Nothing else decides what follows a failure.

1. `rough`: each start on a coarse grid, in each of the COLD ways until one converges.
2. `best`: each answer that may win is `refined`, every grid in each of the WARM ways.
3. `rescued`, where nothing converged: from the least violation, then from further starts.
4. `confirmed`: refine where the verifier objects, for as long as that pays.

`--max-iterations` and `--time-limit` shorten runs, and never change this order.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from transcribe.methods.candidate import Candidate
from transcribe.methods.engine import Discretisation, Effort, Engine, Way
from transcribe.ode.policy import Blame, Policy
from transcribe.solving.attempts import Attempts, Step
from transcribe.solving.diagnosis import LOOSE_TOL, Elastic, least_violation
from transcribe.solving.starts import Start, starting_points
from transcribe.solving.tether import held_near, in_short_steps
from transcribe.solving.valleys import dearer, distinct
from transcribe.statement.model import Model
from transcribe.verifier.verdict import Verdict

_WARM_PATIENCE = 200  # iterations: a warm start that needs more was no help
_STEP_PATIENCE = 50  # and a short step along a fit's valley that needs more was too long

# An engine skips the ways that mean nothing to it. A state that is driven to zero has no logarithm.
COLD = (Way(logarithms=True), Way())
WARM = (
    Way(logarithms=True, patience=_WARM_PATIENCE),
    Way(logarithms=True, restart=True),
    Way(patience=_WARM_PATIENCE),
    Way(restart=True),
)
TEXTBOOK = tuple(way for way in WARM if not way.logarithms)  # a fixed mesh has the stated variables

STARTS = 3
_RESCUE_STARTS = 6
_ROUGH_TOL = 1e-4  # enough to rank the starts
_TETHERED_TOL = 1e-2  # it only has to reach the valley
_CLOSE_TOL = 1e-8  # of the start for a very fine fixed mesh
_CONTENDER = 0.01  # a rough answer this close to the best may yet be the best
_PASSES = 14  # of refining by the engine's own estimate
_ROUNDS = 9  # of refining where the verifier objects
_PROGRESS, _STALLS = 0.5, 3  # a round that leaves more of the shortfall is a stall
_TIGHTEN, _TIGHTEST = 20, 1e-13  # the engine's tolerance, where the verifier cannot say where the fault is
_SETTLED = 0.01  # of the tolerance: switch times that gain less have arrived
_FREE = 0.2  # of the tolerance: what a tidier control may cost

Judge = Callable[[Candidate], Verdict]


@dataclass(frozen=True, eq=False)
class Searcher:
    engine: Engine
    attempts: Attempts
    aside: Step | None = None  # what every run is listed as, where they serve another problem

    @classmethod
    def of(cls, engine: Engine) -> "Searcher":
        return cls(engine, Attempts(engine.watch, engine.options.verbose))

    def rough(self, model: Model, starts: Sequence[Start]) -> list[Candidate]:
        """The distinct rough answers, cheapest first; or the first failure, if every start fails."""
        found = [self._first(model, starts[0])]
        # Rival optima come from bang-bang controls, free parameters, outbreaks and negative curvature.
        rivals = not found[0].tame or any(model.affine) or model.parameters or model.end.free
        if rivals or not found[0].converged or self.engine.options.starts:
            found += [self._first(model, start) for start in starts[1:]]
        return distinct(model, found) or found[:1]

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

    def rescued(self, model: Model, failed: Candidate, used: int) -> Candidate:
        """After `used` starts have failed. With no feasible point, the nearest is returned as infeasible."""
        options = self.engine.options
        if failed.hopeless:
            return failed
        starts = starting_points(model, used + _RESCUE_STARTS, options.seed)
        elastic = least_violation(model)
        if elastic and (nearest := self._nearest(elastic, starts[:STARTS])).converged:
            found = self.best(model, self.rough(model, [Start("the least violation", nearest.policy)]))[0]
            if found.converged:
                return found
            if infeasible := elastic.infeasible(nearest, self.engine.watch):
                return infeasible
        if options.starts is None and len(starts) > used:
            found = self.best(model, self.rough(model, starts[used:]))[0]
            return found if found.converged else failed
        return failed

    def refined(
        self, model: Model, last: Candidate, tol: float | None = None, blame: Blame | None = None
    ) -> Candidate:
        """Go on to `tol`. Returns the same policy where nothing more can be done."""
        tol = tol or self.engine.options.tol
        if not last.converged:
            return last
        if asked := self.engine.asked(model, last):
            closer = self._adapted(model, last, _CLOSE_TOL, None) if asked.distant else last
            return self._continued(
                model, closer if closer.converged else last, asked.grid, tol, Step.FIXED, TEXTBOOK
            )
        return self._tidied(model, self._adapted(model, last, tol, blame), tol)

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
        self, model: Model, candidate: Candidate, judge: Judge, tol: float | None = None
    ) -> tuple[Candidate, Verdict]:
        """Refine where the verifier objects, until it stops or refining no longer helps."""
        verdict, tol, stalls = judge(candidate), tol or self.engine.options.tol, 0
        for _ in range(_ROUNDS):
            if verdict.passed or not candidate.converged or verdict.blame is None or stalls >= _STALLS:
                break
            if not verdict.blame.weights.any() or stalls:
                tol = max(tol / _TIGHTEN, _TIGHTEST)
            following = self.refined(model, candidate, tol, verdict.blame)
            if not following.converged:
                break
            if following.policy is candidate.policy:
                stalls += 1
                continue
            candidate, before, verdict = following, verdict.shortfall, judge(following)
            stalls += not verdict.shortfall < _PROGRESS * before
        return candidate, verdict

    def _first(self, model: Model, start: Start) -> Candidate:
        tol = max(self.engine.options.tol, _ROUGH_TOL)
        if self._needs_tether(model) and (held := held_near(model, start.policy)):
            solve, ways = partial(self.engine.first, held, start.policy), self._taken(COLD, held, None)[:1]
            near = self._tried(held, None, start.name, Step.TETHERED, ways, max(tol, _TETHERED_TOL), solve)
            if near.converged and (found := self._walked(model, near, None, tol, Step.FIRST)).converged:
                return found
        solve = partial(self.engine.first, model, start.policy)
        return self._tried(model, None, start.name, Step.FIRST, COLD, tol, solve)

    def _nearest(self, elastic: Elastic, starts: Sequence[Start]) -> Candidate:
        aside = replace(self, aside=Step.LEAST_VIOLATION)
        nearest = aside.rough(elastic.model, starts)[0]
        if not elastic.is_broken(nearest):
            return nearest
        closer = aside.refined(elastic.model, nearest, LOOSE_TOL)  # a coarse mesh alone can look infeasible
        return closer if closer.converged else nearest

    def _adapted(self, model: Model, last: Candidate, tol: float, blame: Blame | None) -> Candidate:
        for _ in range(_PASSES):
            proposal, blame = self.engine.finer(model, last, tol, blame), None
            if proposal.grid is None:
                return replace(last, error_estimate=proposal.error_estimate)
            if self._needs_tether(model):
                following = self._walked(model, last, proposal.grid, tol, Step.REFINED)
                if following.converged:
                    last = following
                    continue
            last = self._continued(model, last, proposal.grid, tol, Step.REFINED)
            if not last.converged:
                break
        return last

    def _tidied(self, model: Model, last: Candidate, tol: float) -> Candidate:
        grid = self.engine.tidier(model, last) if last.converged else None
        if grid is None:
            return last
        tidy = self._continued(model, last, grid, tol, Step.TIDIED, self._taken(WARM, model, last)[:1])
        if tidy.converged and abs(tidy.objective - last.objective) < _FREE * tol * abs(last.objective):
            return replace(tidy, error_estimate=last.error_estimate)
        return last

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
    ) -> Candidate:
        solve = partial(self.engine.continued, model, last, grid)
        return self._tried(model, last, last.start, step, ways, tol, solve)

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
    ) -> Candidate:
        """Each way in turn until one converges. The last has nothing to save its iterations for."""
        *sooner, final = self._taken(ways, model, last)
        for way in [*sooner, replace(final, patience=None)]:
            run = partial(solve, Effort(tol, way))
            found = self.attempts.run(start, self.aside or step, way, model.sign, run)
            if found.converged or found.hopeless:
                break
        return found
