"""The optimum of a control problem or a fit, from several starts."""

from dataclasses import replace

import numpy as np

from transcribe.methods.candidate import Candidate
from transcribe.nlp.outcome import Outcome
from transcribe.ode.policy import Policy
from transcribe.ode.scales import path_constraints
from transcribe.solving.answer import Answer
from transcribe.solving.bang_bang import Recovery
from transcribe.solving.convexity import Relaxation, relaxation
from transcribe.solving.diagnosis import least_violation
from transcribe.solving.final_time import best_window
from transcribe.solving.search import Searcher
from transcribe.solving.starts import starting_policies
from transcribe.statement.model import Model
from transcribe.verifier.verdict import Verdict, measure, verify

_STARTS = 3
_RESCUE_STARTS = 6  # where the usual starts all fail


def optimise(searcher: Searcher, model: Model, warm: Policy | None = None) -> Answer:
    """`warm` is a neighbouring problem's answer, to start from as well."""
    options, watch = searcher.options, searcher.watch

    def rough_cost(window: Model) -> float:
        relaxed = relaxation(window) if options.convexify else None
        (found,) = searcher.rough(relaxed.model if relaxed else window, starting_policies(window, 1, 0))
        return found.objective if found.converged else np.inf

    model = best_window(model, rough_cost)
    relaxed = relaxation(model)
    target = relaxed.model if relaxed and options.convexify else model
    # A fixed mesh asks for that one NLP, and a fit's guess is informed. Elsewhere local minima are common.
    count = options.starts or (_STARTS if relaxed or not (options.intervals or model.series) else 1)
    if relaxed and not options.convexify:
        (naive, *_) = searcher.rough(model, starting_policies(model, options.starts or 1, options.seed))
        naive = searcher.refined(model, naive) if options.intervals else naive
        verdict = verify(model, naive.policy, naive.objective, options.tol, watch, relaxed.model)
        return Answer(
            model, naive, verdict, ("The cost is concave and was not convexified: leave out --no-convexify.",)
        )

    def judge(candidate: Candidate) -> Verdict:
        return verify(target, candidate.policy, candidate.objective, options.tol, watch)

    starts = starting_policies(target, count, options.seed)
    if warm is not None:
        starts = [warm, *starts] if count > 1 else [warm]
    bound = _bound_for_held_controls(searcher, model, starts) if options.convexify else None
    if bound is not None:
        starts = [bound.policy, *starts]
    rough = searcher.rough(target, starts)
    linear = [
        c.name
        for c, affine in zip(target.controls, target.affine, strict=True)
        if affine and c.bounded and not c.hold
    ]
    if linear and bound is None and not (options.intervals or path_constraints(target)):
        exact = Recovery(searcher, model, Relaxation(target, tuple(linear))).by_switch_times(rough)
        if exact is not None:
            return exact
    best, others = searcher.best(target, rough)
    if not best.converged and options.max_iterations is None and best.retry:
        best = _rescued(searcher, target, best, count)
    if not best.converged:
        return Answer(model, best, _explained(searcher, model, best))
    if relaxed is None:
        answer = Answer(model, *searcher.confirmed(model, best, judge), others=others)
    else:
        answer = replace(Recovery(searcher, model, relaxed).answer(best, judge), others=others)
    if bound is None:
        return answer
    infimum = min(bound.objective, answer.candidate.objective)
    gap = (answer.candidate.objective - infimum) / answer.verdict.size
    note = (
        "The cost is concave in a held control, which makes local optima many. The convexified problem, "
        f"relaxed_objective, is cheaper by {gap:.1e} (relative), and bounds what another choice could gain."
    )
    return replace(answer, relaxed_objective=infimum, notes=(*answer.notes, note))


def _bound_for_held_controls(searcher: Searcher, model: Model, starts: list[Policy]) -> Candidate | None:
    """A held control cannot switch at will, so its chord gives only a bound, and a good start."""
    held = {control.name for control in model.controls if control.hold}
    relaxed = relaxation(model, held=True) if held else None
    if relaxed is None or held.isdisjoint(relaxed.controls):
        return None
    aside = Searcher(searcher.engine, searcher.options, searcher.watch)
    bound = aside.best(relaxed.model, aside.rough(relaxed.model, starts))[0]
    return bound if bound.converged else None


def _rescued(searcher: Searcher, model: Model, failed: Candidate, used: int) -> Candidate:
    """Try again from a feasible point or from other starts. With no feasible point, return the nearest."""
    starts = starting_policies(model, used + _RESCUE_STARTS, searcher.options.seed)
    elastic = least_violation(model)
    if elastic is not None:
        aside = Searcher(searcher.engine, searcher.options, searcher.watch)  # its iterates are no answers
        nearest = aside.rough(elastic, starts[:_STARTS])[0]
        if nearest.converged and nearest.objective > 1.001e-4:  # a coarse mesh alone can look infeasible
            closer = aside.refined(elastic, nearest, 1e-4)
            nearest = closer if closer.converged else nearest
        if nearest.converged:
            found = searcher.best(model, searcher.rough(model, [nearest.policy]))[0]
            verdict = measure(model, nearest.policy, None, 1e-4, searcher.watch)
            if found.converged:
                return found
            if verdict.broken and verify(elastic, nearest.policy, None, 1e-2, searcher.watch).passed:
                message = (
                    "No point that meets the constraints was found; this one breaks them least. Relax "
                    "what is broken, or widen the controls' bounds."
                )
                return replace(
                    nearest,
                    objective=verdict.objective,
                    outcome=Outcome.INFEASIBLE,
                    message=message,
                    costates={},
                    history=(),
                )
    if searcher.options.starts is None and len(starts) > used:
        found = searcher.best(model, searcher.rough(model, starts[used:]))[0]
        if found.converged:
            return found
    return failed


def _explained(searcher: Searcher, model: Model, failed: Candidate) -> Verdict:
    """The verifier's figures for a failed answer: they name a NaN, or show how far off it is."""
    options = searcher.options
    if failed.outcome == Outcome.NOT_CONVERGED:
        return verify(model, failed.policy, None, options.tol, searcher.watch)
    loosest = 1e-4 if path_constraints(model) or model.terminal else options.tol
    return measure(model, failed.policy, None, max(options.tol, loosest), searcher.watch)
