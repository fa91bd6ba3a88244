"""One model under each of several conditions, as the tables of a problem file."""

import math
from collections.abc import Container, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

from transcribe.errors import FieldError, suggest
from transcribe.importing.formula import ZERO, Formula, Uncovered
from transcribe.importing.network import Network, reading
from transcribe.importing.spelling import numeral, spelled
from transcribe.statement.names import unused
from transcribe.statement.parser import RESERVED
from transcribe.statement.scope import Scope

_KEYWORDS = (*RESERVED, "pi", "inf", "if", "else", "and", "or", "for", "in", "sum")
_NO_VALUE = "has no value. Give it one, or an initial assignment."
Overrides = Mapping[str, Formula]  # constants, and the first values of states


class Experiments:
    """With one condition there is no set. With several, all that they change or drive has an index."""

    def __init__(self, network: Network, conditions: Mapping[str, Overrides]) -> None:
        self.network, self.conditions = network, list(conditions)
        self.renamed = {name: network.fresh(f"{name}_") for name in _KEYWORDS if name in network}
        overrides = {key: network.on_states(own) for key, own in conditions.items()}
        self._first = {key: {**network.first, **own} for key, own in overrides.items()}
        self._index = unused("c", {*network.first, *network.definitions, *conditions})
        self.set = unused("condition", conditions)
        order = self._in_order()
        self.moving = {*network.rates}
        for name in order:
            if (formula := network.definitions.get(name)) and self.moves(formula):
                self.moving.add(name)
        self._indexed: set[str] = set()
        self._valueless: set[str] = set()
        if len(conditions) > 1:
            self._indexed = {*network.rates}.union(*overrides.values())
            for name in order:
                if any(self._indexed & formula.names for formula in self._meanings(name)):
                    self._indexed.add(name)

    def _meanings(self, name: str) -> list[Formula]:
        if name in self.network.definitions:
            return [self.network.definitions[name]]
        return [formula for first in self._first.values() if (formula := first[name])]

    def _in_order(self) -> list[str]:
        names = [*self.network.first, *self.network.definitions]
        needs = {name: self.known(self._meanings(name), name) for name in names}
        try:
            return list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            cycle = error.args[1]
            raise FieldError(cycle[0], f"is defined by itself: {', '.join(cycle[:8])}. Break that.") from None

    def known(self, formulas: Iterable[Formula], field: str) -> set[str]:
        names = {name for formula in formulas for name in formula.names}
        for name in sorted(name for name in names if name not in self.network):
            known = [*self.network.first, *self.network.definitions]
            raise FieldError(field, f"reads '{name}', which is not defined. {suggest(name, known)}")
        return names

    def moves(self, formula: Formula) -> bool:
        return formula.reads_time or not self.moving.isdisjoint(formula.names)

    def key(self, name: str) -> str:
        plain = self.renamed.get(name, name)
        return f"{plain}[{self._index} in {self.set}]" if name in self._indexed else plain

    def event_key(self, name: str) -> str:
        return f"{name}[{self._index} in {self.set}]" if len(self.conditions) > 1 else name

    def spelled_name(self, name: str, condition: str | None = None) -> str:
        return self.renamed.get(name, name) + f"[{condition or self._index}]" * (name in self._indexed)

    def written(self, formula: Formula, field: str, condition: str | None = None) -> float | str:
        """As the value of a key: for one condition, or else for each."""
        for name in sorted(self.known([formula], field) & self._valueless):
            raise FieldError(name, _NO_VALUE)
        if formula.op == "number" and math.isfinite(formula.value):
            return numeral(formula.value)
        with reading(field):
            return spelled(formula, lambda name: self.spelled_name(name, condition))

    def at_time(self, formula: Formula, time: Formula) -> Formula:
        """In states and constants alone, with the time put in."""

        def leaf(part: Formula) -> Formula:
            if part.name in self.moving and part.name in self.network.definitions:
                return self.at_time(self.network.definitions[part.name], time)
            return time if part.op == "time" else part

        if any(part.op == "delay" for part in formula.parts()):
            raise Uncovered("a delay in a value that is taken at one time")
        return formula.rewritten(leaf)

    def first(self, name: str, condition: str) -> Formula:
        """In constants alone."""
        if (formula := self._first[condition][name]) is None:
            raise FieldError(name, _NO_VALUE)
        with reading(name):
            return self.at_start(formula, condition)

    def at_start(self, formula: Formula, condition: str) -> Formula:
        """In constants alone."""
        return self.at_time(formula, ZERO).rewritten(
            lambda part: self.first(part.name, condition) if part.name in self.network.rates else part
        )

    def _in_numbers(self, formula: Formula, condition: str, kept: Container[str] = ()) -> Formula:
        def leaf(part: Formula) -> Formula:
            if part.op != "name" or part.name in kept:
                return part
            meaning = self.network.definitions.get(part.name) or self.first(part.name, condition)
            return meaning.rewritten(leaf)

        return formula.rewritten(leaf)

    def nominal(self, formula: Formula, condition: str) -> float:
        """The value of a formula in constants."""
        return Scope({}).read(spelled(self._in_numbers(formula, condition), str), "a time").value

    def is_zero(self, formula: Formula, free: Container[str]) -> bool:
        """At all times, under each condition, and whatever is estimated."""
        return not self.moves(formula) and all(
            not self._in_numbers(formula, each, free).names and self.nominal(formula, each) == 0
            for each in self.conditions
        )

    def _by_condition(self, name: str) -> Any:
        values = [self.written(self.first(name, condition), name) for condition in self.conditions]
        return values[0] if len({*values}) == 1 else values

    def tables(self, free: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
        """`free` has the entry of each parameter that is estimated."""
        network = self.network
        # A constant that has no value is no fault until something reads it.
        constants = [n for n in network.first if n not in network.rates and (n in free or self._meanings(n))]
        self._valueless = network.first.keys() - network.rates.keys() - {*constants}
        return {
            "sets": {self.set: self.conditions} if len(self.conditions) > 1 else {},
            "parameters": {self.key(n): free.get(n) or self._by_condition(n) for n in constants},
            "definitions": {self.key(n): self.written(f, n) for n, f in network.definitions.items()},
            "states": {
                self.key(name): {"initial": self._by_condition(name), "rate": self.written(rate, name)}
                for name in network.first
                if (rate := network.rates.get(name))
            },
        }
