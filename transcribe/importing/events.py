"""SBML events that the time alone sets off, as [events]."""

import itertools
from typing import Any

from transcribe.importing.experiments import Experiments
from transcribe.importing.formula import ONE, ZERO, Formula, Uncovered, call, named, total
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
        self.happens = bool(rising) or at_start
        if rising and min(experiments.nominal(time, each) for each in experiments.conditions) <= 0:
            if at_start and own.op != "==":
                time = call("max", time, ZERO)
            elif not at_start and "=" in own.op:  # it holds from the start, so it never comes to hold
                self.guards.append(call(">", time, ZERO))
        self.time = time


def _edges(event: Event, experiments: Experiments) -> list[_Edge]:
    if not experiments.network.rates.keys().isdisjoint(_inlined(event.trigger, experiments).names):
        raise Uncovered("a trigger that reads a state")
    trigger = condition(_inlined(event.trigger, experiments))
    branches = [trigger]
    while any(branch.op == "or" for branch in branches):
        branches = [part for branch in branches for part in (branch.args if branch.op == "or" else [branch])]
    edges = [_Edge(branch, event.at_start, experiments) for branch in branches]
    for k, edge in enumerate(edges):  # a trigger that holds already does not set it off again
        edge.guards += [call("not", other) for j, other in enumerate(branches) if j != k]
    return [edge for edge in edges if edge.happens]


def _inlined(formula: Formula, experiments: Experiments) -> Formula:
    return experiments.at_time(formula, Formula("time"))


def event_tables(experiments: Experiments) -> dict[str, Any]:
    tables, happenings = {}, []
    for name, event in experiments.network.events.items():
        field = f"event {name}"
        experiments.known([event.trigger, event.delay or ONE, *event.sets.values()], field)
        with reading(field):
            late = event.values_from_trigger and any(map(experiments.moves, event.sets.values()))
            if event.delay and (late or experiments.moves(event.delay)):
                raise Uncovered("a delay with values from the time of its trigger")
            edges = _edges(event, experiments)
            for k, edge in enumerate(edges, 1):
                time, sets = edge.time + (event.delay or ZERO), dict(event.sets)
                if edge.guards:
                    guard = experiments.at_time(applied("and", *edge.guards), edge.time)
                    sets = {state: call("if", guard, new, named(state)) for state, new in sets.items()}
                key = experiments.event_key(f"{name}_{k}" if len(edges) > 1 else name)
                tables[key] = {
                    "at": experiments.written(time, field),
                    "set": {
                        experiments.spelled_name(s): experiments.written(f, field) for s, f in sets.items()
                    },
                }
                read = {n for new in event.sets.values() for n in _inlined(new, experiments).names}
                times = [experiments.nominal(time, each) for each in experiments.conditions]
                happenings.append((name, times, event.sets.keys(), read))
    _require_no_order(happenings)
    return tables


def _require_no_order(happenings: list[tuple[str, list[float], Any, set[str]]]) -> None:
    for (name, times, changed, _), (other, others, also, read) in itertools.permutations(happenings, 2):
        if changed & (also | read) and any(a == b for a, b in zip(times, others, strict=True)):
            what = f"the same time as event {other}, with an effect that depends on their order"
            raise refusal(f"event {name}", what, "Join the two.")
