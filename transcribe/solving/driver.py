"""The driver decides which start, which structure and which mesh come next, and what follows a failure.

1. `answer` chooses the starts, and hands them to the search that the problem's forms call for.
2. That search asks for the `optimum` of one or many smooth problems. Each is a multistart on coarse meshes,
   then either the switch times of a bang-bang control or the refinement of each solution that may win.
3. Where nothing converges, it begins again from the least violation of the constraints.
4. Where the verifier finds a better local optimum, that is the next start.

`--max-iterations` and `--time-limit` shorten runs, and never change this order.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from transcribe.methods.candidate import Candidate
from transcribe.methods.engine import Engine
from transcribe.nlp.outcome import Outcome
from transcribe.ode.convexity import Relaxation, relaxation
from transcribe.ode.scales import path_constraints
from transcribe.phases.lowering import Lowering
from transcribe.solving.answer import Answer
from transcribe.solving.attempts import Runner, Step
from transcribe.solving.bang_bang import BangBang
from transcribe.solving.final_time import best_window
from transcribe.solving.judge import Judge
from transcribe.solving.local_optima import distinct
from transcribe.solving.multistart import coarse_solution, lone_start, multistart
from transcribe.solving.refinement import refine, refine_best, refine_until_verified
from transcribe.solving.starts import Start, Starts, starting_points, usual_starts
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy
from transcribe.verifier.infeasibility import LOOSE_TOL, diagnosed, least_violation
from transcribe.verifier.verdict import Verdict, measure
from transcribe.watch import OutOfTime, Watch

OUT_OF_TIME = "The time limit passed before an answer was verified. Raise --time-limit, or loosen --tol."
_IN_ONE_ORDER = (
    "No point that meets the constraints was found near the times that were tried. Give other guesses for "
    "the free times, or more --starts."
)

Search = Callable[["Driver", Model, Starts], Answer]


@dataclass(frozen=True)
class DriverSettings:
    """Which structures are looked for, and what follows a failure."""

    switch_times_first: bool = True  # whether a coarse solution that looks bang-bang skips refinement
    restoration_starts: int = 5  # of the least violation
    escapes: int = 3  # to another local optimum, on the verifier's word
    guess_after_screening: bool = True  # whether a fit tries its guess where its screened minima fail
    overtime: float = 0.5  # seconds past the time limit, in which the incumbent is measured more closely


SETTINGS = DriverSettings()


class Driver(Runner):
    @classmethod
    def of(cls, engine: Engine) -> "Driver":
        return cls(engine, Judge(engine.options.tol, engine.watch))

    def with_options(self, **changes: Any) -> "Driver":
        engine = copy.copy(self.engine)
        engine.options = replace(engine.options, **changes)
        return replace(self, engine=engine)

    def answer(self, model: Model, search: Search, warm: Policy | None = None) -> Answer:
        """What `search` makes of the starts. `warm` is a neighbouring problem's answer, to start from too."""
        self.log.incumbents.clear()
        fit = model.series and any(unknown.free for unknown in model.parameters)
        try:
            if fit and self.options.starts != 1:
                answer = self._from_screened_starts(model, search, warm)
            else:
                answer = search(self, model, usual_starts(model, self.options, warm, self.engine.textbook))
        except OutOfTime:
            if not self.log.incumbents:
                raise
            return self._incumbent(model)
        lone = lone_start(self.log.attempts) if answer.candidate.converged else ()
        return replace(answer, tied=self.log.tied, warnings=(*answer.warnings, *lone))

    def _incumbent(self, model: Model) -> Answer:
        """What is returned when time runs out: the cheapest answer so far, at its integrated cost."""
        kept = self.log.incumbents.values()
        found, runner = min(kept, key=lambda each: (not each[0].converged, each[0].rank))
        best = replace(runner.stated(found), outcome=Outcome.TIMEOUT, message=OUT_OF_TIME)
        verdict = measure(model, best.policy, None, self.judge.tol, self.watch, Watch(SETTINGS.overtime))
        if verdict.run is not None:  # its own cost may be that of a convexified model
            best = replace(best, objective=verdict.objective)
        return Answer(model, best, verdict)

    def _from_screened_starts(self, model: Model, search: Search, warm: Policy | None) -> Answer:
        from transcribe.solving.fits import screened_starts  # SciPy's optimisers are slow to import

        model, starts, screening = screened_starts(self.engine, model, warm)
        answer = search(self, model, lambda _: starts)
        failed = answer.status in ("not_converged", "error") and all(start.close for start in starts)
        if failed and SETTINGS.guess_after_screening:
            answer = search(self, model, lambda posed: starting_points(posed, 1, 0))
        return replace(answer, screening=screening)

    def coarse(self, lowering: Lowering, start: Start) -> Candidate:
        """The coarse solution of a lowered model from one start, in the stated model's terms."""
        driver = self._on(lowering)
        return driver.judge.outward(driver._coarse(lowering.core, start.lowered(lowering)))

    def lowered_optimum(self, lowering: Lowering, starts: Sequence[Start]) -> Answer:
        """The optimum in the one order of its times that `lowering` has, in the stated model's terms."""
        driver, inward = self._on(lowering), [start.lowered(lowering) for start in starts]
        answer = driver.optimum(lowering.core, lambda posed: [start.within(posed.end) for start in inward])
        found, *others = map(driver.judge.outward, (answer.candidate, *answer.others))
        if found.outcome is Outcome.INFEASIBLE and lowering.orders:
            found = replace(found, outcome=Outcome.NOT_CONVERGED, message=_IN_ONE_ORDER)
        if not found.converged and answer.verdict.run is not None:
            found = replace(found, objective=answer.verdict.objective)
        return replace(answer, model=lowering.stated, candidate=found, others=tuple(others))

    def _on(self, lowering: Lowering) -> "Driver":
        return replace(self, judge=replace(self.judge, lowering=lowering))

    def _coarse(self, model: Model, start: Start) -> Candidate:
        relaxed = relaxation(model) if self.options.convexify else None
        return coarse_solution(self, relaxed.model if relaxed else model, start)

    def unverified_optimum(self, model: Model, starts: Sequence[Start]) -> Candidate:
        """The best local optimum that `starts` lead to, refined by the engine's own estimate."""
        return refine_best(self, model, multistart(self, model, starts))[0]

    def optimum(self, model: Model, starts: Starts) -> Answer:
        """The verified optimum of a model that solvers can read as it is."""

        def cost(window: Model) -> float:
            found = self._coarse(window, starting_points(window, 1, 0)[0])
            return found.objective if found.converged else np.inf

        model, options = best_window(model, cost), self.options
        relaxed = relaxation(model)
        if relaxed and not options.convexify:
            return self._as_written(model, relaxed)
        posed = relaxed.model if relaxed else model
        firsts = starts(posed)
        bound = self._bound_for_held_controls(model, firsts) if options.convexify else None
        if bound:
            firsts = [Start("the convexified bound", bound.policy), *firsts]
        coarse = multistart(self, posed, firsts, draw=not all(start.close for start in firsts))
        if not bound and (exact := self._by_switch_times(model, posed, coarse)):
            return exact
        best, others = refine_best(self, posed, coarse)
        best = best if best.converged else self._restore_feasibility(posed, best)
        if not best.converged:
            return Answer(model, best, self._explain(model, best))
        answer = self._recover(model, relaxed, best) if relaxed else self._confirm(model, best)
        return replace(_with_bound(answer, bound) if bound else answer, others=others)

    def _by_switch_times(self, model: Model, posed: Model, coarse: Sequence[Candidate]) -> Answer | None:
        pairs = zip(posed.controls, posed.affine, strict=True)
        linear = tuple(c.name for c, affine in pairs if affine and c.bounded and not c.hold)
        if not linear or self.options.intervals or path_constraints(posed) or not SETTINGS.switch_times_first:
            return None
        return BangBang(self, model, Relaxation(posed, linear)).from_coarse(coarse)

    def _recover(self, model: Model, relaxed: Relaxation, found: Candidate) -> Answer:
        """The bang-bang answer to a concave cost, from `found`, which solves the convexified problem."""
        bang_bang = BangBang(self, model, relaxed)
        # Where that optimum is bang-bang, its unverified shape is enough to optimise the switches from.
        direct = bang_bang.attaining(found)
        if direct.status == "solved":
            return direct
        infimum = self._confirm(relaxed.model, found)
        if bang_bang.singular_arcs(infimum.candidate) and infimum.verdict.run is not None:
            return bang_bang.approaching(infimum.candidate, infimum.verdict)
        return direct if infimum.candidate is found else bang_bang.attaining(infimum.candidate)

    def _confirm(self, model: Model, found: Candidate) -> Answer:
        check = partial(self.judge.verify, model)
        answer = refine_until_verified(self, model, found, check)

        def solve(start: Start) -> Answer | None:
            lowering = self.judge.lowering
            other = self.unverified_optimum(model, [start.lowered(lowering) if lowering else start])
            cheaper = other.converged and other.objective < answer.candidate.objective
            return refine_until_verified(self, model, other, check) if cheaper else None

        # A better answer may have its free times in another order, which only their search can reach.
        return answer if self.judge.orders else self.escape(answer, solve)

    def escape(self, best: Answer, solve: Callable[[Start], Answer | None]) -> Answer:
        """Go on from the verifier's better answer, for as long as it has one and that gains."""
        taken = 0
        while best.verdict.better and taken < SETTINGS.escapes:
            found = solve(Start("the verifier's better answer", best.verdict.better))
            if found is None or not found.rank < best.rank:
                break
            best, taken = found, taken + 1
        return best

    def _restore_feasibility(self, model: Model, failed: Candidate) -> Candidate:
        """From the nearest thing to a feasible point. Only here can a problem be called infeasible."""
        elastic = None if failed.hopeless else least_violation(model)
        if elastic is None or not SETTINGS.restoration_starts:
            return failed
        aside = replace(self, aside=Step.LEAST_VIOLATION)
        starts = starting_points(model, SETTINGS.restoration_starts, self.options.seed)
        coarse = [coarse_solution(aside, elastic, start) for start in starts]
        nearest = refine_best(aside, elastic, distinct(elastic, coarse) or coarse[:1], LOOSE_TOL)[0]
        if not nearest.converged:
            return failed
        found = self.unverified_optimum(model, [Start("the least violation", nearest.policy)])
        if found.converged:
            return found
        claimed, error = nearest.objective, nearest.error_estimate
        cost, text = diagnosed(model, elastic, nearest.policy, claimed, error, self.watch)
        if cost is None:
            return replace(failed, message=f"{failed.message} {text}".strip())
        infeasible = replace(nearest, outcome=Outcome.INFEASIBLE, message=text)
        return replace(infeasible, objective=cost, costates={}, history=())

    def _explain(self, model: Model, failed: Candidate) -> Verdict:
        """The verifier's figures for a failed answer: they name a NaN, or show how far off it is."""
        if failed.outcome is Outcome.NOT_CONVERGED:
            return self.judge.verify(model, failed)
        constrained = path_constraints(model) or model.terminal
        return self.judge.measure(model, failed, max(self.judge.tol, LOOSE_TOL) if constrained else None)

    def _as_written(self, model: Model, relaxed: Relaxation) -> Answer:
        """What a solver makes of a concave cost by itself."""
        starts = starting_points(model, self.options.starts or 1, self.options.seed)
        naive = multistart(self, model, starts)[0]
        naive = refine(self, model, naive) if self.options.intervals else naive
        note = "The cost is concave and was not convexified: leave out --no-convexify."
        return Answer(model, naive, self.judge.verify(model, naive, relaxed.model), (note,))

    def _bound_for_held_controls(self, model: Model, starts: Sequence[Start]) -> Candidate | None:
        """A held control cannot switch at will, so its chord gives only a bound, and a good start."""
        held = {control.name for control in model.controls if control.hold}
        relaxed = relaxation(model, held=True) if held else None
        if relaxed is None or held.isdisjoint(relaxed.controls):
            return None
        bound = replace(self, aside=Step.BOUND).unverified_optimum(relaxed.model, starts)
        return bound if bound.converged else None


def _with_bound(answer: Answer, bound: Candidate) -> Answer:
    if not answer.candidate.converged:
        return answer
    infimum = min(bound.objective, answer.candidate.objective)
    gap = (answer.candidate.objective - infimum) / answer.verdict.size
    note = (
        "The cost is concave in a held control, which makes local optima many. The convexified problem, "
        f"relaxed_objective, is cheaper by {gap:.1e} (relative), and bounds what another choice could gain."
    )
    return replace(answer, relaxed_objective=infimum, notes=(*answer.notes, note))
