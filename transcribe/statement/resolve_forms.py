"""A model's conditions, events, delays, peaks and samples, with every check on their meaning."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from transcribe.errors import FieldError, quoted, require_at_most, suggest
from transcribe.statement.calculus import gradient
from transcribe.statement.expression import ZERO, Expr, compute, names_in, substitute, symbol, walk
from transcribe.statement.forms import Event, Forms
from transcribe.statement.model import BEFORE, Constraint, Model, with_inputs
from transcribe.statement.scope import OBSERVABLE, PARAMETERS, Scope
from transcribe.statement.signal import Signal

MAX_EVENTS = 400
MAX_LAGS = 2000  # in the horizon: the simulator takes a step for each
_PROBES = 200
_DECADES = 6  # that a peak and its companions are tried over, either way


def with_forms(
    model: Model, tables: Mapping[str, Any], scope: Scope, extremes: dict[Expr, str], observed: Sequence[Expr]
) -> Model:
    timing, events = scope.timing, _events(model, tables.get("events", {}), scope)
    histories = _histories(model, tables, scope)
    if not (events or extremes or timing.switches or timing.choices or timing.lagged):
        return model
    peaks = {name: node.args[0] for node, name in extremes.items() if node.op == "peak"}
    samples = {name: (node.args[0], node.args[1]) for node, name in extremes.items() if node.op == "at"}
    read = [*model.rates, *model.integrals.values(), model.objective, *model.reported.values(), *observed]
    read += [c.excess for c in (*model.path, *model.terminal)] + [*extremes, *histories.values()]
    read += [each for event in events for each in (event.time, *event.sets.values())]
    read += [state.initial for state in model.states] + [each.guess or ZERO for each in model.states]
    read += [*timing.switches.values(), *(each.guess or ZERO for each in model.controls)]
    used, nodes = {name.removesuffix(BEFORE) for name in names_in(read)}, {*walk(read)}
    lagged = {name: source for name, source in timing.lagged.items() if name in used}
    known = {name: signal for name, signal in timing.signals.items() if name in used}
    known |= {n: model.inputs[of].shifted(lag) for n, (of, lag) in lagged.items() if of in model.inputs}
    delayed = {name: source for name, source in lagged.items() if name not in known}
    switches = {name: time for name, time in timing.switches.items() if name in used and name not in known}
    choices = {node: excess for node, excess in timing.choices.items() if node in nodes}
    histories = {source: histories[source] for source, _ in delayed.values() if source in histories}
    forms = Forms(switches, choices, events, delayed, histories, samples, peaks)
    terminal = (*model.terminal, *_inside_the_horizon(model, samples))
    model = replace(with_inputs(model, known), forms=forms, terminal=terminal)
    _require_supported(model, "fit" in tables)
    return replace(model, inputs={**model.inputs, **_stand_ins(model)})


def with_last_values(model: Model) -> Model:
    """An input that steps at a fixed final time has its later value in final(…), as it has in at(…)."""
    end = model.end.guess
    known = {name: s for name, s in model.inputs.items() if name not in model.forms.switches}
    steps = {name: float(s(end)) for name, s in known.items() if s(end) != s(end, model.start)}
    if model.end.free or not steps:
        return model
    read = partial(substitute, values=steps)
    terminal = tuple(constraint.rewritten(read) for constraint in model.terminal)
    return replace(model, objective=read([model.objective])[0], terminal=terminal)


def _events(model: Model, stated: Mapping[str, Any], scope: Scope) -> tuple[Event, ...]:
    events = []
    for name, entry in stated.items():
        field, every, sets = f"events.{name}", None, {}
        for state, value in entry["set"].items():
            if state not in model.state_names:
                hint = suggest(state, model.state_names)
                raise FieldError(f"{field}.set", f"{quoted(state)} is not a state. {hint}")
            sets[state] = scope.expression(value, f"{field}.set.{state}", OBSERVABLE)
        if not (sets and entry["at"]):
            example = '{ at = 60, set = { S = "0.5*S" } }'
            raise FieldError(field, f"needs a time and a state to set, as in {example}.")
        require_at_most(MAX_EVENTS, len(entry["at"]), "times", f"{field}.at")
        if "every" in entry:
            every = scope.constant(entry["every"], f"{field}.every")
            if not every * MAX_EVENTS > model.end.guess - model.start:
                cause = f"must be above 0 and give at most {MAX_EVENTS} events. Lengthen it."
                raise FieldError(f"{field}.every", cause)
        events += [Event(field, scope.time(time, f"{field}.at"), sets, every) for time in entry["at"]]
    return tuple(events)


def _histories(model: Model, tables: Mapping[str, Any], scope: Scope) -> dict[str, Expr]:
    found = {state.name: state.initial for state in model.states} | dict.fromkeys(model.control_names, ZERO)
    for table in ("states", "controls"):
        for name, entry in tables.get(table, {}).items():
            if "history" in entry:
                field = f"{table}.{name}.history"
                found[name] = scope.expression(entry["history"], field, (*PARAMETERS, "time"))
    return found | {name: found[control] for name, control in model.population.items()}


def _inside_the_horizon(model: Model, samples: Mapping[str, tuple[Expr, Expr]]) -> list[Constraint]:
    constraints = []
    for time in dict.fromkeys(time for _, time in samples.values()):
        if time.is_number and not model.start <= time.value <= model.end.upper:
            cause = f"has the time {time.value:g}, and the horizon runs from {model.start:g}"
            raise FieldError("at(…)", f"{cause} to {model.end.upper:g}. Move it inside.")
        if not time.is_number:
            constraints.append(Constraint("at(…) is after the start", ZERO + model.start, time))
        if model.end.free or not time.is_number:
            constraints.append(Constraint("at(…) is before the end", time, symbol("t")))
    return constraints


def _require_supported(model: Model, fitted: bool) -> None:
    forms = model.forms
    lag = min(forms.lags(), default=np.inf)
    if lag * MAX_LAGS < model.end.guess - model.start:
        cause = f"has the lag {lag:g}, and the horizon may be at most {MAX_LAGS} lags long."
        raise FieldError("delay(…)", f"{cause} Lengthen it, or make it 0.")
    users = [("objective", model.objective, False), *((c.name, c.excess, c.equality) for c in model.terminal)]
    for field, expression, equality in users:
        if not (names := sorted(names_in([expression]) & forms.peaks.keys())):
            continue
        if fitted:
            remedy = "Limit the quantity at all times, as in I <= 100."
            raise FieldError(field, f"cannot hold peak(…) in a fit. {remedy}")
        random, read = np.random.default_rng(0), sorted(names_in([expression]))
        values = {name: 10 ** random.uniform(-_DECADES, _DECADES, _PROBES) for name in read}
        values |= {unknown.name: np.array(unknown.guess) for unknown in model.parameters}
        if equality or np.any(compute(gradient(expression, names), values) < 0):
            cause = "gains from a higher peak(…), and a peak can only be lowered or limited from above."
            remedy = "To raise one, use at(x, time) with a free parameter for the time."
            raise FieldError(field, f"{cause} {remedy}")


def _stand_ins(model: Model) -> dict[str, Signal]:
    forms, guesses = model.forms, {unknown.name: unknown.guess for unknown in model.parameters}
    starts = dict(zip(model.state_names, model.initial_guess, strict=True))
    levels = {name: starts.get(source) or 0.5 for name, (source, _) in forms.delayed.items()}
    levels |= dict.fromkeys([*forms.samples, *forms.peaks], 1.0)
    found = {name: Signal.padded([model.start], [level]) for name, level in levels.items()}
    for name, time in forms.switches.items():
        (value,) = compute([time], guesses)
        if not np.isfinite(value):
            raise FieldError("a condition", f"has the time {value} at the parameters' guesses. Change them.")
        found[name] = Signal.rising(float(value))
    return found
