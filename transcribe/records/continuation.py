"""A problem that goes on from a stored result: with its parameters, its state and its date."""

import datetime
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from transcribe.errors import InputError, quoted, warn
from transcribe.ode.integration import integrate
from transcribe.records.clocks import day, offset, origin_of
from transcribe.records.record import Record, policy_of
from transcribe.records.sampling import as_played
from transcribe.statement.expression import names_in
from transcribe.statement.problem import Problem, model_of, revised
from transcribe.statement.sets import expanded

_ROUNDING = 1e-9  # of a time


@dataclass(frozen=True)
class Moment:
    time: float
    state: Mapping[str, float]


def _time(earlier: Record, at: Any) -> float:
    if isinstance(at, numbers.Real) and not isinstance(at, bool):
        return float(at)
    try:
        date = datetime.datetime.fromisoformat(str(at)).date()
    except ValueError:
        raise InputError(f"at: is {quoted(at)}. Give a time, or a date such as 2020-03-17.") from None
    if (origin := origin_of(earlier)) is None:
        raise InputError(f"at: is a date, and {earlier.problem.name} has no origin. Give a time.")
    return float((date - origin).days)


def start_in(earlier: Record, problem: Problem) -> float | None:
    """The result's time on the day that the problem starts, if both have dates."""
    days = offset(earlier, problem)
    return None if days is None else model_of(problem).start - days


def moment_of(earlier: Record, problem: Problem, at: Any = None) -> Moment:
    """Where `problem` takes over: at `at`, else on its own first day, else at the result's end.

    The state is that after any event then.
    """
    policy, model, origin = policy_of(earlier), model_of(earlier.problem), origin_of(earlier)
    if not earlier.succeeded or policy is None:
        cause = f"that result is {earlier.status}, so its values cannot be trusted."
        raise InputError(f"params_from: {cause} Solve it first.")
    time = start_in(earlier, problem) if at is None else _time(earlier, at)
    if time is None or (at is None and time == policy.end):
        return Moment(policy.end, earlier.final_state)
    if not model.start <= time <= policy.end + _ROUNDING * abs(policy.end):
        first, last = (day(origin, each).removeprefix("t = ") for each in (model.start, policy.end))
        span = f"the result of {earlier.problem.name} runs from {first} to {last}"
        if at is not None:
            raise InputError(f"at: is {day(origin, time)}, and {span}. Give a time inside.")
        raise InputError(
            f"{problem.name}: time: starts on {day(origin, time)}, and {span}. Give a result that covers "
            f"that day, or start on another, as with --at {last}."
        )
    model = as_played(model, earlier)
    policy = replace(policy, parameters={name: policy.parameters[name] for name in model.parameter_names})
    run = integrate(model, policy, np.array([time]))
    return Moment(time, dict(zip(model.state_names, run.states[:, run.index(time)].tolist(), strict=True)))


def continuing(problem: Problem, earlier: Record, moment: Moment) -> Problem:
    """Its own clock and horizon stay, and its start gets the moment's date."""
    origin, tables, start = origin_of(earlier), problem.to_dict(), model_of(problem).start
    days = moment.time - start
    if origin and problem.kind != "fit" and abs(days - round(days)) < _ROUNDING:
        time = tables.setdefault("time", {})
        time |= {"start": start} if isinstance(time.get("start"), datetime.date) else {}
        time["origin"] = origin + datetime.timedelta(round(days))
    later = carrying(revised(problem, tables), earlier.parameters, moment.state)
    if days and problem.name == earlier.problem.name:
        _warn_of_the_past(problem, later, earlier)
    return later


def require_aligned(later: Problem, earlier: Record, moment: Moment) -> None:
    """A state from one day must not pass for that of another."""
    own, origin = start_in(earlier, later), origin_of(earlier)
    if own is not None and abs(own - moment.time) > _ROUNDING:
        raise InputError(
            f"{later.name}: time.start: is at {day(origin, own)} of that result, and cannot be moved to "
            f"{day(origin, moment.time)}, which the state is taken from. Make it and --at name the same day."
        )


def _warn_of_the_past(problem: Problem, later: Problem, earlier: Record) -> None:
    was, now = model_of(earlier.problem), model_of(later)
    times = [{*m.dates, *(event.time.value for event in m.forms.events)} for m in (was, now)]
    running = [*now.rates, *now.integrals.values(), *(constraint.excess for constraint in now.path)]
    if (times[1] and times[0] == times[1]) or "t" in names_in(running):
        warn(f"{problem.name} counts t from its new start. To keep a time on its day, give it as a date.")
    if now.forms.delayed:
        warn(f"the past of {problem.name} is its own history, not the stored result's.")


def carrying(problem: Problem, parameters: Mapping[str, float], state: Mapping[str, float]) -> Problem:
    tables = problem.to_dict()
    members = expanded(tables)
    fixed = [name for name, entry in members.get("parameters", {}).items() if not isinstance(entry, dict)]
    shared, states = parameters.keys() & fixed, state.keys() & members["states"]
    if not shared and not states:
        cause = f"that result shares no parameter and no state with {problem.name}."
        raise InputError(f"params_from: {cause} Use the same names.")
    for name in sorted(shared):
        tables["parameters"][name] = parameters[name]
    for name in sorted(states):
        # An integrator may leave a state that has died out a rounding error under its bound.
        tiny = -1e-12 * max(map(abs, state.values())) < state[name] < 0
        tables["states"].setdefault(name, {})["initial"] = 0.0 if tiny else state[name]
    return revised(problem, tables)
