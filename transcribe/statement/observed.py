"""What a fit observes, as expressions in the Model's terms."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from transcribe.errors import FieldError, suggest
from transcribe.statement.expression import ONE, Expr, replace, suffixed, walk
from transcribe.statement.model import BEFORE
from transcribe.statement.scatter import Scatter, by_column, stated_scatter
from transcribe.statement.scope import OBSERVABLE, PARAMETERS, Scope


@dataclass(frozen=True)
class Observed:
    expression: Expr
    incremental: bool  # it holds increment(…)
    period: float | None  # of that increment, where the statement gives one; it may be PREVIOUS
    scatter: Scatter


def earlier(expression: Expr, scope: Scope) -> Expr:
    """`expression` at the start of an increment."""
    return suffixed([expression], BEFORE, (n for n, kind in scope.kinds.items() if kind in PARAMETERS))[0]


def require_observed(options: Mapping[str, Iterable[str]], known: Collection[str]) -> None:
    """`options` has the columns that each key of [fit] names."""
    for key, names in options.items():
        for name in names:
            if name not in known:
                raise FieldError(f"fit.{key}", f"'{name}' is not observed. {suggest(name, known)}")


def observed_expressions(tables: Mapping[str, Any], scope: Scope) -> dict[str, Observed]:
    fit = tables.get("fit")
    if fit is None:
        return {}
    if not fit["observe"]:
        remedy = 'Name a column and what it measures, as in { cases = "I" }.'
        raise FieldError("fit.observe", f"is empty. {remedy}")
    named = {key: by_column(fit, key) for key in ("variance", "likelihood", "dispersion", "sd")}
    require_observed(named | {key: fit.get(key, ()) for key in ("columns", "increments")}, fit["observe"])
    scatter = stated_scatter(fit, scope.read, scope.constant)
    return {name: _observed(name, text, scatter[name], scope) for name, text in fit["observe"].items()}


def _observed(name: str, text: float | str, scatter: Scatter, scope: Scope) -> Observed:
    field = f"fit.observe.{name}"
    stated = [scope.read(text, field), scatter.spread or ONE]
    changes, periods = {}, set()
    for node in walk(stated):
        if node.op == "increment":
            inner = scope.require(node.args[0], f"{field}: increment(…)", OBSERVABLE)
            changes[node] = inner - earlier(inner, scope)
            periods.add(node.args[1].value if len(node.args) == 2 else None)
    if len(periods) > 1 or any(period is not None and not period > 0 for period in periods):
        cause = "its increments need one period: a number above 0, as in increment(D, 7), or previous."
        raise FieldError(field, cause)
    expression, spread = replace(stated, changes)
    scope.require(expression, field, OBSERVABLE)
    if scatter.spread:
        scatter = Scatter(scatter.noise, scope.require(spread, f"fit.{scatter.noise.spread_key}", OBSERVABLE))
    return Observed(expression, bool(changes), next(iter(periods), None), scatter)
