"""The optimum of a control problem or a fit: the problem's structure says what the strategy is run on."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from transcribe.methods.candidate import Candidate
from transcribe.nlp.outcome import Outcome
from transcribe.ode.convexity import Relaxation, relaxation
from transcribe.ode.scales import path_constraints
from transcribe.solving.answer import Answer, cut_short
from transcribe.solving.attempts import Step
from transcribe.solving.bang_bang import Recovery
from transcribe.solving.diagnosis import LOOSE_TOL
from transcribe.solving.final_time import best_window
from transcribe.solving.starts import Start, starting_points, usual_count
from transcribe.solving.strategy import Searcher
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy
from transcribe.verifier.verdict import Verdict
from transcribe.watch import OutOfTime


def optimise(
    searcher: Searcher, model: Model, warm: Policy | None = None, starts: list[Start] | None = None
) -> Answer:
    """Of a core model. `warm` is a neighbouring problem's answer, to start from as well."""
    try:
        return optimum(searcher, model, (lambda _: starts) if starts else starts_for(searcher, model, warm))
    except OutOfTime:
        return cut_short(searcher, model)


def starts_for(searcher: Searcher, model: Model, warm: Policy | None) -> Callable[[Model], list[Start]]:
    """They are made for the model that is finally solved, whose horizon or cost may differ."""
    options = searcher.engine.options

    def starts(target: Model) -> list[Start]:
        # A fixed mesh asks for that one NLP. Elsewhere local minima are common.
        convexified = target.integrals != model.integrals or target.rates != model.rates
        count = options.starts or (usual_count(target) if convexified or not options.intervals else 1)
        found = starting_points(target, count, options.seed)
        return found if warm is None else [Start("the neighbour", warm), *(found if count > 1 else [])]

    return starts


def optimum(searcher: Searcher, model: Model, starting: Callable[[Model], list[Start]]) -> Answer:
    options = searcher.engine.options
    model = best_window(model, lambda window: _rough_cost(searcher, window))
    relaxed = relaxation(model)
    if relaxed and not options.convexify:
        return _as_written(searcher, model, relaxed)
    target = relaxed.model if relaxed else model
    starts = starting(target)
    bound = _bound_for_held_controls(searcher, model, starts) if options.convexify else None
    if bound is not None:
        starts = [Start("the convexified bound", bound.policy), *starts]
    rough = searcher.rough(target, starts, more=not all(start.close for start in starts))
    linear = [
        c.name
        for c, affine in zip(target.controls, target.affine, strict=True)
        if affine and c.bounded and not c.hold
    ]
    if linear and bound is None and not (options.intervals or path_constraints(target)):
        exact = Recovery(searcher, model, Relaxation(target, tuple(linear))).by_switch_times(rough)
        if exact is not None:
            return exact
    answer = _finished(searcher, model, relaxed, rough)
    return answer if bound is None or not answer.candidate.converged else _with_bound(answer, bound)


def _finished(searcher: Searcher, model: Model, relaxed: Relaxation | None, rough: list[Candidate]) -> Answer:
    target = relaxed.model if relaxed else model
    best, others = searcher.best(target, rough)
    if not best.converged:
        best = searcher.rescued(target, best)
    if not best.converged:
        return Answer(model, best, _explained(searcher, model, best))

    def judge(candidate: Candidate) -> Verdict:
        return searcher.judge.verify(target, candidate, candidate.objective)

    if relaxed is None:
        return Answer(model, *searcher.confirmed(model, best, judge), others=others)
    return replace(Recovery(searcher, model, relaxed).answer(best, judge), others=others)


def _rough_cost(searcher: Searcher, window: Model) -> float:
    relaxed = relaxation(window) if searcher.engine.options.convexify else None
    (found,) = searcher.rough(relaxed.model if relaxed else window, starting_points(window, 1, 0))
    return found.objective if found.converged else np.inf


def _as_written(searcher: Searcher, model: Model, relaxed: Relaxation) -> Answer:
    """What a solver makes of a concave cost by itself."""
    options = searcher.engine.options
    (naive, *_) = searcher.rough(model, starting_points(model, options.starts or 1, options.seed))
    naive = searcher.refined(model, naive) if options.intervals else naive
    verdict = searcher.judge.verify(model, naive, naive.objective, relaxed.model)
    note = "The cost is concave and was not convexified: leave out --no-convexify."
    return Answer(model, naive, verdict, (note,))


def _bound_for_held_controls(searcher: Searcher, model: Model, starts: list[Start]) -> Candidate | None:
    """A held control cannot switch at will, so its chord gives only a bound, and a good start."""
    held = {control.name for control in model.controls if control.hold}
    relaxed = relaxation(model, held=True) if held else None
    if relaxed is None or held.isdisjoint(relaxed.controls):
        return None
    aside = replace(searcher, aside=Step.BOUND)
    bound = aside.best(relaxed.model, aside.rough(relaxed.model, starts))[0]
    return bound if bound.converged else None


def _with_bound(answer: Answer, bound: Candidate) -> Answer:
    infimum = min(bound.objective, answer.candidate.objective)
    gap = (answer.candidate.objective - infimum) / answer.verdict.size
    note = (
        "The cost is concave in a held control, which makes local optima many. The convexified problem, "
        f"relaxed_objective, is cheaper by {gap:.1e} (relative), and bounds what another choice could gain."
    )
    return replace(answer, relaxed_objective=infimum, notes=(*answer.notes, note))


def _explained(searcher: Searcher, model: Model, failed: Candidate) -> Verdict:
    """The verifier's figures for a failed answer: they name a NaN, or show how far off it is."""
    judge = searcher.judge
    if failed.outcome is Outcome.NOT_CONVERGED:
        return judge.verify(model, failed, None)
    constrained = path_constraints(model) or model.terminal
    return judge.measure(model, failed, None, max(judge.tol, LOOSE_TOL) if constrained else None)
