"""A game's three modes. An equilibrium is accepted on its exploitability, never on a small step."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from transcribe.methods.backends import engine_for
from transcribe.methods.candidate import Candidate
from transcribe.ode.guesses import guess_policy
from transcribe.options import Options
from transcribe.solving.answer import Answer, cut_short
from transcribe.solving.optimum import optimise
from transcribe.solving.starts import Start, starting_points, usual_count
from transcribe.solving.strategy import Searcher
from transcribe.solving.valleys import alike
from transcribe.statement.expression import substitute, symbol
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy
from transcribe.statement.signal import Signal
from transcribe.verifier.faults import Cause
from transcribe.verifier.verdict import Verdict, measure, verify
from transcribe.watch import OutOfTime, Watch

_STARTS = 2  # each costs a path from a best response, and a certificate
# An error in the strategy enters the exploitability squared, but the equilibrium's cost as it is.
_FINER, _STRICTER = 30, 1000  # than the tolerance: the mesh, and the search for a better response
_TIGHTEST, _FINEST_GAIN = 1e-12, 1e-10  # what rounding allows for each
_FRESH = 10  # times as exact as the tolerance that the certifying response has to resolve
_JUMP, _MOST_JUMPS = 0.02, 200  # of the population's strategy: smaller or more are left to refinement


def responding(game: Model, strategy: Mapping[str, Signal]) -> Model:
    """The agent's problem where everyone else keeps to `strategy`, given by control."""
    everyone = {name: strategy[control] for name, control in game.population.items()}
    jumps = [signal.jumps(_JUMP) for signal in everyone.values()]
    dates = {*game.dates, *(float(time) for times in jumps if len(times) <= _MOST_JUMPS for time in times)}
    return replace(game, population={}, inputs={**game.inputs, **everyone}, dates=tuple(sorted(dates)))


def social(game: Model) -> Model:
    """The planner's problem, in which everyone does the same."""
    same = {name: symbol(control) for name, control in game.population.items()}
    return replace(game.rewritten(lambda terms: substitute(terms, same)), population={})


def solve_game(
    searcher: Searcher, game: Model, against: Mapping[str, Signal] | None, warm: Policy | None
) -> Answer:
    if searcher.engine.options.mode == "social":
        return optimise(searcher, social(game), warm)
    if searcher.engine.options.mode == "best-response":
        return optimise(searcher, responding(game, against or guess_policy(game).controls), warm)
    try:
        return _equilibrium(searcher, game, warm)
    except OutOfTime:
        return cut_short(searcher, game)


def _equilibrium(searcher: Searcher, game: Model, warm: Policy | None) -> Answer:
    options, watch = searcher.engine.options, searcher.engine.watch
    plain = options.intervals or searcher.engine.textbook
    starts = starting_points(
        game, options.starts or (1 if plain else min(_STARTS, usual_count(game))), options.seed
    )

    finer = max(options.tol / _FINER, _TIGHTEST)
    strictness = float(np.clip(options.tol / _FINEST_GAIN, 1, _STRICTER))

    def judge(candidate: Candidate, strictness: float = 1.0) -> Verdict:
        agent = responding(game, candidate.policy.controls)
        return verify(agent, candidate.policy, candidate.objective, options.tol, watch, strictness=strictness)

    answers: list[Answer] = []
    for rough in searcher.rough(
        game, starts if warm is None else [Start("the neighbour", warm), *starts[1:]]
    ):
        candidate = searcher.refined(game, rough, finer)
        if not any(alike(game, candidate.policy, answer.candidate.policy) for answer in answers):
            candidate, verdict = searcher.confirmed(
                game, candidate, partial(judge, strictness=strictness), finer
            )
            verdict = verdict if verdict.passed else judge(candidate)
            answers.append(certified(game, candidate, verdict, options.tol, watch))
    best, *rest = sorted(answers, key=lambda answer: (answer.status != "solved", answer.candidate.objective))
    return replace(best, others=tuple(answer.candidate for answer in rest if answer.status == "solved"))


def certified(game: Model, candidate: Candidate, verdict: Verdict, tol: float, watch: Watch) -> Answer:
    """Add the exploitability: the agent's cost less that of its best response to this strategy.

    The verifier's search finds a better response nearby. A fresh solve, from other starts and on a mesh
    of its own, finds one far away. Both are part of checking, so neither depends on the back end.
    """
    if verdict.run is None:
        return Answer(game, candidate, verdict)
    with watch.timing("verify"):
        fresh = Options(tol=max(tol / _FRESH, _FINEST_GAIN), scheme="legendre")
        agent = responding(game, candidate.policy.controls)
        searcher = Searcher.of(engine_for(fresh, watch))
        response = searcher.best(agent, searcher.rough(agent, starting_points(agent, usual_count(agent), 0)))[
            0
        ]
        checked = measure(agent, response.policy, None, tol, watch)
    if not response.converged:
        fault = "no fresh best response was found, so the equilibrium has no certificate"
        return Answer(game, candidate, verdict.adding(Cause.UNSETTLED, fault))
    far = verdict.objective - (response.objective if checked.finds(Cause.BROKEN) else checked.objective)
    exploitability = float(np.nanmax([0, far, verdict.optimality * verdict.size]))
    if (relative := exploitability / verdict.size) > tol:
        fault = f"an agent gains {exploitability:.3g} by its best response (the exploitability)"
        verdict = verdict.without(Cause.IMPROVABLE).adding(Cause.IMPROVABLE, fault, lapses=relative)
    return Answer(game, candidate, verdict.needing(relative, tol), exploitability=exploitability)
