"""Name the expression that is not a number, or has no slope, and the time at which that is so."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from transcribe.errors import FieldError
from transcribe.statement.expression import Expr, compute, names_in, substitute, symbol, walk
from transcribe.statement.model import Control, Model
from transcribe.statement.wording import quoted_expression

_OPERATIONS = {"/": "a division", "^": "a power", "*": "a product", "+": "a sum", "-": "a difference"}
_INSIDE = 0.1  # how far a start stays from a control's only bound, at which the model is often singular
_NAMED = 6  # values, in a message that should stay on one line
_SMOOTHING = 1e-6  # under a root of squares: it rounds the corner over a thousandth of a unit
_ALL_BUT = 1e-8  # of its largest value: a solver that is drawn to a root's zero stalls about this near


def default_level(model: Model, control: Control) -> float:
    """A constant inside the control's bounds, for when it has no guess."""
    if control.bounded:
        return (control.lower + control.upper) / 2
    # Zero is the natural start, but not under 1/u or log(u).
    nodes = walk([*model.rates, *model.integrals.values()])
    delicate = [node.args[-1] for node in nodes if node.op in ("/", "log", "sqrt")]
    level = 1 if symbol(control.name) in delicate else 0
    return float(np.clip(level, control.lower + _INSIDE, control.upper - _INSIDE))


def undefined(model: Model, values: Mapping[str, Any]) -> tuple[str, str] | None:
    """The first field that is NaN or infinite at one instant, and a sentence on why."""
    fields = _running_fields(model)
    results = compute([expression for _, expression in fields], values)
    for (field, expression), result in zip(fields, results, strict=True):
        if not np.isfinite(result):
            spelled = "NaN" if np.isnan(result) else "infinite"
            return field, f"is {spelled} at t = {float(values['t']):.6g}{_culprit(expression, values)}"
    return None


def without_slope(
    model: Model, running: Mapping[str, Any], final: Mapping[str, Any], exactly: bool = True
) -> str | None:
    """Sentences on the first expression that is a number along a trajectory, but whose derivatives are not.

    Unless `exactly`, coming very near to that counts too, and the initial state, which is given, does not.
    """
    chosen = {*model.state_names, *model.control_names, *model.parameter_names, *model.integrals}
    found = []
    for fields, values in ((_running_fields(model), running), (_final_fields(model), final)):
        for field, node in ((field, node) for field, expression in fields for node in walk([expression])):
            distance = _from_singularity(node)
            if distance is None or chosen.isdisjoint(names_in([distance])):
                continue
            gaps = np.abs(np.atleast_1d(compute([distance], values)[0]))
            near = np.atleast_1d(values["t"])[gaps <= _ALL_BUT * np.nan_to_num(gaps, posinf=0).max()]
            later = near[near > model.start]
            if len(later) or (exactly and len(near)):
                found.append((not len(later), field, node, near[0], values))
    if not found:
        return None
    _, field, node, time, values = min(found, key=lambda entry: entry[0])
    if values is final:  # in the words of the statement
        words = {name: symbol(f"final({name})") for name in model.state_names}
        (node,) = substitute([node], words | {name: symbol("integral(…)") for name in model.integrals})
    inner = node.args[0]
    if node.op in ("asin", "acos"):
        level, remedy = "±1", "Bound the variables away from that, and give a guess inside"
    else:
        smooth = Expr(node.op, (inner + _SMOOTHING, *node.args[1:]))
        level, remedy = "0", f"Write {quoted_expression(smooth)}, with a number that is small on your scale"
    return (
        f"{field} holds {quoted_expression(node)}, whose derivatives are not finite where its argument is "
        f"{level}, as it is at t = {time:.6g}. {remedy}."
    )


def _from_singularity(node: Expr) -> Expr | None:
    """What is zero where `node` is a number, and its first or second derivative is none."""
    if node.op in ("asin", "acos"):
        return 1 - node.args[0] ** 2
    power = node.args[1].value if node.op == "^" and node.args[1].is_number else 0
    return node.args[0] if node.op == "sqrt" or (0 < power < 2 and power != 1) else None


def _running_fields(model: Model) -> list[tuple[str, Expr]]:
    fields = [(f"states.{state.name}.rate", state.rate) for state in model.states]
    fields += [(_user_of(model, name), integrand) for name, integrand in model.integrals.items()]
    return fields + [(constraint.name, constraint.excess) for constraint in model.path]


def _final_fields(model: Model) -> list[tuple[str, Expr]]:
    return [("objective", model.objective), *((c.name, c.excess) for c in model.terminal)]


def _user_of(model: Model, integral: str) -> str:
    users = [(f"definitions.{name}", expression) for name, expression in model.reported.items()]
    users += [(constraint.name, constraint.excess) for constraint in model.terminal]
    return next((field for field, expression in users if integral in names_in([expression])), "objective")


def _culprit(expression: Expr, values: Mapping[str, Any]) -> str:
    nodes = walk([expression])
    results = dict(zip(nodes, compute(nodes, values), strict=True))
    node = next(node for node in nodes if not np.isfinite(results[node]))
    if not node.args:
        return ""
    operands = " and ".join(f"{results[arg]:z.6g}" for arg in node.args)
    where = ", ".join(f"{name} = {float(values[name]):z.6g}" for name in sorted(names_in([node]))[:_NAMED])
    return f", from {_OPERATIONS.get(node.op, node.op)} of {operands} (where {where})"


def require_defined_at_start(model: Model) -> None:
    remedy = "Change the expression, the initial state or the guess."
    values: dict[str, Any] = {"t": model.start, **model.inputs_at(model.start)}
    values |= {parameter.name: parameter.guess for parameter in model.parameters}
    for control in model.controls:
        guess = control.guess
        level = default_level(model, control) if guess is None else compute([guess], values)[0]
        values[control.name] = np.clip(level, control.lower, control.upper)
    values |= {name: values[control] for name, control in model.population.items()}
    for state, value in zip(model.state_names, model.initial_guess, strict=True):
        if not np.isfinite(value):
            raise FieldError(f"states.{state}.initial", f"is {value} at the parameters' guesses. {remedy}")
        values[state] = value
    if fault := undefined(model, values):
        raise FieldError(fault[0], f"{fault[1]}, the initial state. {remedy}")
    for field, expression in _final_fields(model):
        if any(node.is_number and not np.isfinite(node.value) for node in walk([expression])):
            raise FieldError(field, "holds a constant that is NaN or infinite. Check its parameters.")
