"""The verifier's word on an answer that none of our solvers gave."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from transcribe.methods.backends import engine_for
from transcribe.methods.candidate import Candidate
from transcribe.nlp.outcome import Outcome, Solver
from transcribe.ode.guesses import guess_policy
from transcribe.options import Options
from transcribe.records.record import Record, Seconds, SolverUsed
from transcribe.runs.messages import message
from transcribe.runs.solve import Strategy, checked_request, described
from transcribe.solving.answer import Answer
from transcribe.solving.answering import answered, judged
from transcribe.solving.games import certified, responding, social
from transcribe.solving.strategy import Searcher
from transcribe.statement.policy import Policy
from transcribe.statement.problem import Problem
from transcribe.statement.signal import Signal
from transcribe.verifier.faults import Cause
from transcribe.verifier.verdict import LOOSEST
from transcribe.watch import Watch

BACKEND = "verify"
_FINER, _FINEST = 10, 1e-9  # a rival is solved so much more closely than it is compared, down to this
_MOST_DOUBT = 9  # tolerances: what a rival may have gained by breaking its constraints within its own


def scoring(problem: Problem, options: Options) -> dict[str, Any]:
    """The options that a score depends on, as its record has them."""
    mode = options.mode or "nash" if problem.kind == "game" else None
    return {"backend": BACKEND, "tol": options.tol, "mode": mode}


def score(
    problem: Problem,
    options: Options,
    policy: Policy,
    against: Strategy | None = None,
    claimed: float | None = None,
    costates: Mapping[str, Signal] | None = None,
    rivals: bool = True,
) -> Record:
    """`claimed` and `costates` are in the sense of the user's objective. `rivals` also looks far away."""
    model, data, strategy = checked_request(problem, options, against)
    asked = scoring(problem, options)
    watch, tol, mode = Watch(), options.tol, asked["mode"]
    if mode == "social":
        model = social(model)
    elif mode == "best-response":
        model = responding(model, strategy or guess_policy(model).controls)
    agent = responding(model, policy.controls) if mode == "nash" else model
    claimed = None if claimed is None else model.sign * claimed
    verdict = judged(agent, policy, claimed, tol, watch)
    ours = {
        name: replace(s, coefficients=model.sign * s.coefficients) for name, s in (costates or {}).items()
    }
    objective = verdict.objective if claimed is None else claimed
    candidate = Candidate(policy, objective, Outcome.CONVERGED, "", Solver("", ""), costates=ours)
    answer = (
        certified(model, candidate, verdict, tol, watch)
        if mode == "nash"
        else Answer(model, candidate, verdict)
    )
    if rivals and mode != "nash" and (verdict.passed or verdict.tolerance <= LOOSEST):
        answer = _against_rivals(answer, tol, watch)
    record = Record(
        problem,
        asked,
        "error",
        "",
        BACKEND,
        parameters=dict(problem.parameters),
        against=strategy,
        data=None if data is None else asdict(data),
        warnings=() if data is None else tuple(data.warnings),
    )
    record = described(record, answer, message(answer, options, ours=False), 0)
    return replace(record, solver=SolverUsed(), seconds=Seconds(verify=watch.elapsed, total=watch.elapsed))


def _against_rivals(answer: Answer, tol: float, watch: Watch) -> Answer:
    """The verifier passes a local optimum. Our own answers have several starts behind them; so must this."""
    verdict, held = answer.verdict, max(tol, answer.verdict.tolerance)
    fresh = Options(tol=max(held / _FINER, _FINEST))
    with watch.timing("verify"):
        rival = answered(Searcher.of(engine_for(fresh, watch)), answer.model)
    if rival.verdict.run is None or rival.verdict.finds(Cause.BROKEN):
        return replace(
            answer, notes=("That is a local check: a search from other starts found no answer to compare.",)
        )
    doubt = float(np.fmin(rival.verdict.optimality, _MOST_DOUBT * held))  # it includes that price
    gap = (verdict.objective - rival.verdict.objective) / verdict.size - doubt
    if not gap > held:
        return replace(answer, verdict=verdict.needing(gap, held))
    reached = answer.model.sign * rival.verdict.objective
    fault = f"it is only a local optimum, since a search from other starts reaches {reached:z.8g}"
    return replace(answer, verdict=verdict.adding(Cause.IMPROVABLE, fault, lapses=gap))
