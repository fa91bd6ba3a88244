"""The meaning of each name in a problem, and where each kind of name may appear."""

import datetime
import itertools
import math
from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

from transcribe.errors import FieldError, quoted, suggest
from transcribe.statement.expression import Expr, number, symbol, walk
from transcribe.statement.parser import AGGREGATES, RESERVED, parse, parse_relations, tokens

MAX_NODES = 200_000
CONSTANT = ()
PARAMETERS = ("free parameter",)
OBSERVABLE = (*PARAMETERS, "time", "state", "input")
RUNNING = (*OBSERVABLE, "control", "population strategy")
_CONSTANTS = {"pi": math.pi, "inf": math.inf}


class Scope:
    def __init__(self, tables: Mapping[str, Any]) -> None:
        self.origin: datetime.date | None = tables.get("time", {}).get("origin")
        self.kinds = {"t": "time"}
        self.meanings = {"t": symbol("t")}
        self._fields: dict[str, str] = {}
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
        for name in self._in_order(spelled):
            self.meanings[name] = self.read(spelled[name], self._fields[name])
        if len(walk(self.meanings.values())) > MAX_NODES:
            raise FieldError("definitions", f"are over the limit of {MAX_NODES} operations. Use fewer.")
        for name in spelled.keys() & tables.get("parameters", {}):
            self.require(self.meanings[name], self._fields[name], PARAMETERS, "Move it to [definitions].")
            if self.meanings[name].is_number:
                self.constant(spelled[name], self._fields[name], finite=False)

    def _in_order(self, spelled: Mapping[str, float | str]) -> list[str]:
        needs = {
            name: [token for token in tokens(str(text), self._fields[name]) if token in spelled]
            for name, text in spelled.items()
        }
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
        raise FieldError(field, f"unknown name {quoted(name)}. {suggest(name, [*self._fields, 't'])}")

    def read(self, value: float | str, field: str) -> Expr:
        if isinstance(value, str):
            return parse(value, field, lambda name: self._meaning(name, field))
        return number(value)

    def relations(self, text: str, field: str) -> list[tuple[Expr, str, Expr]]:
        return parse_relations(text, field, lambda name: self._meaning(name, field))

    def require(self, expression: Expr, field: str, kinds: tuple[str, ...], remedy: str = "") -> Expr:
        """`expression`, once it is seen to hold no aggregate and only names of these kinds."""
        for node in walk([expression]):
            kind = self.kinds.get(node.name)
            if node.op in AGGREGATES or (kind and kind not in kinds):
                found = f"the {kind} '{node.name}'" if kind else f"{node.op}(…)"
                allowed = ", ".join(["numbers", "fixed parameters", *(f"{kind}s" for kind in kinds)])
                raise FieldError(field, f"cannot depend on {found}. {remedy or f'Use only {allowed}.'}")
        return expression

    def constant(self, value: float | str, field: str, finite: bool = True) -> float:
        result = self.require(self.read(value, field), field, CONSTANT).value
        if math.isnan(result) or (finite and math.isinf(result)):
            raise FieldError(field, f"{quoted(value)} is {result}. Give it a finite value.")
        return result

    def moment(self, value: datetime.date | float | str, field: str) -> float:
        """A time, from a value or a date."""
        if not isinstance(value, datetime.date):
            return self.constant(value, field)
        if self.origin is None:
            raise FieldError(field, "is a date, but no date is t = 0. Add origin = YYYY-MM-DD to [time].")
        return float((value - self.origin).days)

    def input_times(self, entry: Mapping[str, Any], field: str) -> list[float]:
        times, count = [self.moment(time, f"{field}.times") for time in entry["times"]], len(entry["values"])
        if not times or len(times) != count:
            raise FieldError(field, f"has {len(times)} times and {count} values. Give one value a time.")
        if any(later <= time for time, later in itertools.pairwise(times)):
            raise FieldError(f"{field}.times", "must rise. Sort them and remove repeats.")
        return times
