"""A fit's data, joined to its model."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from transcribe.data import Observations, Selection, read_observations
from transcribe.data.dates import date_of, day_number, time_text
from transcribe.data.selection import OPTIONS
from transcribe.data.weeks import days_meant
from transcribe.errors import FieldError, quoted
from transcribe.statement.expression import Expr, names_in, walk
from transcribe.statement.increments import periods
from transcribe.statement.model import Model, Series, State, Unknown
from transcribe.statement.observed import Observed, earlier, observed_expressions
from transcribe.statement.problem import Problem, core_tables, data_path, model_of, naming, scope_of
from transcribe.statement.scatter import require_possible, settled
from transcribe.statement.scope import Scope

MAX_TIMES = 10_000


@dataclass(frozen=True)
class DataSummary:
    file: str
    sha256: str
    synthetic: bool
    rows_read: int
    rows_used: int
    rows_dropped: int
    observations: int
    cumulative: tuple[str, ...]  # totals that are fitted as levels, whose errors are not independent
    origin: str | None  # the date of t = 0
    warnings: tuple[str, ...]


def with_observations(problem: Problem) -> tuple[Model, DataSummary]:
    """The model with its series, ending at the last observation unless the statement gives an end."""
    tables, model, scope = core_tables(problem), model_of(problem), scope_of(problem)
    with naming(problem):
        if (path := data_path(problem)) is None:
            raise FieldError("fit.data", "is missing. Name the file of observations there, or with --data.")
        fit, observed = tables["fit"], observed_expressions(tables, scope)
        headers = {name: fit.get("columns", {}).get(name, name) for name in observed}
        numbered = scope.origin is None and model.start > 1000 and "weeks" not in fit
        sources = {}
        for name in observed:
            selection = replace(_selection(fit, name, headers, observed), numbered=numbered)
            sources[name] = read_observations(path, selection)
        used = {data: np.zeros(len(data.times), dtype=bool) for data in sources.values()}
        warnings = list(dict.fromkeys(warning for data in used for warning in data.warnings))
        first = min(used, key=lambda data: data.times[0])
        end = model.end.guess if "end" in tables.get("time", {}) else np.inf
        zero = _day_of_zero(first, scope, model.start, warnings)
        joiner = _Joiner(model, fit, scope, path.name, zero, end, warnings, [*model.parameters])
        for name, what in observed.items():
            used[sources[name]][joiner.add(name, what, sources[name], headers[name])] = True
        times = np.unique(np.concatenate([series.times for series in joiner.series]))
        last = float(times[-1])
        if last - model.start <= 1e-9 * abs(model.start):
            cause = f"has observations at the start only (t = {last:g}). Add later ones."
            raise FieldError("fit.data", cause)
        if (count := max(int(rows.sum()) for rows in used.values())) > MAX_TIMES:
            cause = f"has {count} times, over the limit of {MAX_TIMES}. Narrow it with from and until."
            raise FieldError("fit.data", cause)
    rows_used = sum(int(data.rows[rows].sum()) for data, rows in used.items())
    summary = DataSummary(
        file=path.name,
        sha256=first.sha256,
        synthetic=fit.get("synthetic", False),
        rows_read=first.rows_read,
        rows_used=rows_used,
        rows_dropped=max(first.rows_read - rows_used, 0),
        observations=sum(len(one.seen) for one in joiner.series),
        cumulative=tuple(joiner.cumulative),
        origin=None if zero is None else date_of(zero).isoformat(),
        warnings=tuple(warnings),
    )
    final = model.end if np.isfinite(end) else Unknown.fixed("t", last)
    joined = replace(model, series=tuple(joiner.series), end=final, parameters=tuple(joiner.parameters))
    return joined, summary


@dataclass
class _Joiner:
    """Makes a series of each observed column."""

    model: Model
    fit: Mapping[str, Any]
    scope: Scope
    file: str
    zero: float | None  # the day number of t = 0
    end: float
    warnings: list[str]
    parameters: list[Unknown]
    series: list[Series] = field(default_factory=list)
    cumulative: list[str] = field(default_factory=list)

    def add(self, name: str, what: Observed, data: Observations, header: str) -> np.ndarray:
        """Returns the rows that it used."""
        model, times, values = self.model, data.times - (self.zero or 0) * data.dated, data.values[header]
        inside = _window(self.fit, self.scope, data, times, self.zero)
        inside &= (times >= model.start) & (times <= self.end)
        rows, differenced = np.flatnonzero(inside & ~np.isnan(values)), name in self.fit.get("increments", ())
        if differenced and what.incremental:
            cause = f"'{name}' is observed as an increment already. Remove it here, or observe the total."
            raise FieldError("fit.increments", cause)
        if differenced and np.any(np.diff(times[rows]) == 0):
            cause = f"'{name}' has replicates, which have no order. Remove it here."
            raise FieldError("fit.increments", cause)
        if differenced or (not what.incremental and _is_cumulative(what.expression, model, values[rows])):
            self.warnings += _falls(name, data.times[rows], values[rows], data.dated)
            self.cumulative += [] if differenced else [name]
        expression, before, ends = what.expression, times[rows], times[rows]
        if what.incremental:
            blank, start = np.isnan(values), model.start
            before, ends = periods(name, what.period, times, rows, blank, self.zero, start, self.warnings)
            slack = 1e-9 * (ends - before) + 1e-14 * abs(model.start)  # for rounding
            whole = np.isfinite(before) & (before >= model.start - slack) & (ends <= self.end + slack)
            rows, before, ends = rows[whole], before[whole], ends[whole]
            before, ends = np.maximum(before, model.start), np.minimum(ends, self.end)
        seen = values[rows]
        if len(rows) <= differenced:
            span = f"{time_text(data.times[0], data.dated)} to {time_text(data.times[-1], data.dated)}"
            span += f" (t = {times[0]:g} to {times[-1]:g})" if data.dated else ""
            remedy = "Check from and until in [fit], and origin, start and end in [time]."
            cause = f"has no observation left. {self.file} runs from {span}."
            raise FieldError(f"fit.observe.{name}", f"{cause} {remedy}")
        used, deviations = rows, _deviations(what.scatter.column, data, rows)
        if differenced:
            expression = expression - earlier(expression, self.scope)
            rows, before, ends, seen = rows[1:], before[:-1], ends[1:], np.diff(seen)
            deviations = None if deviations is None else np.hypot(deviations[1:], deviations[:-1])
        self.warnings += require_possible(name, what.scatter.noise, seen, partial(_when, data, rows))
        taken = {*self.scope.meanings, *(parameter.name for parameter in self.parameters)}
        spread, given, estimated = settled(name, what.scatter, seen, deviations, taken)
        self.parameters += [estimated] if estimated else []
        self.series.append(Series(name, expression, ends, before, seen, what.scatter.noise, spread, given))
        return used


def _selection(
    fit: Mapping[str, Any], name: str, headers: Mapping[str, str], observed: Mapping[str, Observed]
) -> Selection:
    options = {key: fit[key] for key in ("where", *OPTIONS) if key in fit}
    filters = fit.get("rows", {})
    alike = [other for other in observed if filters.get(other) == filters.get(name)]
    options["where"] = {**options.get("where", {}), **filters.get(name, {})}
    deviations = [column for other in alike if (column := observed[other].scatter.column)]
    if fit.get("sum") and (deviations or fit.get("replicates")):
        key = "sd" if deviations else "replicates"
        raise FieldError(f"fit.{key}", "is of single rows, which sum adds up. Remove one of the two.")
    replicates = fit.get("replicates", None if "likelihood" in fit else False)
    return Selection([*(headers[other] for other in alike), *deviations], replicates=replicates, **options)


def _when(data: Observations, rows: np.ndarray, index: int) -> str:
    return time_text(data.times[rows[index]], data.dated)


def _deviations(column: str | None, data: Observations, rows: np.ndarray) -> np.ndarray | None:
    if column is None:
        return None
    values = data.values[column][rows]
    for index in np.flatnonzero(~(values > 0)).tolist():
        found = "is blank" if np.isnan(values[index]) else f"is {values[index]:g}"
        cause = f"column {quoted(column)} {found} at {_when(data, rows, index)}"
        raise FieldError("fit.sd", f"{cause}. Give each observation a value above 0.")
    return values


def _day_of_zero(data: Observations, scope: Scope, start: float, warnings: list[str]) -> float | None:
    """The day number of t = 0, where it has a date."""
    if scope.origin is not None:
        return day_number(scope.origin)
    if not data.dated:
        return None
    first = float(data.times[0] // 1)
    if not day_number(datetime.date.min) <= first - start <= day_number(datetime.date.max):
        cause = f"is {start:g} days from t = 0, which then has no date. Add an origin."
        raise FieldError("time.start", cause)
    warnings.append(
        f"[time] has no origin, so the first date in the data, {date_of(first)}, is t = {start:g}."
        " Add origin = YYYY-MM-DD to choose the date of t = 0."
    )
    return first - start


def _window(
    fit: Mapping[str, Any], scope: Scope, data: Observations, times: np.ndarray, zero: float | None
) -> np.ndarray:
    inside = np.ones(len(times), dtype=bool)
    for key in fit.keys() & {"from", "until"}:
        days = None
        if isinstance(fit[key], datetime.date):
            days = (day_number(fit[key]),) * 2
        elif data.dated and str(fit[key]).partition("-")[2].strip() not in scope.meanings:
            span = (data.times[0], data.times[-1])
            days = days_meant(fit[key], data.unit, fit.get("weeks"), span, f"fit.{key}")
        if days and zero is not None:
            # A date stands for the whole of its day.
            bound, at = days[key == "until"], np.floor(times + zero + 1e-9)
            inside &= at >= bound if key == "from" else at <= bound
        else:
            limit = scope.moment(fit[key], f"fit.{key}")
            inside &= times >= limit if key == "from" else times <= limit
    return inside


def _is_cumulative(expression: Expr, model: Model, seen: np.ndarray) -> bool:
    """Whether the model lets the series only rise, or else the data do, but for small corrections."""
    # Compartments and rates are not negative unless their bounds say that they may be.
    bounded: list[State | Unknown] = [*model.states, *model.parameters]
    signed = {one.name for one in bounded if -np.inf < one.lower < 0}
    signed |= {state.name for state in model.states if state.initial.value < 0}
    signed |= {name for name, signal in model.inputs.items() if signal(signal.edges).min() < 0}
    positive: set[Expr] = set()
    for node in walk([*model.rates, expression]):
        if node.args:
            kept = node.op in ("+", "*", "/", "^", "tanh") and positive.issuperset(node.args)
            holds = kept or node.op in ("exp", "sqrt", "abs", "cosh")
        else:
            holds = node.value >= 0 and node.name not in signed
        if holds:
            positive.add(node)
    totals = {state.name for state in model.states if state.rate in positive}
    varying = names_in([expression]).difference(model.parameter_names)
    others = [node for node in walk([expression]) if node.op not in ("+", "*", "symbol", "number")]
    monotone = all(node.op == "/" and varying.isdisjoint(names_in(node.args[1:])) for node in others)
    steps = np.diff(seen)
    fallen, risen = -steps[steps < 0].sum(), steps[steps > 0].sum()
    if varying and varying <= totals and monotone and expression in positive:
        # With no stated bounds, a state may be fed by a signed quantity, such as a velocity.
        proven = all(one.lower >= 0 for one in model.states)
        return bool(proven or fallen <= 0.5 * risen)
    return bool(len(steps) >= 20 and np.mean(steps < 0) <= 0.05 and fallen < 0.02 * risen)


def _falls(name: str, times: np.ndarray, seen: np.ndarray, dated: bool) -> list[str]:
    drops = np.flatnonzero(np.diff(seen) < 0) + 1
    shown = ", ".join(f"{time_text(times[k], dated)} (by {seen[k - 1] - seen[k]:g})" for k in drops[:3])
    more = f" and {len(drops) - 3} more" if len(drops) > 3 else ""
    advice = "The values are fitted as they are. Check whether the publisher corrected them."
    return [f"'{name}' is cumulative, yet it falls at {shown}{more}. {advice}"] if len(drops) else []
