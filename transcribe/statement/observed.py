"""What a fit observes, as expressions in the Model's terms."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from transcribe.errors import FieldError, suggest
from transcribe.statement.expression import Expr, names_in, replace, substitute, symbol, walk
from transcribe.statement.model import BEFORE
from transcribe.statement.scope import OBSERVABLE, PARAMETERS, Scope


@dataclass(frozen=True)
class Observed:
    expression: Expr
    incremental: bool  # it holds increment(…)
    period: float | None  # of that increment, where the statement gives one
    variance: float | None


def earlier(expression: Expr, scope: Scope) -> Expr:
    """`expression` at the start of an increment."""
    varying = [name for name in names_in([expression]) if scope.kinds[name] not in PARAMETERS]
    return substitute([expression], {name: symbol(name + BEFORE) for name in varying})[0]


def observed_expressions(tables: Mapping[str, Any], scope: Scope) -> dict[str, Observed]:
    fit = tables.get("fit")
    if fit is None:
        return {}
    if not fit["observe"]:
        raise FieldError(
            "fit.observe", 'is empty. Name a column and what it measures, as in { cases = "I" }.'
        )
    variances = fit.get("variance", {})
    if not isinstance(variances, Mapping):
        variances = dict.fromkeys(fit["observe"], variances)
    if variances and fit.get("noise") == "poisson":
        raise FieldError("fit.variance", 'is for noise = "gaussian". Remove it, or change the noise.')
    named = {
        "variance": variances,
        "columns": fit.get("columns", ()),
        "increments": fit.get("increments", ()),
    }
    for key, names in named.items():
        for name in names:
            if name not in fit["observe"]:
                raise FieldError(f"fit.{key}", f"'{name}' is not observed. {suggest(name, fit['observe'])}")
    return {name: _observed(name, text, variances.get(name), scope) for name, text in fit["observe"].items()}


def _observed(name: str, text: float | str, given: float | str | None, scope: Scope) -> Observed:
    field = f"fit.observe.{name}"
    expression = scope.read(text, field)
    changes, periods = {}, set()
    for node in walk([expression]):
        if node.op == "increment":
            inner = scope.require(node.args[0], f"{field}: increment(…)", OBSERVABLE)
            changes[node] = inner - earlier(inner, scope)
            periods.add(node.args[1].value if len(node.args) == 2 else None)
    if len(periods) > 1 or any(period is not None and not period > 0 for period in periods):
        raise FieldError(field, "its increments need one period, a number above 0, as in increment(D, 7).")
    variance = None if given is None else scope.constant(given, f"fit.variance.{name}")
    if variance is not None and variance <= 0:
        raise FieldError(f"fit.variance.{name}", f"is {variance:g}. Give a value above 0.")
    expression = scope.require(replace([expression], changes)[0], field, OBSERVABLE)
    return Observed(expression, bool(changes), next(iter(periods), None), variance)
