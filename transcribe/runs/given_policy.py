"""A policy that the user gives: in a result, in a CSV file, or as values with defaults for the rest."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from transcribe.errors import FieldError, InputError, quoted, suggest
from transcribe.ode.uncontrolled import idle_controls
from transcribe.records.clocks import offset, origin_of
from transcribe.records.controls import read_controls
from transcribe.records.record import Record, names_record, read_record
from transcribe.statement.expression import Expr, compute, names_in
from transcribe.statement.model import Control, Model, with_inputs
from transcribe.statement.policy import Policy
from transcribe.statement.problem import Problem, scope_of
from transcribe.statement.scope import PARAMETERS
from transcribe.statement.sets import canonical, respelled, written_out
from transcribe.statement.signal import Signal
from transcribe.statement.times import divided, merged_times

Given = Mapping[str, Any] | str | Path | Record | None
_NODES = chebyshev.chebpts1(8)
_CHECKS = np.linspace(-1, 1, 18)
_MOST_PIECES = 5000


@dataclass(frozen=True, eq=False)
class GivenPolicy:
    policy: Policy
    origins: Mapping[str, str]  # of each control: given, file, result, guess or idle
    stored: Record | None = None


def given_policy(problem: Problem, model: Model, given: Given) -> GivenPolicy:
    parameters = {unknown.name: unknown.guess for unknown in model.parameters}
    if given is None or isinstance(given, Mapping):
        found = _from_values(problem, model, given or {}, parameters)
    elif isinstance(given, str | Path | Record):
        is_result = isinstance(given, Record) or names_record(given)
        if not model.controls and not (is_result and parameters):
            cause = "there is none, so --control does not apply. Use --set for a parameter."
            raise FieldError("controls", cause)
        found = policy_from(problem, model, given, {} if is_result else parameters)
    else:
        wanted = "map names to values, as in control={'u': 0.1}, or be a file or a result"
        raise InputError(f"control: must {wanted}, not {quoted(given)}.")
    for control in model.controls:
        _require_within_bounds(model, control, found.policy)
    # What is still outside is rounding, which could yet turn a flow round.
    controls = {c.name: _clipped(found.policy.controls[c.name], c) for c in model.controls}
    return replace(found, policy=replace(found.policy, controls=controls))


def _clipped(signal: Signal, control: Control) -> Signal:
    return replace(signal, lower=max(signal.lower, control.lower), upper=min(signal.upper, control.upper))


def policy_from(
    problem: Problem,
    model: Model,
    source: str | Path | Record | None,
    parameters: Mapping[str, float],
    remedy: str = "Give it with --set NAME=VALUE.",
) -> GivenPolicy:
    """The policy in a result or a CSV file. A free final time is where it ends.

    `parameters` have the last word over a result's. `remedy` says how to give one that is missing.
    """
    stored = source if isinstance(source, Record) else None
    if isinstance(source, str | Path) and names_record(source):
        stored = read_record(source)
    days, end = (stored and offset(stored, problem)) or 0, model.end.guess
    controls = {} if source is None else read_controls(source, model.control_names, problem, model)
    if model.end.free:
        last = min((float(signal.edges[-1]) for signal in controls.values()), default=np.nan)
        end = stored.final_time + days if stored and stored.final_time is not None else last
    if not model.start < end < np.inf:
        cause = "is free, and the answer ends at no time after the start."
        raise FieldError("time.end", f"{cause} Give a result.")
    known = {**(stored.parameters if stored else {}), **parameters}
    for name in model.parameter_names:
        if not np.isfinite(known.get(name, np.nan)):
            raise FieldError(f"parameters.{name}", f"is free, and the answer has no value for it. {remedy}")
        if stored and days and name not in parameters:  # nothing tells a time from any other number
            cause = f"is free, and may be a time, which that result counts from {origin_of(stored)}."
            raise FieldError(f"parameters.{name}", f"{cause} This problem has another origin. {remedy}")
    policy = Policy(controls, {name: known[name] for name in model.parameter_names}, end)
    return GivenPolicy(policy, dict.fromkeys(controls, "result" if stored else "file"), stored)


def _from_values(
    problem: Problem, model: Model, values: Mapping[str, Any], parameters: dict[str, float]
) -> GivenPolicy:
    values = {respelled(canonical(str(name)), model.control_names): value for name, value in values.items()}
    for name in values:
        if name not in model.control_names:
            hint = suggest(str(name), model.control_names)
            hint = "Use --set for a parameter." if name in problem.parameters else hint
            raise FieldError("control", f"{quoted(name)} is not a control. {hint}")
    scope, tables, controls, origins = scope_of(problem), problem.to_dict(), {}, {}
    unstated = [c for c in model.controls if c.name not in values and c.guess is None]
    idle = idle_controls(model) if unstated else None
    for control in model.controls:
        name, field, value = control.name, f"control {control.name}", values.get(control.name)
        if isinstance(value, Signal):
            controls[name], origins[name] = value, "given"
        elif name in values:
            if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
                raise FieldError(field, f"is {quoted(value)}. Give a number, or an expression in t.")
            value = written_out(tables, value, field) if isinstance(value, str) else float(value)
            expression = scope.expression(value, field, (*PARAMETERS, "time", "input"))
            moving = scope.timing.switches.keys() - scope.timing.signals.keys() - model.inputs.keys()
            if free := names_in([expression]) & moving:
                raise FieldError(field, f"has {len(free)} free time(s) in a condition. Give numbers.")
            timed = with_inputs(model, scope.timing.signals)
            controls[name], origins[name] = _signal(timed, expression, parameters, field), "given"
        elif control.guess is not None:
            guess = _signal(model, control.guess, parameters, f"controls.{name}.guess")
            controls[name], origins[name] = _clipped(guess, control), "guess"
        elif idle:
            controls[name], origins[name] = idle[name], "idle"
    return GivenPolicy(Policy(controls, parameters, model.end.guess), origins)


def _signal(model: Model, expression: Expr, parameters: Mapping[str, float], field: str) -> Signal:
    """Polynomials on pieces that are halved until they match `expression` to ten digits."""
    start, end = model.start, model.end.guess
    edges = merged_times(start, end, np.linspace(start, end, 101), model.dates)
    while True:
        middles, halves = (edges[:-1] + edges[1:])[:, None] / 2, np.diff(edges)[:, None] / 2
        times = np.clip(middles + halves * np.append(_NODES, _CHECKS), start, end)
        (values,) = compute([expression], {"t": times, **parameters, **model.inputs_at(times, middles)})
        if not np.isfinite(values).all():
            first = times[~np.isfinite(values)].min()
            raise FieldError(field, f"is not a number at t = {first:.6g}. Correct it.")
        if not np.ptp(values):
            return Signal.steps([start, end], [values[0, 0]])
        coefficients = polynomial.polyfit(_NODES, values[:, : len(_NODES)].T, len(_NODES) - 1)
        misses = np.abs(polynomial.polyval(_CHECKS, coefficients) - values[:, len(_NODES) :]).max(axis=1)
        rough = (misses > 1e-10 * np.abs(values).max()) & (halves[:, 0] > 1e-10 * max(end - start, abs(end)))
        if not rough.any():
            return Signal(edges, coefficients.T)
        if len(edges) > _MOST_PIECES:
            raise FieldError(field, "varies too fast to be followed. Smooth it, or give it as a CSV file.")
        edges = divided(edges, 1 + rough)


def _require_within_bounds(model: Model, control: Control, policy: Policy) -> None:
    signal = policy.controls[control.name]
    edges = merged_times(model.start, policy.end, signal.edges)
    middles = (edges[:-1] + edges[1:])[:, None] / 2
    times = middles + np.diff(edges)[:, None] / 2 * _CHECKS
    values = signal(times, middles)
    excess = np.nan_to_num(np.maximum(control.lower - values, values - control.upper), nan=np.inf).ravel()
    worst = int(np.argmax(excess))
    if excess[worst] > 1e-7 * np.nan_to_num(np.abs(values).max()):
        found = f"is {values.flat[worst]:z.8g} at t = {times.flat[worst]:.6g}"
        cause = f"{found}, outside min ({control.lower:zg}) and max ({control.upper:zg})."
        raise FieldError(f"control {control.name}", f"{cause} Move it inside, or widen the bounds.")
