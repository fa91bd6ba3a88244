"""SBML events that the time alone sets off, as [events]."""

import itertools
from collections.abc import Container
from dataclasses import replace
from typing import Any

from transcribe.importing.experiments import Experiments
from transcribe.importing.formula import TIME, ZERO, Formula, Uncovered, call, named, total
from transcribe.importing.network import Event, reading, refusal
from transcribe.importing.operations import applied
from transcribe.importing.spelling import condition


def _linear(formula: Formula) -> tuple[float, Formula]:
    """As slope × time + the rest."""
    op, args = formula.op, formula.args
    if op == "time" or not formula.reads_time:
        return (1.0, ZERO) if op == "time" else (0.0, formula)
    slopes, rests = zip(*map(_linear, args), strict=True)
    if op == "+":
        return sum(slopes), total([*rests])
    if op in ("-", "neg"):
        return (slopes[0] - slopes[1], rests[0] - rests[1]) if op == "-" else (-slopes[0], -rests[0])
    raise Uncovered("a trigger that does not compare the time with a constant")


class _Edge:
    """The time at which a trigger comes to hold, and what else must hold then."""

    def __init__(self, trigger: Formula, at_start: bool, experiments: Experiments) -> None:
        tests, rising = [*trigger.args] if trigger.op == "and" else [trigger], []
        for test in tests:
            if test.op in ("and", "or"):
                tests += test.args if test.op == "and" else ()
                if test.op == "or" and test.reads_time:
                    raise Uncovered("a trigger with `or` inside `and`")
                continue
            slope, rest = _linear(test.args[0] - test.args[1])
            if abs(slope) not in (0, 1):
                raise Uncovered("a trigger that scales the time")
            if slope and (test.op == "==" or (slope > 0) == (">" in test.op)):
                plain = test.args[slope > 0] if test.args[slope < 0].op == "time" else None
                rising.append((test, plain or (-rest if slope > 0 else rest)))
        if len(rising) > 1:
            raise Uncovered("a trigger with several times from which it holds")
        own, time = rising[0] if rising else (trigger, ZERO)
        self.guards = [test for test in tests if test.op != "and" and (test is not own or not rising)]
        lasting = [test for test, _ in rising if test.op != "=="]
        # What can fail later. A trigger with no `or` holds on one interval, so each end of a delay tells all.
        self.passing = [t for t in tests if t.op != "and" and t.reads_time and t not in lasting]
        self.happens = bool(rising) or at_start
        earliest = min(experiments.nominal(time, each) for each in experiments.conditions)
        if rising and earliest <= 0:
            if at_start and own.op != "==":
                time = call("max", time, ZERO)
            elif not at_start and "=" in own.op:  # it holds from the start, so it never comes to hold
                self.guards.append(call(">", time, ZERO))
            elif earliest < 0:  # or a delay would carry it past the start
                self.guards.append(call(">=", time, ZERO))
        self.time = time


def _branches(event: Event, experiments: Experiments) -> list[Formula]:
    """The trigger holds where one of them does."""
    if _reads_state(event.trigger, experiments):
        raise Uncovered("a trigger that reads a state")
    branches = [condition(_inlined(event.trigger, experiments))]
    while any(branch.op == "or" for branch in branches):
        branches = [part for branch in branches for part in (branch.args if branch.op == "or" else [branch])]
    return branches


def _edges(event: Event, experiments: Experiments) -> list[_Edge]:
    branches = _branches(event, experiments)
    edges = [_Edge(branch, event.at_start, experiments) for branch in branches]
    for k, edge in enumerate(edges):  # a trigger that holds already does not set it off again
        edge.guards += [call("not", other) for j, other in enumerate(branches) if j != k]
    return [edge for edge in edges if edge.happens]


def _inlined(formula: Formula, experiments: Experiments) -> Formula:
    return experiments.at_time(formula, TIME)


def _reads_state(formula: Formula, experiments: Experiments) -> bool:
    return not experiments.network.rates.keys().isdisjoint(_inlined(formula, experiments).names)


def _with_covered_delay(name: str, event: Event, experiments: Experiments, free: Container[str]) -> Event:
    """A delay of 0 is none. One that reads a parameter stays where any value of it is covered."""
    if _reads_state(event.delay, experiments):
        raise Uncovered("a delay that reads a state")
    uncovered = None
    if event.values_from_trigger and any(_reads_state(new, experiments) for new in event.sets.values()):
        uncovered = Uncovered(
            "a delay with values from the time of its trigger that read a state",
            "Store them in parameters by an event with no delay, and set useValuesFromTriggerTime to false.",
        )
    elif not event.persistent and len(_branches(event, experiments)) > 1:
        what = "a delay with a trigger that has `or` and is not persistent"
        uncovered = Uncovered(what, "Give each part an event of its own.")
    if experiments.is_zero(event.delay, free) and (uncovered or not event.delay.names):
        if names := ", ".join(sorted(event.delay.names)):
            note = f"The delay of event {name} is 0 and is left out, so a change of {names} does not move it."
            experiments.network.notes.append(note)
        return replace(event, delay=ZERO)
    if uncovered:
        raise uncovered
    return event


def _new_states(values: dict[str, Formula], experiments: Experiments) -> dict[str, Formula]:
    """A compartment that is resized keeps its amounts. A new concentration is one in its size before."""
    network = experiments.network
    sets = network.on_states(values)
    sizes = {name: _inlined(volume, experiments) for name, volume in network.volumes.items()}
    resized: list[str] = []
    while more := [n for n in sizes if n not in resized and sizes[n].names & {*sets, *resized}]:
        resized += more  # a size may read a concentration in another compartment

    def after(name: str) -> Formula:
        new = sets.get(name, named(name))
        if name not in resized:
            return new
        return new * network.volumes[name] / sizes[name].given({n: after(n) for n in sizes[name].names})

    return {name: after(name) for name in [*sets, *resized]}


def _happening(event: Event, edge: _Edge, experiments: Experiments) -> tuple[Formula, dict[str, Formula]]:
    """Its time, and the states' new values."""
    delay, values = experiments.at_time(event.delay, edge.time), event.sets
    if min(experiments.nominal(delay, each) for each in experiments.conditions) < 0:
        raise Uncovered("a delay below 0", "Make it 0 or more.")
    time, guards = edge.time + delay, [experiments.at_time(test, edge.time) for test in edge.guards]
    if delay != ZERO and event.values_from_trigger:
        values = {name: experiments.at_time(new, edge.time) for name, new in values.items()}
    if delay != ZERO and not event.persistent:
        guards += [experiments.at_time(test, time) for test in edge.passing]
    sets = _new_states(values, experiments)
    if guards:
        sets = {state: call("if", applied("and", *guards), new, named(state)) for state, new in sets.items()}
    return time, sets


def event_tables(experiments: Experiments, free: Container[str]) -> dict[str, Any]:
    """`free` are the parameters that are estimated."""
    tables, happenings = {}, []
    for name, event in experiments.network.events.items():
        field = f"event {name}"
        experiments.known([event.trigger, event.delay, *event.sets.values()], field)
        with reading(field):
            event = _with_covered_delay(name, event, experiments, free)
            edges = _edges(event, experiments)
            for k, edge in enumerate(edges, 1):
                time, sets = _happening(event, edge, experiments)
                key = experiments.event_key(f"{name}_{k}" if len(edges) > 1 else name)
                at = experiments.written(time, field)
                texts = {experiments.spelled_name(s): experiments.written(f, field) for s, f in sets.items()}
                tables[key] = {"at": at, "set": texts}
                read = {n for new in sets.values() for n in _inlined(new, experiments).names}
                times = [experiments.nominal(time, each) for each in experiments.conditions]
                happenings.append((name, times, sets.keys(), read))
    _require_no_order(happenings)
    return tables


def _require_no_order(happenings: list[tuple[str, list[float], Any, set[str]]]) -> None:
    for (name, times, changed, _), (other, others, also, read) in itertools.permutations(happenings, 2):
        if changed & (also | read) and any(a == b for a, b in zip(times, others, strict=True)):
            what = f"the same time as event {other}, with an effect that depends on their order"
            raise refusal(f"event {name}", what, "Join the two.")
