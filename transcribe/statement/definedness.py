"""Name the expression that is not a number, and the time at which it is not."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from transcribe.errors import FieldError
from transcribe.statement.expression import Expr, compute, names_in, symbol, walk
from transcribe.statement.model import Control, Model

_OPERATIONS = {"/": "a division", "^": "a power", "*": "a product", "+": "a sum", "-": "a difference"}


def default_level(model: Model, control: Control) -> float:
    """A constant inside the control's bounds, for when it has no guess."""
    if control.bounded:
        return (control.lower + control.upper) / 2
    # Zero is the natural start, but not under 1/u or log(u).
    nodes = walk([*model.rates, *model.integrals.values()])
    delicate = [node.args[-1] for node in nodes if node.op in ("/", "log", "sqrt")]
    level = 1 if symbol(control.name) in delicate else 0
    return float(np.clip(level, control.lower + 0.1, control.upper - 0.1))


def undefined(model: Model, values: Mapping[str, Any]) -> tuple[str, str] | None:
    """The first field that is NaN or infinite at one instant, and a sentence on why."""
    fields = [(f"states.{state.name}.rate", state.rate) for state in model.states]
    fields += [(_user_of(model, name), integrand) for name, integrand in model.integrals.items()]
    fields += [(constraint.name, constraint.excess) for constraint in model.path]
    results = compute([expression for _, expression in fields], values)
    for (field, expression), result in zip(fields, results, strict=True):
        if not np.isfinite(result):
            spelled = "NaN" if np.isnan(result) else "infinite"
            return field, f"is {spelled} at t = {float(values['t']):.6g}{_culprit(expression, values)}"
    return None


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
    operands = " and ".join(f"{results[arg]:.6g}" for arg in node.args)
    where = ", ".join(f"{name} = {float(values[name]):.6g}" for name in sorted(names_in([node]))[:6])
    return f", from {_OPERATIONS.get(node.op, node.op)} of {operands} (where {where})"


def require_defined_at_start(model: Model) -> None:
    remedy = "Change the expression, the initial state or the guess."
    values: dict[str, Any] = {"t": model.start, **model.inputs_at(model.start)}
    values |= {parameter.name: parameter.guess for parameter in model.parameters}
    for control in model.controls:
        level = (
            default_level(model, control) if control.guess is None else compute([control.guess], values)[0]
        )
        values[control.name] = np.clip(level, control.lower, control.upper)
    values |= {name: values[control] for name, control in model.population.items()}
    for state, value in zip(
        model.states, compute([state.initial for state in model.states], values), strict=True
    ):
        if not np.isfinite(value):
            raise FieldError(
                f"states.{state.name}.initial", f"is {value} at the parameters' guesses. {remedy}"
            )
        values[state.name] = value
    if fault := undefined(model, values):
        raise FieldError(fault[0], f"{fault[1]}, the initial state. {remedy}")
    final = [("objective", model.objective), *((c.name, c.excess) for c in model.terminal)]
    for field, expression in final:
        if any(node.is_number and not np.isfinite(node.value) for node in walk([expression])):
            raise FieldError(field, "holds a constant that is NaN or infinite. Check its parameters.")
