"""The verifier's word on an answer that none of our solvers gave."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from transcribe.errors import InputError, quoted
from transcribe.methods.backends import engine_for
from transcribe.methods.candidate import Candidate
from transcribe.nlp.outcome import Outcome, Solver
from transcribe.ode.guesses import guess_policy
from transcribe.options import Options
from transcribe.records.record import Record, Seconds, SolverUsed, names_record
from transcribe.runs.given_policy import policy_from
from transcribe.runs.messages import message
from transcribe.runs.solve import Strategy, blank_record, checked_request, described
from transcribe.solving.answer import Answer
from transcribe.solving.driver import Driver
from transcribe.solving.games import certified, responding, social
from transcribe.solving.searches import solve_model
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy
from transcribe.statement.problem import Problem, model_of
from transcribe.statement.signal import Signal
from transcribe.verifier.faults import Cause
from transcribe.verifier.schedules import verified_with_levels
from transcribe.verifier.verdict import LOOSEST
from transcribe.watch import Watch

BACKEND = "verify"
_FINER, _FINEST = 10, 1e-9  # a rival is solved so much more closely than it is compared, down to this
_MOST_DOUBT = 9  # tolerances: what a rival may have gained by breaking its constraints within its own


def free_values(problem: Problem, given: Any) -> tuple[dict[str, Any], dict[str, float]]:
    """The values that change the problem, and those of free parameters, which are part of the answer.

    Were a free parameter fixed at its value, any value of it would pass.
    """
    if not isinstance(given, Mapping | None):
        raise InputError("set: must map names to values, as in set={'tau': 0.3}.")
    fixed, free = dict(given or {}), {}
    for name in fixed.keys() & model_of(problem).parameter_names:
        value = fixed.pop(name)
        if not isinstance(value, numbers.Real) or not math.isfinite(value):
            raise InputError(f"--set: {name} is free, and {quoted(str(value))} is no number. Give its value.")
        free[name] = float(value)
    return fixed, free


def answer_in(
    problem: Problem, model: Model, source: str | Path | Record | None, parameters: Mapping[str, float]
) -> Policy:
    controls = model.control_names
    if source is None and controls:
        raise InputError(f"FILE: is missing. Give a CSV file or a result with {', '.join(controls)}.")
    if isinstance(source, str | Path) and not controls and not names_record(source):
        cause = f"is no result, and {problem.name} has no controls."
        raise InputError(f"{source}: {cause} Leave it out, and use --set.")
    return policy_from(problem, model, source, parameters).policy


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
    verdict = verified_with_levels(agent, policy, claimed, tol, watch)
    ours = {n: replace(s, coefficients=model.sign * s.coefficients) for n, s in (costates or {}).items()}
    objective = verdict.objective if claimed is None else claimed
    candidate = Candidate(policy, objective, Outcome.CONVERGED, "", Solver("", ""), costates=ours)
    answer = Answer(model, candidate, verdict)
    if mode == "nash":
        answer = certified(model, candidate, verdict, tol, watch)
    elif rivals and (verdict.passed or verdict.tolerance <= LOOSEST):
        answer = _against_rivals(answer, tol, watch)
    record = blank_record(problem, asked, strategy, data)
    record = described(record, answer, message(answer, options, ours=False), 0)
    return replace(record, solver=SolverUsed(), seconds=Seconds(verify=watch.elapsed, total=watch.elapsed))


def _against_rivals(answer: Answer, tol: float, watch: Watch) -> Answer:
    """The verifier passes a local optimum. Our own answers have several starts behind them; so must this."""
    verdict, held = answer.verdict, max(tol, answer.verdict.tolerance)
    fresh = Options(tol=max(held / _FINER, _FINEST))
    with watch.timing("verify"):
        rival = solve_model(Driver.of(engine_for(fresh, watch)), answer.model)
    if rival.verdict.run is None or rival.verdict.finds(Cause.BROKEN):
        note = "That is a local check: a search from other starts found no answer to compare."
        return replace(answer, notes=(note,))
    doubt = float(np.fmin(rival.verdict.optimality, _MOST_DOUBT * held))  # it includes that price
    gap = (verdict.objective - rival.verdict.objective) / verdict.size - doubt
    if not gap > held:
        return replace(answer, verdict=verdict.needing(gap, held))
    reached = answer.model.sign * rival.verdict.objective
    fault = f"it is only a local optimum, since a search from other starts reaches {reached:z.8g}"
    return replace(answer, verdict=verdict.adding(Cause.IMPROVABLE, fault, lapses=gap))
