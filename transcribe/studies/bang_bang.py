"""From the optimum of a convexified problem back to a control that the stated problem can afford."""

from dataclasses import replace

import numpy as np

from transcribe.numerics.candidate import Candidate
from transcribe.numerics.convexity import Relaxation
from transcribe.numerics.rounding import inner_arcs, rounded
from transcribe.numerics.verifier.verdict import Verdict, measure, verify
from transcribe.statement.model import Model
from transcribe.studies.answer import Answer
from transcribe.studies.search import Searcher

_MOST_SWITCHES = 400


def recovered(
    searcher: Searcher, model: Model, relaxed: Relaxation, bound: Candidate, bound_verdict: Verdict
) -> Answer:
    """`bound` solves the relaxed problem, so its cost is the infimum."""
    options, watch = searcher.options, searcher.watch
    controls = [control for control in model.controls if control.name in relaxed.controls]
    arcs = [arc for control in controls for arc in inner_arcs(bound.policy.controls[control.name], control)]
    horizon = bound.policy.end - model.start
    singular = [(first, last) for first, last in arcs if last - first > 0.01 * horizon]
    size = bound_verdict.size if np.isfinite(bound_verdict.size) else abs(bound.objective)
    cap = _MOST_SWITCHES if options.max_switches is None else options.max_switches
    period = max((last - first for first, last in singular), default=horizon)
    best: Candidate | None = None
    while True:
        signals = {c.name: rounded(bound.policy.controls[c.name], c, period, cap) for c in controls}
        policy = replace(bound.policy, controls={**bound.policy.controls, **signals})
        found = searcher.engine.switched(relaxed.model, bound, policy, relaxed.controls)
        found = searcher.refined(relaxed.model, searcher.noted(model, found))
        if best is None or not best.converged or (found.converged and found.objective < best.objective):
            best = found
        gap = (best.objective - bound.objective) / size if best.converged else 10 * options.rounding_tol
        length = sum(last - first for first, last in singular)
        if not singular or gap <= 0.9 * options.rounding_tol or length / period >= cap:
            break
        # The gap falls as the square of the period.
        period = max(period / np.clip(1.15 * np.sqrt(gap / options.rounding_tol), 1.3, 5), length / cap)

    def judge(candidate: Candidate) -> Verdict:
        if gap <= options.tol / 2:
            return verify(model, candidate.policy, candidate.objective, options.tol, watch, relaxed.model)
        verdict = measure(model, candidate.policy, candidate.objective, options.tol, watch)
        above = max(verdict.objective - bound_verdict.objective, 0) / size + bound_verdict.optimality
        faults = [
            *verdict.faults,
            *(f"in the convexified problem, {fault}" for fault in bound_verdict.faults),
        ]
        if above > (max(options.rounding_tol, options.tol) if singular else options.tol):
            faults.append(
                f"the control is {above:.2g} (relative) above the infimum: allow more switches with "
                "--max-switches, or raise --rounding-tol"
            )
        return replace(verdict, optimality=above, faults=tuple(faults))

    best, verdict = searcher.confirmed(relaxed.model, best, judge)
    switches = sum(len(best.policy.controls[name].jumps()) for name in relaxed.controls)
    note = (
        f"The cost is concave in {', '.join(relaxed.controls)}, so it was convexified; the control is "
        f"bang-bang with {switches} switch{'' if switches == 1 else 'es'}."
    )
    if singular and gap > options.tol / 2:
        spans = " and ".join(f"from t = {first:.3g} to {last:.3g}" for first, last in singular[:3])
        note += (
            f" The infimum is not attained: the relaxed optimum has a singular arc {spans}, which only "
            "ever faster"
            f" switching approaches. This control is {verdict.optimality:.1e} (relative) above "
            "relaxed_objective."
        )
    # The bang-bang control is itself a point of the relaxed problem.
    infimum = min(bound.objective, best.objective) if best.converged else bound.objective
    return Answer(model, best, verdict, (note,), infimum)
