"""Bang-bang controls with exact switch times, from the optimum of a problem that is linear in them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from transcribe.methods.candidate import Candidate
from transcribe.ode.convexity import Relaxation
from transcribe.solving.answer import Answer
from transcribe.solving.rounding import inner_arcs, rounded
from transcribe.solving.strategy import Searcher
from transcribe.solving.valleys import dearer
from transcribe.statement.model import Model
from transcribe.verifier.faults import Cause
from transcribe.verifier.verdict import Verdict

_MOST_SWITCHES = 400  # each is a variable that every later interval depends on
# Shares of the horizon from which a stretch at neither bound is a singular arc, and not a smeared switch.
_ARC, _ROUGH_ARC = 0.01, 0.09
_RIVAL = 0.05  # a mesh can misprice a rough bang-bang answer by this share
_AIM = 0.9  # of --rounding-tol, to leave room for the mesh's own error
_OVERSHOOT, _LEAST_SPEED_UP, _MOST_SPEED_UP = 1.15, 1.3, 5  # of the switching, so that few rounds are needed
_LOST = 10  # times --rounding-tol: the gap of a run that failed, so that the next switches faster
_ATTAINED = 0.5  # of --tol: a control so near to the infimum is verified as any other
_SLIVER = 1e-9  # of a switch: the rounding in a count that has reached its cap
_NAMED_ARCS = 3  # in a message, to stay on one line


class Recovery:
    """In each method, `bound` solves the relaxed problem, so its cost is the infimum."""

    def __init__(self, searcher: Searcher, model: Model, relaxed: Relaxation) -> None:
        self.searcher, self.model, self.relaxed, self.options = (
            searcher,
            model,
            relaxed,
            searcher.engine.options,
        )
        self.controls = [control for control in model.controls if control.name in relaxed.controls]
        self.cap = _MOST_SWITCHES if self.options.max_switches is None else self.options.max_switches

    def answer(self, rough: Candidate, judge: Callable[[Candidate], Verdict]) -> Answer:
        """`judge` verifies a candidate of the relaxed problem."""
        # Where the relaxed optimum is bang-bang, its rough shape is enough to optimise the switches from.
        direct = self._attaining(rough)
        if direct.status == "solved":
            return direct
        bound, verdict = self.searcher.confirmed(self.relaxed.model, rough, judge)
        if self._singular_arcs(bound) and verdict.run is not None:
            return self._approaching(bound, verdict)
        return direct if bound is rough else self._attaining(bound)

    def by_switch_times(self, rough: Sequence[Candidate]) -> Answer | None:
        """Straight from rough answers that look bang-bang; None unless the verifier accepts the best.

        A mesh lets a switch creep by a fraction of an interval at a time, where a free time can slide.
        """
        if not all(candidate.converged for candidate in rough) or self._singular_arcs(rough[0], _ROUGH_ARC):
            return None
        rivals = [c for c in rough if c.objective <= rough[0].objective + _RIVAL * abs(rough[0].objective)]
        found = [self._switched(c, c.policy.end - self.model.start) for c in rivals]
        best = min(found, key=lambda candidate: (not candidate.converged, candidate.objective))
        verdict = self._judged(best) if best.converged else None
        if (
            verdict is None
            or not verdict.passed
            or best.objective > rough[0].objective + _RIVAL * abs(best.objective)
        ):
            return None
        others = dearer([*found, *rough[len(rivals) :]], best)
        return replace(self._answer(best, best, verdict, ""), others=others)

    def _judged(self, candidate: Candidate) -> Verdict:
        relaxed = None if self.relaxed.model is self.model else self.relaxed.model
        return self.searcher.judge.verify(self.model, candidate, candidate.objective, relaxed)

    def _singular_arcs(self, bound: Candidate, share: float = _ARC) -> list[tuple[float, float]]:
        arcs = [
            arc
            for control in self.controls
            for arc in inner_arcs(bound.policy.controls[control.name], control)
        ]
        return [
            (first, last)
            for first, last in arcs
            if last - first > share * (bound.policy.end - self.model.start)
        ]

    def _switched(self, bound: Candidate, period: float) -> Candidate:
        signals = {c.name: rounded(bound.policy.controls[c.name], c, period, self.cap) for c in self.controls}
        policy = replace(bound.policy, controls={**bound.policy.controls, **signals})
        found = self.searcher.switched(self.relaxed.model, bound, policy, self.relaxed.controls)
        return self.searcher.refined(self.relaxed.model, found)

    def _attaining(self, bound: Candidate, found: Candidate | None = None) -> Answer:
        found = found or self._switched(bound, bound.policy.end - self.model.start)
        if (
            self._singular_arcs(bound) and not (verdict := self._judged(found)).passed
        ):  # no finer mesh would help
            return self._answer(bound, found, verdict, "")
        return self._answer(bound, *self.searcher.confirmed(self.relaxed.model, found, self._judged), "")

    def _approaching(self, bound: Candidate, infimum: Verdict) -> Answer:
        """Switch ever faster on the singular arcs, until the cost is within `rounding_tol` of the infimum."""
        options, arcs = self.options, self._singular_arcs(bound)
        length, period = sum(last - first for first, last in arcs), max(last - first for first, last in arcs)
        best = self._switched(bound, period)
        while True:
            gap = (
                (best.objective - bound.objective) / infimum.size
                if best.converged
                else _LOST * options.rounding_tol
            )
            if gap <= _AIM * options.rounding_tol or length / period >= self.cap - _SLIVER:
                break
            # The gap falls as the square of the period.
            period = max(
                period
                / np.clip(_OVERSHOOT * np.sqrt(gap / options.rounding_tol), _LEAST_SPEED_UP, _MOST_SPEED_UP),
                length / self.cap,
            )
            found = self._switched(bound, period)
            best = min(best, found, key=lambda candidate: (not candidate.converged, candidate.objective))
        if gap <= _ATTAINED * options.tol:
            return self._attaining(bound, best)

        def judge(candidate: Candidate) -> Verdict:
            verdict = self.searcher.judge.measure(self.model, candidate, candidate.objective)
            verdict = verdict.above(infimum, options.tol)
            if verdict.optimality > max(options.rounding_tol, options.tol):
                text = f"the control is {verdict.optimality:.2g} (relative) above the infimum"
                return verdict.adding(Cause.ROUNDING, text, lapses=verdict.tolerance)
            return verdict

        best, verdict = self.searcher.confirmed(self.relaxed.model, best, judge)
        spans = " and ".join(f"from t = {first:.3g} to {last:.3g}" for first, last in arcs[:_NAMED_ARCS])
        remark = (
            f" The infimum is not attained: the relaxed optimum has a singular arc {spans}, which only "
            f"ever faster switching approaches. This control is {verdict.optimality:.1e} (relative) above "
            "relaxed_objective."
        )
        return self._answer(bound, best, verdict, remark if infimum.passed else "")

    def _answer(self, bound: Candidate, best: Candidate, verdict: Verdict, remark: str) -> Answer:
        if self.relaxed.model is self.model:  # its cost was linear all along
            return Answer(self.model, best, verdict)
        switches = sum(len(best.policy.controls[name].jumps()) for name in self.relaxed.controls)
        note = (
            f"The cost is concave in {', '.join(self.relaxed.controls)}, so it was convexified; the "
            f"control is bang-bang with {switches} switch{'' if switches == 1 else 'es'}."
        )
        # The bang-bang control is itself a point of the relaxed problem.
        infimum = min(bound.objective, best.objective) if best.converged else bound.objective
        return Answer(self.model, best, verdict, (note + remark,), infimum)
