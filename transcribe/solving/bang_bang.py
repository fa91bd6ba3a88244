"""Switching time optimisation: bang-bang controls from the optimum of a problem that is linear in them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from transcribe.methods.candidate import Candidate
from transcribe.ode.convexity import Relaxation
from transcribe.solving.answer import Answer
from transcribe.solving.attempts import COLD, Runner, Step
from transcribe.solving.local_optima import contends, dearer
from transcribe.solving.refinement import refine, refine_until_verified
from transcribe.solving.sum_up_rounding import inner_arcs, rounded
from transcribe.statement.model import Model
from transcribe.verifier.verdict import Verdict, near_infimum

_SLIVER = 1e-9  # of a switch: the rounding in a count that has reached its cap
_NAMED_ARCS = 3  # in a message, to stay on one line


@dataclass(frozen=True)
class SwitchingSettings:
    """When switch times have arrived, and how a singular arc is approached by ever faster switching."""

    switches: int = 400  # at most by default: each is a variable that every later interval depends on
    runs: int = 14  # further ones, while a switch time goes as far as one run allows
    settled: float = 0.01  # of --tol: switch times that gain less have arrived
    arc: float = 0.01  # of the horizon: a longer stretch at neither bound is singular, and no smeared switch
    coarse_arc: float = 0.09  # the same on a coarse mesh
    aim: float = 0.9  # of --rounding-tol, to leave room for the mesh's own error
    overshoot: float = 1.15  # of the speed-up that the gap calls for, so that few rounds are needed
    speed_up: tuple[float, float] = (1.3, 5)  # the least and the most in one round
    lost: float = 10  # times --rounding-tol: the gap of a run that failed, so that the next switches faster
    attained: float = 0.5  # of --tol: a control so near to the infimum is verified as any other


SETTINGS = SwitchingSettings()


def _cheapest(*candidates: Candidate) -> Candidate:
    return min(candidates, key=lambda candidate: (not candidate.converged, candidate.objective))


class BangBang:
    """In each method, `bound` solves the relaxed problem, so its cost is the infimum."""

    def __init__(self, runner: Runner, model: Model, relaxed: Relaxation) -> None:
        self.runner, self.model, self.relaxed, self.options = runner, model, relaxed, runner.options
        self.controls = [control for control in model.controls if control.name in relaxed.controls]
        self.cap = SETTINGS.switches if self.options.max_switches is None else self.options.max_switches
        convexified = None if relaxed.model is model else relaxed.model
        self._check = partial(runner.judge.verify, model, relaxed=convexified)

    def from_coarse(self, coarse: Sequence[Candidate]) -> Answer | None:
        """Straight from coarse solutions that look bang-bang; None unless the verifier accepts the best.

        A mesh lets a switch creep by a fraction of an interval at a time, where a free time can slide.
        """
        if not coarse[0].converged or self.singular_arcs(coarse[0], SETTINGS.coarse_arc):
            return None
        switched = {each: self._switched(each) for each in coarse if contends(each, coarse[0])}
        best, found = _cheapest(*switched.values()), [switched.get(each, each) for each in coarse]
        if not (best.converged and contends(best, coarse[0]) and (verdict := self._check(best)).passed):
            return None
        return replace(self._noted(Answer(self.model, best, verdict), best), others=dearer(found, best))

    def singular_arcs(self, bound: Candidate, share: float | None = None) -> list[tuple[float, float]]:
        least = (share or SETTINGS.arc) * (bound.policy.end - self.model.start)
        arcs = (arc for c in self.controls for arc in inner_arcs(bound.policy.controls[c.name], c))
        return [(first, last) for first, last in arcs if last - first > least]

    def _switched(self, bound: Candidate, period: float | None = None) -> Candidate:
        """Round `bound` to one switch a `period`, and optimise the times in as many runs as they need."""
        runner, model, tol = self.runner, self.relaxed.model, self.options.tol
        period = period or bound.policy.end - model.start
        signals = {c.name: rounded(bound.policy.controls[c.name], c, period, self.cap) for c in self.controls}
        policy = replace(bound.policy, controls={**bound.policy.controls, **signals})
        solve = partial(runner.engine.switched, model, bound, policy, self.relaxed.controls)
        found, runs = runner.run(model, bound, bound.start, Step.SWITCHES, COLD, tol, solve), 0
        while found.converged and found.held_back and runs < SETTINGS.runs:
            before, found, runs = found, runner.warm_start(model, found, None, tol, Step.SWITCHES), runs + 1
            if before.objective - found.objective < SETTINGS.settled * tol * abs(found.objective):
                found = replace(found, held_back=False)
        return refine(runner, model, found)

    def attaining(self, bound: Candidate, found: Candidate | None = None) -> Answer:
        """The control that costs as little as `bound`, if the verifier agrees that one does."""
        found = found or self._switched(bound)
        if self.singular_arcs(bound) and not (verdict := self._check(found)).passed:
            return self._noted(Answer(self.model, found, verdict), bound)  # no finer mesh would help
        return self._noted(refine_until_verified(self.runner, self.relaxed.model, found, self._check), bound)

    def approaching(self, bound: Candidate, infimum: Verdict) -> Answer:
        """Switch ever faster on the singular arcs, until the cost is within `rounding_tol` of the infimum."""
        tol, allowed, arcs = self.options.tol, self.options.rounding_tol, self.singular_arcs(bound)
        length, period = sum(last - first for first, last in arcs), max(last - first for first, last in arcs)
        best = self._switched(bound, period)
        while True:
            above = (best.objective - bound.objective) / infimum.size
            gap = above if best.converged else SETTINGS.lost * allowed
            if gap <= SETTINGS.aim * allowed or length / period >= self.cap - _SLIVER:
                break
            # The gap falls as the square of the period.
            faster = np.clip(SETTINGS.overshoot * np.sqrt(gap / allowed), *SETTINGS.speed_up)
            period = max(period / faster, length / self.cap)
            best = _cheapest(best, self._switched(bound, period))
        if gap <= SETTINGS.attained * tol:
            return self.attaining(bound, best)

        def check(candidate: Candidate) -> Verdict:
            return near_infimum(self.runner.judge.measure(self.model, candidate), infimum, tol, allowed)

        answer = refine_until_verified(self.runner, self.relaxed.model, best, check)
        spans = " and ".join(f"from t = {first:.3g} to {last:.3g}" for first, last in arcs[:_NAMED_ARCS])
        remark = (
            f" The infimum is not attained: the relaxed optimum has a singular arc {spans}, which only "
            f"ever faster switching approaches. This control is {answer.verdict.optimality:.1e} (relative) "
            "above relaxed_objective."
        )
        return self._noted(answer, bound, remark if infimum.passed else "")

    def _noted(self, answer: Answer, bound: Candidate, remark: str = "") -> Answer:
        if self.relaxed.model is self.model:  # its cost was linear all along
            return answer
        best = answer.candidate
        switches = sum(len(best.policy.controls[name].jumps()) for name in self.relaxed.controls)
        note = (
            f"The cost is concave in {', '.join(self.relaxed.controls)}, so it was convexified; the "
            f"control is bang-bang with {switches} switch{'' if switches == 1 else 'es'}."
        )
        # The bang-bang control is itself a point of the relaxed problem.
        infimum = min(bound.objective, best.objective) if best.converged else bound.objective
        return Answer(self.model, best, answer.verdict, (note + remark,), infimum)
