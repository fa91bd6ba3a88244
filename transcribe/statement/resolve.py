"""From the tables of a problem to its Model, with every check on their meaning."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from transcribe.errors import FieldError, suggest
from transcribe.statement.expression import ZERO, Expr, names_in, replace, symbol, walk
from transcribe.statement.indexed_text import SHARED_SUM
from transcribe.statement.model import Constraint, Control, Model, State, Unknown
from transcribe.statement.parser import AGGREGATES
from transcribe.statement.priors import Prior, penalty
from transcribe.statement.resolve_forms import with_forms, with_last_values
from transcribe.statement.scope import OBSERVABLE, PARAMETERS, RUNNING, Scope
from transcribe.statement.signal import Signal

MAX_HOLD_PERIODS = 10_000
MAX_LEVELS = 50
_ONCE = ("integral", "final", "peak", "at")
Table = Mapping[str, Any]


def resolve(tables: Table, scope: Scope, observed: Sequence[Expr] = ()) -> Model:
    """The model, without a fit's observations: a fit with no `end` gets its own with the data.

    `observed` are the expressions that they will read.
    """
    resolver = _Resolver(tables, scope)
    model = resolver.model()
    model = with_forms(model, tables, scope, resolver.extremes, observed)
    return with_last_values(model) if "end" in tables.get("time", {}) else model


class _Resolver:
    def __init__(self, tables: Table, scope: Scope) -> None:
        self.tables, self.scope = tables, scope
        self.integrals: dict[Expr, str] = {}
        self.extremes: dict[Expr, str] = {}  # each peak(…) and at(…)
        self.path: list[Constraint] = []
        self.terminal: list[Constraint] = []

    def entries(self, table: str) -> list[tuple[str, Any, str]]:
        return [(name, entry, f"{table}.{name}") for name, entry in self.tables.get(table, {}).items()]

    def model(self) -> Model:
        if not self.tables["states"]:
            raise FieldError("states", 'is empty. Add one, as in x = { initial = 1, rate = "-x" }.')
        start, end = self.horizon()
        free = [entry for entry in self.entries("parameters") if isinstance(entry[1], Mapping)]
        parameters = tuple(self.unknown(*entry) for entry in free)
        states = tuple(self.state(*entry) for entry in self.entries("states"))
        controls = tuple(self.control(*entry, end.guess - start) for entry in self.entries("controls"))
        inputs = {name: self.input(entry, field) for name, entry, field in self.entries("inputs")}
        for entry in self.entries("constraints"):
            self.constraint(*entry)
        sign, objective = self.objective()
        for parameter in parameters:
            if prior := parameter.prior:
                objective += penalty(symbol(parameter.name), prior.centre, prior.deviation, prior.log)
        reported = self.reported()
        return Model(
            start=start,
            end=end,
            states=states,
            controls=controls,
            parameters=parameters,
            inputs=inputs,
            population=self.population(),
            integrals={name: integrand for integrand, name in self.integrals.items()},
            objective=objective,
            sign=sign,
            path=tuple(self.path),
            terminal=tuple(self.terminal),
            reported=reported,
            dates=tuple(sorted({float(time) for signal in inputs.values() for time in signal.edges[1:-1]})),
        )

    def horizon(self) -> tuple[float, Unknown]:
        time = self.tables.get("time", {})
        start = self.scope.moment(time.get("start", 0), "time.start")
        if "end" not in time and "fit" not in self.tables:
            raise FieldError("time.end", "is missing. Add the final time, as in [time] end = 100.")
        if isinstance(time.get("end"), Mapping):
            if "fit" in self.tables:
                raise FieldError("time.end", "cannot be free in a fit. Give a value, or leave it out.")
            given = self.unknown("t", {"min": start, **time["end"]}, "time.end")
            shortest = 1e-6 * (given.guess - start)  # a horizon of length zero has no mesh
            end = Unknown("t", given.guess, max(given.lower, start + shortest), given.upper)
        else:
            last = self.scope.moment(time.get("end", start + max(1, abs(start))), "time.end")
            end = Unknown.fixed("t", last)
        if not 1e-9 * abs(start) < end.guess - start < 1e100:
            raise FieldError("time.end", f"is {end.guess:g}, and start is {start:g}. Put it after start.")
        return start, end

    def limits(self, entry: Table, field: str) -> tuple[float, float]:
        lower = self.scope.constant(entry.get("min", -math.inf), f"{field}.min", finite=False)
        upper = self.scope.constant(entry.get("max", math.inf), f"{field}.max", finite=False)
        if lower > upper or lower == math.inf or upper == -math.inf:
            raise FieldError(field, f"min ({lower:g}) is above max ({upper:g}). Swap or correct them.")
        return lower, upper

    def moving_limits(self, name: str, entry: Table, field: str) -> tuple[float, float]:
        """The constant bounds. One that varies becomes a path constraint."""
        constant = {}
        for key in [key for key in ("min", "max") if key in entry]:
            bound = self.scope.expression(entry[key], f"{field}.{key}", RUNNING)
            if bound.is_number:
                constant[key] = entry[key]
            else:
                sides = (bound, symbol(name)) if key == "min" else (symbol(name), bound)
                self.path.append(Constraint(f"{field}.{key}", *sides, floor=key == "min"))
        return self.limits(constant, field)

    def prior(self, entry: Table, field: str) -> Prior:
        if len(keys := entry.keys() - {"sd"}) != 1:
            raise FieldError(field, "needs a mean, or a median for a log-normal one. Give exactly one.")
        centre, deviation = (self.scope.constant(entry[key], f"{field}.{key}") for key in (*keys, "sd"))
        if deviation <= 0 or "fit" not in self.tables:
            raise FieldError(field, "needs a [fit] table and an sd above 0. Correct or remove it.")
        if "median" in keys and centre <= 0:
            raise FieldError(f"{field}.median", f"is {centre:g}. Give a value above 0.")
        return Prior(centre, deviation, "median" in keys)

    def unknown(self, name: str, entry: Table, field: str) -> Unknown:
        lower, upper = self.limits(entry, field)
        prior = self.prior(entry["prior"], f"{field}.prior") if "prior" in entry else None
        log = entry.get("scale") == "log" or bool(prior and prior.log)
        if log and "min" not in entry:
            lower = 0.0
        if "guess" in entry:
            guess = self.scope.constant(entry["guess"], f"{field}.guess")
        elif math.isfinite(upper - lower):
            guess = math.sqrt(lower * upper) if log and lower > 0 else (lower + upper) / 2
        else:
            guess = float(np.clip(prior.centre if prior else 1, lower + 1e-3, upper - 1e-3))
            guess = lower + 1 if name == "t" else guess
        _require_within(guess, lower, upper, f"{field}.guess")
        if log and not (lower >= 0 and guess > 0):
            raise FieldError(f"{field}.scale", "is log, so min cannot be under 0 nor guess be 0. Raise them.")
        return Unknown(name, guess, lower, upper, prior, log)

    def state(self, name: str, entry: Table, field: str) -> State:
        at_start = f"{field}.initial"
        initial = self.scope.expression(entry["initial"], at_start, PARAMETERS)
        lower, upper = self.moving_limits(name, entry, field)
        if initial.is_number:
            _require_within(self.scope.constant(entry["initial"], at_start), lower, upper, at_start)
        rate = self.scope.expression(entry["rate"], f"{field}.rate", RUNNING)
        guess = self.guess(entry, field, lower, upper)
        return State(name, initial, rate, lower, upper, entry.get("infected", False), guess)

    def guess(self, entry: Table, field: str, lower: float, upper: float) -> Expr | None:
        if "guess" not in entry:
            return None
        field = f"{field}.guess"
        guess = self.scope.expression(entry["guess"], field, ("time", "input"))
        if guess.is_number:
            _require_within(self.scope.constant(entry["guess"], field), lower, upper, field)
        return guess

    def control(self, name: str, entry: Table, field: str, duration: float) -> Control:
        if "fit" in self.tables:
            form = f'[inputs] {name} = {{ times = [0, 30], values = ["before", "after"] }}'
            raise FieldError(field, f"a fit has no controls. Write {form}, whose values are free parameters.")
        lower, upper = self.moving_limits(name, entry, field)
        levels, change = self.levels(entry, field, lower, upper), None
        lower, upper = (levels[0], levels[-1]) if levels else (lower, upper)
        guess, hold = self.guess(entry, field, lower, upper), None
        if "max_change" in entry:
            change = self.scope.constant(entry["max_change"], f"{field}.max_change")
            if change <= 0:
                cause = f"is {change:g}. Give a value above 0, or make {name} a free parameter."
                raise FieldError(f"{field}.max_change", cause)
        if "hold" in entry:
            hold = self.scope.constant(entry["hold"], f"{field}.hold")
            if hold < duration / MAX_HOLD_PERIODS:
                cause = f"must be above 0 and give at most {MAX_HOLD_PERIODS} periods. Lengthen it."
                raise FieldError(f"{field}.hold", cause)
        return Control(name, lower, upper, guess, hold, levels, change)

    def levels(self, entry: Table, field: str, lower: float, upper: float) -> tuple[float, ...]:
        if "levels" not in entry:
            return ()
        levels = sorted({self.scope.constant(level, f"{field}.levels") for level in entry["levels"]})
        if "hold" not in entry:
            raise FieldError(f"{field}.levels", "needs a hold. Say how long each lasts, as in hold = 7.")
        if not 2 <= len(levels) <= MAX_LEVELS:
            cause = f"has {len(levels)} different values. Give from 2 to {MAX_LEVELS}."
            raise FieldError(f"{field}.levels", cause)
        for level in levels:
            _require_within(level, lower, upper, f"{field}.levels")
        return tuple(levels)

    def input(self, entry: Table, field: str) -> Signal:
        times = [time.value for time in self.scope.input_times(entry, field)]
        values = [self.scope.constant(value, f"{field}.values") for value in entry["values"]]
        return Signal.padded(times, values, entry.get("between") == "linear")

    def once(self, expression: Expr, field: str) -> Expr:
        """An expression in integral(…), final(…) and parameters, in the Model's terms."""
        aggregates = [node for node in walk([expression]) if node.op in _ONCE]
        outside = replace([expression], {node: symbol(f"#{k}") for k, node in enumerate(aggregates)})[0]
        remedy = "Put what varies in time inside integral(…), final(…), peak(…) or at(…)."
        self.scope.require(outside, field, PARAMETERS, remedy)
        changes = {}
        for node in aggregates:
            kinds = RUNNING if node.op in ("integral", "peak") else OBSERVABLE
            inner = self.scope.require(node.args[0], f"{field}: {node.op}(…)", kinds)
            if node.op == "at":
                self.scope.require(node.args[1], f"{field}: the time of at(…)", PARAMETERS)
            if node.op == "final":
                changes[node] = inner
            else:
                names, key = (self.integrals, inner) if node.op == "integral" else (self.extremes, node)
                changes[node] = symbol(names.setdefault(key, f"{node.op}#{len(names)}"))
        return replace([expression], changes)[0]

    def constraint(self, name: str, text: str, field: str) -> None:
        for left, relation, right in self.scope.relations(text, field):
            sides = [right, left] if relation == ">=" else [left, right]
            varying = any(self.scope.kinds[name] not in PARAMETERS for name in names_in(sides))
            # The limit is the side that is a number, and else the one that is written last.
            floor = sides[0].is_number or (relation == ">=" and not sides[1].is_number)
            if varying and not any(node.op in AGGREGATES for node in walk(sides)):
                self.path.append(Constraint(field, sides[0], sides[1], relation == "==", floor=floor))
                continue
            lesser, greater = (self.once(side, field) for side in sides)
            constraint = Constraint(field, lesser, greater, relation == "==", floor=floor)
            if not constraint.excess.is_number:
                self.terminal.append(constraint)
                continue
            excess, slack = constraint.excess.value, 1e-12 * abs(sides[0].value)
            if not (abs(excess) if constraint.equality else excess) <= slack:
                cause = f"the fixed parameters break it: {left.value:g} {relation} {right.value:g} is false."
                raise FieldError(field, f"{cause} Change their values, or free one of them.")

    def objective(self) -> tuple[float, Expr]:
        stated = self.tables.get("objective")
        if stated is None:
            return 1.0, ZERO
        if len(stated) != 1:
            raise FieldError("objective", "needs one of minimize and maximize. Give exactly one.")
        if "fit" in self.tables:
            raise FieldError("objective", "a fit minimises its misfit. Remove [objective] or [fit].")
        ((sense, text),) = stated.items()
        sign = 1.0 if sense == "minimize" else -1.0
        return sign, sign * self.once(self.scope.read(text, f"objective.{sense}"), f"objective.{sense}")

    def reported(self) -> dict[str, Expr]:
        named = [(name, self.scope.meanings[name], field) for name, _, field in self.entries("definitions")]
        named = [entry for entry in named if not entry[0].startswith(SHARED_SUM)]
        holders: set[Expr] = set()
        for node in walk(meaning for _, meaning, _ in named):
            if node.op in _ONCE or not holders.isdisjoint(node.args):
                holders.add(node)
        return {name: self.once(meaning, field) for name, meaning, field in named if meaning in holders}

    def population(self) -> dict[str, str]:
        if "game" not in self.tables:
            return {}
        population, controls = self.tables["game"]["population"], self.tables.get("controls", {})
        if not population:
            raise FieldError("game.population", 'names no control. Write it as { u_bar = "u" }.')
        for name, control in population.items():
            if control not in controls:
                hint = suggest(control, controls)
                raise FieldError(f"game.population.{name}", f"'{control}' is not a control. {hint}")
        return dict(population)


def _require_within(value: float, lower: float, upper: float, field: str) -> None:
    if not lower <= value <= upper:
        raise FieldError(field, f"is {value:g}, outside min ({lower:g}) and max ({upper:g}). Move it inside.")
