"""The cheapest plan that breaks a constraint in at most a given share of a fit's draws.

A plan is made to hold in all draws but the worst few. Only the handful that decide it enter the NLP, as
scenarios: those that the last plan fails join, and those that it holds with ease leave.
"""

import math
from collections.abc import Collection
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from transcribe.errors import InputError
from transcribe.fitting.draws import BROKEN, Sampler, frequency
from transcribe.nlp.outcome import Outcome
from transcribe.ode.scales import path_constraints
from transcribe.options import Options
from transcribe.records.changes import without_scenarios
from transcribe.records.continuation import moment_of
from transcribe.records.record import Record, json_ready
from transcribe.runs.futures import ROUGH, Futures, Table, table_of
from transcribe.runs.messages import message
from transcribe.runs.sensitivities import limit_names, with_sensitivities
from transcribe.runs.solve import blank_record, checked_request, described, recorded, timed
from transcribe.solving.answer import Answer
from transcribe.solving.driver import Driver
from transcribe.solving.searches import solve_model
from transcribe.solving.starts import starting_points
from transcribe.statement.dormant import without_growth_from_nothing
from transcribe.statement.policy import Policy
from transcribe.statement.problem import Problem, model_of
from transcribe.statement.scenarios import out_of_scenario
from transcribe.statement.sets import canonical
from transcribe.verifier.verdict import as_stated, measure
from transcribe.watch import Progress

_TAIL, _FEWEST, _MOST = 400, 4000, 40_000  # draws that may fail; and the least and the most in all
_FINE = 0.02  # of the draws' spread: a draw that a rough plan misses by less is left to the last solve
_EASY = 0.02  # of a limit: a draw with so much room decides nothing
_JOINING = 4  # draws in a round
_SWAPS, _ROUNDS = 8, 30  # rounds in which the draws that are given up may change; and in all
_UNSETTLED = "The draws that decide the plan did not settle. Try another --seed, or a higher --risk."
_PLANNING, _CHECKING = 2**33, 2**34  # added to the seed, so that `stress` never draws the same


def _allowed(risk: float, count: int) -> int:
    """One standard error under the share, since these draws are a sample and the plan is fitted to them."""
    return max(math.floor(count * risk - math.sqrt(count * risk * (1 - risk))) - _JOINING, 0)


class _Planner:
    """`first` is the plan with no margin. `members` are the draws that decide the latest one."""

    def __init__(self, driver: Driver, futures: Futures, table: Table, first: Answer) -> None:
        self._driver, self._futures, self._table, self._first = driver, futures, table, first
        self.members: list[int] = []
        own = futures.excess(first.candidate.policy, table)
        middle, above = np.quantile(np.nan_to_num(own.max(axis=0)), [0.5, 0.84])  # a standard deviation apart
        self._held = futures.precision = float(np.clip(_FINE * (above - middle), BROKEN, ROUGH))
        starts = starting_points(first.model, 3, 0)
        plans = [replace(first.candidate.policy, controls=start.policy.controls) for start in starts]
        others = [each for plan in plans if (each := futures.excess(plan, table)).shape == own.shape]
        least = np.minimum.reduce([own, *others])
        # A small excess that the controls can hardly reach is dearer to remove than a large one they can.
        self._reach = np.nan_to_num(own - least, nan=0, posinf=0) + self._held
        self.out_of_reach = float(np.mean(least.max(axis=0) > self._held))

    def _solved(self, warm: Policy, tol: float) -> Answer:
        model = without_growth_from_nothing(model_of(self._futures.facing(self._table, self.members)))
        return solve_model(self._driver.with_options(tol=tol, starts=1), model, warm)

    def planned(self, allowed: int) -> Answer:
        answer, tol = self._first, self._driver.options.tol
        for done in range(_ROUNDS):
            policy = answer.candidate.policy
            excess = self._futures.excess(policy, self._table)
            worst = excess.max(axis=0)
            if done < _SWAPS:
                reach = self._reach if excess.shape == self._reach.shape else 1
                given_up = np.argsort(-(excess / reach).max(axis=0), kind="stable")[:allowed]
            excess[:, given_up] = -np.inf
            rows = np.argsort(-excess.max(axis=1))
            failing = [int(excess[row].argmax()) for row in rows if excess[row].max() > self._held]
            joining = [k for k in dict.fromkeys(failing) if k not in self.members][:_JOINING]
            kept = [k for k in self.members if k not in given_up]
            if not joining and kept == self.members:
                return self._solved(policy, tol)
            self.members = [k for k in kept if worst[k] > -_EASY or done >= _SWAPS] + joining
            answer = self._solved(policy, max(tol, self._held))
            if not answer.candidate.converged:
                return answer
        failed = replace(answer.candidate, outcome=Outcome.NOT_CONVERGED, message=_UNSETTLED)
        return replace(answer, candidate=failed)


def _checked(problem: Problem, options: Options, fit: Record) -> Problem:
    """Where the fit draws a parameter, its draws take the place of the scenarios."""
    problem = without_scenarios(problem, fit.parameters)
    model = checked_request(problem, replace(options, risk=None))[0]
    if problem.kind != "control" or "scenarios" in problem.to_dict():
        kind = "has scenarios" if problem.kind == "control" else f"is a {problem.kind}"
        cause = f"{problem.name} {kind}, and only a plain control problem takes it."
        raise InputError(f"risk: {cause} Leave it out.")
    if not (path_constraints(model) or model.terminal):
        raise InputError(f"risk: {problem.name} has no constraint to break. Add one under [constraints].")
    return problem


def _as_nominal(problem: Problem, answer: Answer, driver: Driver) -> Answer:
    """The plan with the estimates' trajectory. Its optimality is that among the draws."""
    model, candidate, tol = model_of(problem), answer.candidate, driver.options.tol
    stated = measure(model, candidate.policy, candidate.claim, tol, driver.watch)
    verdict = replace(as_stated(answer.verdict, stated, tol), faults=(*stated.faults, *answer.verdict.faults))
    return replace(answer, model=model, candidate=replace(candidate, costates={}), verdict=verdict)


def _finished(record: Record, answer: Answer, facing: Problem, driver: Driver, note: str = "") -> Record:
    options, watch = driver.options, driver.watch
    nominal = _as_nominal(record.problem, answer, driver)
    text = f"{message(nominal, options)} {note}".strip()
    record = timed(described(record, nominal, text, watch.iterations), watch)
    if not record.solved:
        return record
    priced = with_sensitivities(record, answer, facing, replace, watch)
    prices = dict.fromkeys(limit_names(nominal.model).values(), 0.0)
    for name, price in priced.prices.items():  # a limit moves in every draw at once
        own = name if name in prices else out_of_scenario(name)
        prices[own] = prices.get(own, 0) + (price or 0)
    # Two draws that are alike share a price in any way, so a doubt about one of them says nothing.
    return replace(priced, prices=prices, warnings=record.warnings)


def solve_at_risk(
    problem: Problem,
    options: Options,
    fit: Record,
    at: Any = None,
    fixed: Collection[str] = (),
    progress: Progress | None = None,
) -> Record:
    """`problem` goes on from `fit` already. The parameters in `fixed` are not drawn."""
    assert options.risk is not None
    problem, risk = _checked(problem, options, fit), options.risk
    model, count = model_of(problem), int(np.clip(_TAIL / risk, _FEWEST, _MOST))
    names = {*problem.parameters, *model.state_names} - {*model.parameter_names}
    names = {name for name in names if {name, name.partition("[")[0]}.isdisjoint(map(canonical, fixed))}
    sampler = Sampler(fit, names, moment_of(fit, problem, at).time)

    def found(record: Record, driver: Driver) -> Record:
        watch = driver.watch
        watch.report("drawing from the fit")
        draws = list(sampler.draws(count, options.seed + _PLANNING))
        if not (table := table_of(draws, names)):
            raise InputError(f"risk: the fit varies nothing that {problem.name} uses. Use the same names.")
        futures = Futures(problem, table, watch)
        first = solve_model(driver, without_growth_from_nothing(model))
        if not first.candidate.converged:
            return _finished(record, first, problem, driver)
        planner = _Planner(driver, futures, table, first)
        answer, note = planner.planned(_allowed(risk, count)), ""
        if not answer.candidate.converged:
            note = (
                "An index such as [2] is one of the fit's draws. Even the controls' bounds fail in "
                f"{planner.out_of_reach:.1%} of them: raise --risk, or ease the constraints."
            )
        record = _finished(record, answer, futures.facing(table, planner.members), driver, note)
        if not answer.candidate.converged:
            return record
        fresh = table_of(list(sampler.draws(count, options.seed + _CHECKING)), table)
        own, plain = (
            frequency(int((futures.excess(each.candidate.policy, fresh).max(axis=0) > BROKEN).sum()), count)
            for each in (answer, first)
        )
        figures = {
            "asked": risk,
            "share": own["share"],
            "interval": own["interval"],
            "draws": count,
            "planning_draws": count,
            "seed": options.seed,
            "nominal_objective": model.sign * first.candidate.objective,
            "nominal_share": plain["share"],
            "margin_price": model.sign * (answer.candidate.objective - first.candidate.objective),
            "deciding_draws": {name: values[planner.members] for name, values in table.items()},
        }
        warnings = [*sampler.doubts(draws), *(f"From the fit: {warning}" for warning in fit.warnings)]
        record = replace(record, risk=json_ready(figures), warnings=(*record.warnings, *warnings))
        record = replace(record, seconds=replace(record.seconds, total=watch.elapsed))
        if own["interval"][0] <= risk or not record.solved:
            return record
        text = f"On fresh draws the plan fails {own['share']:.2%} of the time. Ask for a lower --risk."
        return replace(record, status="not_verified", message=text)

    return recorded(blank_record(problem, asdict(options), {}), options, found, progress)


def solve_again(stored: Record, options: Options, progress: Progress | None) -> Record:
    """From the deciding draws in its record, so that the fit is not needed."""
    if not stored.risk:
        raise InputError("risk: that result holds no draws to plan for. Solve it again from its fit.")
    table = {name: np.array(values, dtype=float) for name, values in stored.risk["deciding_draws"].items()}

    def found(record: Record, driver: Driver) -> Record:
        futures = Futures(stored.problem, table, driver.watch)
        facing = futures.facing(table, range(max(map(len, table.values()))))
        answer = solve_model(driver, without_growth_from_nothing(model_of(facing)))
        return replace(_finished(record, answer, facing, driver), risk=stored.risk)

    return recorded(blank_record(stored.problem, asdict(options), {}), options, found, progress)
