"""The meaning of each name in a problem, and where each kind of name may appear."""

import datetime
import itertools
import math
import re
from collections.abc import Mapping
from functools import partial
from graphlib import CycleError, TopologicalSorter
from typing import Any

from transcribe.errors import FieldError, quoted, suggest
from transcribe.statement.expression import Expr, number, symbol, walk
from transcribe.statement.hints import CHOICE
from transcribe.statement.parser import AGGREGATES, RESERVED, names_read, parse, parse_relations
from transcribe.statement.timing import Timing

MAX_NODES = 200_000
_COUNT_EVERY = 40_000  # entries, so that far too many are refused before all are read
CONSTANT = ()
PARAMETERS = ("free parameter",)
OBSERVABLE = (*PARAMETERS, "time", "state", "input")
RUNNING = (*OBSERVABLE, "control", "population strategy")
_DATE = re.compile(r"(?<![\w.])\d{4}( ?)-\1\d\d\1-\1\d\d(?![\w.])")  # sets and scenarios space it out
_CONSTANTS = {"pi": math.pi, "inf": math.inf}


class Scope:
    def __init__(self, tables: Mapping[str, Any]) -> None:
        self.origin: datetime.date | None = tables.get("time", {}).get("origin")
        self.kinds = {"t": "time"}
        self.meanings = {"t": symbol("t")}
        self.timing = Timing(self.kinds)
        self._fields: dict[str, str] = {}
        self._rests_on: dict[Expr, frozenset[str]] = {}
        spelled: dict[str, float | str] = {}
        groups = {
            "parameters": "free parameter",
            "inputs": "input",
            "definitions": "",
            "states": "state",
            "controls": "control",
            "game.population": "population strategy",
        }
        for table, kind in groups.items():
            entries = tables.get("game", {}).get("population") if "." in table else tables.get(table)
            for name, entry in (entries or {}).items():
                if name in self._fields:
                    raise FieldError(f"{table}.{name}", f"is also {self._fields[name]}. Rename one of them.")
                self._fields[name] = f"{table}.{name}"
                if isinstance(entry, Mapping) or "." in table:
                    self.kinds[name], self.meanings[name] = kind, symbol(name)
                else:
                    spelled[name] = entry
        for count, name in enumerate(self._in_order(spelled), 1):
            self.meanings[name] = self.read(spelled[name], self._fields[name])
            if count == len(spelled) or count % _COUNT_EVERY == 0:
                self._require_room()
        for name in spelled.keys() & tables.get("parameters", {}):
            self.require(self.meanings[name], self._fields[name], PARAMETERS, "Move it to [definitions].")
            if self.meanings[name].is_number:
                self.constant(spelled[name], self._fields[name], finite=False)

    def _require_room(self) -> None:
        if len(walk(self.meanings.values())) > MAX_NODES:
            raise FieldError("definitions", f"are over the limit of {MAX_NODES} operations. Use fewer.")

    def _in_order(self, spelled: Mapping[str, float | str]) -> list[str]:
        read = {name: names_read(str(text), self._fields[name]) for name, text in spelled.items()}
        needs = {name: [token for token in read[name] if token in spelled] for name in spelled}
        try:
            return list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            cycle = error.args[1][::-1]
            chain = " -> ".join(cycle if len(cycle) < 12 else [*cycle[:10], "…", cycle[-1]])
            cause = f"is defined in a cycle: {chain}. Give one of them a value of its own."
            raise FieldError(self._fields[cycle[0]], cause) from None

    def _meaning(self, name: str, field: str) -> Expr:
        if name in self.meanings:
            return self.meanings[name]
        if name in _CONSTANTS:
            return number(_CONSTANTS[name])
        if name in RESERVED:
            raise FieldError(field, f"'{name}' is a function. Write {name}(…).")
        if name in ("if", "not"):
            raise FieldError(field, f"unknown name '{name}'. {CHOICE}")
        if "[" in name:
            cause = f"{quoted(name)} has an index, and there is no such entry."
            raise FieldError(field, f"{cause} State it with [sets].")
        raise FieldError(field, f"unknown name {quoted(name)}. {suggest(name, [*self._fields, 't'])}")

    def special(self, field: str, op: str, *args: Expr) -> Expr:
        """The meaning of a date, a comparison, a choice or a delay."""
        if op == "date":
            return number(self.moment(datetime.date.fromordinal(int(args[0].value)), field))
        if op == "if":
            return self.timing.chosen(*args)
        if op == "delay":
            remedy = "Fix it, or sweep over it."
            lag = self.require(args[1], f"{field}: the lag of delay(…)", CONSTANT, remedy)
            if not 0 <= lag.value < math.inf:
                raise FieldError(field, f"delay(…) has the lag {lag.value:g}. Give one of 0 or more.")
            return self.timing.delayed(self.require(args[0], f"{field}: delay(…)", RUNNING), lag.value)
        remedy = "A condition is on t and parameters. Switch smoothly, as in (1 + tanh((I - 0.1)/0.01))/2."
        excess = self.require(args[0] - args[1], f"{field}: a condition", (*PARAMETERS, "time"), remedy)
        return self.timing.compared(op, excess, field)

    def read(self, value: float | str, field: str, dated: bool = False) -> Expr:
        if not isinstance(value, str):
            return number(value)
        return parse(value, field, partial(self._meaning, field=field), partial(self.special, field), dated)

    def expression(self, value: float | str, field: str, kinds: tuple[str, ...], remedy: str = "") -> Expr:
        """Read a value that may hold only names of these kinds."""
        return self.require(self.read(value, field), field, kinds, remedy)

    def relations(self, text: str, field: str) -> list[tuple[Expr, str, Expr]]:
        return parse_relations(text, field, partial(self._meaning, field=field), partial(self.special, field))

    def _kinds_in(self, expression: Expr) -> frozenset[str]:
        """With its aggregates. Remembered, since every member of a set may read one long sum."""
        known, stack = self._rests_on, [expression]
        while stack:
            node = stack[-1]
            if waiting := [arg for arg in node.args if arg not in known]:
                stack += waiting
                continue
            own = {node.op} if node.op in AGGREGATES else {self.kinds.get(node.name, "")} - {""}
            known[stack.pop()] = frozenset(own.union(*(known[arg] for arg in node.args)))
        return known[expression]

    def require(self, expression: Expr, field: str, kinds: tuple[str, ...], remedy: str = "") -> Expr:
        """`expression`, once it is seen to hold no aggregate and only names of these kinds."""
        for node in () if self._kinds_in(expression) <= {*kinds} else walk([expression]):
            kind = self.kinds.get(node.name)
            if node.op in AGGREGATES or (kind and kind not in kinds):
                plainly = f"the {kind} '{node.name}'" if kind else f"{node.op}(…)"
                found = self.timing.described(node.name) or plainly
                allowed = ", ".join(["numbers", "fixed parameters", *(f"{kind}s" for kind in kinds)])
                raise FieldError(field, f"cannot depend on {found}. {remedy or f'Use only {allowed}.'}")
        return expression

    def constant(self, value: float | str, field: str, finite: bool = True, dated: bool = False) -> float:
        result = self.require(self.read(value, field, dated), field, CONSTANT).value
        if math.isnan(result) or (finite and math.isinf(result)):
            raise FieldError(field, f"{quoted(value)} is {result}. Give it a finite value.")
        return result

    def moment(self, value: datetime.date | float | str, field: str) -> float:
        """A time, from a value or a date."""
        if not isinstance(value, datetime.date):
            return self.constant(value, field, dated=True)
        if self.origin is None:
            raise FieldError(field, "is a date, but no date is t = 0. Add origin = YYYY-MM-DD to [time].")
        return float((value - self.origin).days)

    def time(self, value: datetime.date | float | str, field: str) -> Expr:
        """A time that may depend on free parameters."""
        read = self.read(value, field, dated=True) if isinstance(value, str) else None
        if read is None or read.is_number:
            return number(self.moment(value, field))
        return self.require(read, field, PARAMETERS)

    def undated(self, value: datetime.date | float | str, field: str) -> str:
        """A time as text that means the same anywhere, with numbers for its dates."""
        return _DATE.sub(lambda date: f"({self.time(date[0], field).value!r})", str(value))

    def input_times(self, entry: Mapping[str, Any], field: str) -> list[Expr]:
        times, count = [self.time(time, f"{field}.times") for time in entry["times"]], len(entry["values"])
        if not times or len(times) != count:
            raise FieldError(field, f"has {len(times)} times and {count} values. Give one value a time.")
        if any(later <= time for time, later in itertools.pairwise(t.value for t in times if t.is_number)):
            raise FieldError(f"{field}.times", "must rise. Sort them and remove repeats.")
        return times
