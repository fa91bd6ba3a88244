"""A game's three modes. An equilibrium is accepted on its exploitability, never on a small step."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from transcribe.methods.backends import engine_for
from transcribe.methods.candidate import Candidate
from transcribe.ode.guesses import guess_policy
from transcribe.options import Options
from transcribe.phases.given_controls import with_given_delays
from transcribe.phases.lowering import lower
from transcribe.phases.step import substituted
from transcribe.solving.answer import Answer
from transcribe.solving.driver import Driver
from transcribe.solving.local_optima import same_optimum
from transcribe.solving.multistart import multistart
from transcribe.solving.refinement import refine, refine_until_verified
from transcribe.solving.starts import Starts, starting_points, usual_count
from transcribe.statement.expression import symbol
from transcribe.statement.model import Model
from transcribe.statement.signal import SWITCH, Signal
from transcribe.statement.timing import delayed_name
from transcribe.verifier.exploitability import with_exploitability
from transcribe.verifier.faults import Cause
from transcribe.verifier.verdict import Verdict, verify
from transcribe.watch import Watch

_MOST_JUMPS = 200  # of the population's strategy: more are left to refinement


@dataclass(frozen=True)
class EquilibriumSettings:
    """An error in the strategy enters the exploitability squared, but the equilibrium's cost as it is."""

    finer: float = 30  # than the tolerance: the mesh
    stricter: float = 1000  # the search for a better response nearby
    fresh: float = 10  # and the certifying response
    tightest: float = 1e-12  # what rounding allows for a mesh
    finest_gain: float = 1e-10  # and for a response


SETTINGS = EquilibriumSettings()


def responding(game: Model, strategy: Mapping[str, Signal]) -> Model:
    """The agent's problem where everyone else keeps to `strategy`, given by control."""
    everyone = {name: strategy[control] for name, control in game.population.items()}
    jumps = [signal.jumps(SWITCH) for signal in everyone.values()]
    dates = {*game.dates, *(float(time) for times in jumps if len(times) <= _MOST_JUMPS for time in times)}
    agent = replace(game, population={}, inputs={**game.inputs, **everyone}, dates=tuple(sorted(dates)))
    return with_given_delays(agent, everyone)


def social(game: Model) -> Model:
    """The planner's problem, in which everyone does the same."""
    same = {name: symbol(control) for name, control in game.population.items()}
    delayed, inputs = {}, dict(game.inputs)
    for name, (source, lag) in game.forms.delayed.items():
        control = game.population.get(source, source)
        own = delayed_name(control, lag) if source in game.population else name
        same[name], delayed[own], inputs[own] = symbol(own), (control, lag), inputs.pop(name)
    histories = {game.population.get(name, name): past for name, past in game.forms.histories.items()}
    forms = replace(game.forms, delayed=delayed, histories=histories)
    return substituted(replace(game, population={}, inputs=inputs, forms=forms), same)


def _in_phases(model: Model) -> Model:
    """Every time of an equilibrium is fixed, so its lowering has the same policies as its statement."""
    return model if model.is_core else lower(model, guess_policy(model)).core


def over_equilibria(driver: Driver, game: Model, starts: Starts) -> Answer:
    """The cheapest Nash equilibrium that the starts reach, with the others beside it."""
    tol, watch = driver.options.tol, driver.watch
    finer = max(tol / SETTINGS.finer, SETTINGS.tightest)
    strictness = float(np.clip(tol / SETTINGS.finest_gain, 1, SETTINGS.stricter))

    def check(candidate: Candidate, strictness: float = strictness) -> Verdict:
        agent = responding(game, candidate.policy.controls)
        return verify(agent, candidate.policy, candidate.objective, tol, watch, strictness=strictness)

    core, answers = _in_phases(game), list[Answer]()
    for coarse in multistart(driver, core, starts(game)):
        candidate = refine(driver, core, coarse, finer)
        if not any(same_optimum(game, candidate, answer.candidate) for answer in answers):
            found = refine_until_verified(driver, core, candidate, check, finer)
            verdict = found.verdict if found.verdict.passed else check(found.candidate, strictness=1.0)
            answers.append(certified(game, found.candidate, verdict, tol, watch))
    best, *rest = sorted(answers, key=lambda answer: (answer.status != "solved", answer.candidate.objective))
    return replace(best, others=tuple(answer.candidate for answer in rest if answer.status == "solved"))


def certified(game: Model, candidate: Candidate, verdict: Verdict, tol: float, watch: Watch) -> Answer:
    """Add the exploitability, for which a best response is solved from other starts on a mesh of its own.

    That solve is part of checking, so it does not depend on the back end.
    """
    if verdict.run is None:
        return Answer(game, candidate, verdict)
    agent = responding(game, candidate.policy.controls)
    with watch.timing("verify"):
        fresh = Options(tol=max(tol / SETTINGS.fresh, SETTINGS.finest_gain), scheme="legendre")
        starts = starting_points(agent, usual_count(agent), 0)
        response = Driver.of(engine_for(fresh, watch)).unverified_optimum(_in_phases(agent), starts)
    if not response.converged:
        fault = "no fresh best response was found, so the equilibrium has no certificate"
        return Answer(game, candidate, verdict.adding(Cause.UNSETTLED, fault))
    verdict, gain = with_exploitability(verdict, agent, response.policy, response.objective, tol, watch)
    return Answer(game, candidate, verdict, exploitability=gain)
