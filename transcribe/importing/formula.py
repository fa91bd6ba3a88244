"""A formula of an imported model. Unlike an Expr it keeps its names, its order and its conditions."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import reduce

MAX_TERMS = 50_000


class Uncovered(Exception):
    """What a problem file cannot state. The text is a noun phrase, and a remedy may follow it."""


@dataclass(frozen=True)
class Formula:
    """`op` is "number", "name", "time", arithmetic, a function, a comparison, "and", "or", "not" or "if"."""

    op: str
    args: tuple[Formula, ...] = ()
    name: str = ""
    value: float = 0.0
    size: int = field(default=1, compare=False)

    def __add__(self, other: Formula) -> Formula:
        return other if self == ZERO else self if other == ZERO else call("+", self, other)

    def __sub__(self, other: Formula) -> Formula:
        return -other if self == ZERO else self if other == ZERO else call("-", self, other)

    def __mul__(self, other: Formula) -> Formula:
        if ZERO in (self, other):
            return ZERO
        return other if self == ONE else self if other == ONE else call("*", self, other)

    def __truediv__(self, other: Formula) -> Formula:
        return self if other == ONE or self == ZERO else call("/", self, other)

    def __neg__(self) -> Formula:
        return number(0 - self.value) if self.op == "number" else call("neg", self)

    def parts(self) -> Iterator[Formula]:
        waiting = [self]
        while waiting:
            part = waiting.pop()
            waiting += part.args
            yield part

    @property
    def names(self) -> set[str]:
        return {part.name for part in self.parts() if part.op == "name"}

    @property
    def reads_time(self) -> bool:
        return any(part.op in ("time", "delay") for part in self.parts())

    def rewritten(self, leaf: Callable[[Formula], Formula]) -> Formula:
        return call(self.op, *[arg.rewritten(leaf) for arg in self.args]) if self.args else leaf(self)

    def given(self, meanings: Mapping[str, Formula]) -> Formula:
        return self.rewritten(lambda leaf: meanings.get(leaf.name, leaf))


def number(value: float) -> Formula:
    return Formula("number", value=float(value))


def named(name: str) -> Formula:
    return Formula("name", name=name)


def call(op: str, *args: Formula) -> Formula:
    """Sums and products are flat, so that a long one is not deep."""
    if op in ("+", "*") and args[0].op == op:
        args = (*args[0].args, *args[1:])
    size = 1 + sum(arg.size for arg in args)
    if size > MAX_TERMS:
        raise Uncovered(f"a formula of over {MAX_TERMS} terms")
    return Formula(op, args, size=size)


def total(terms: list[Formula]) -> Formula:
    return reduce(Formula.__add__, terms, ZERO)


def product(factors: list[Formula]) -> Formula:
    return reduce(Formula.__mul__, factors, ONE)


ZERO, ONE, TIME = number(0), number(1), Formula("time")
TRUE, FALSE = call(">", ONE, ZERO), call("<", ONE, ZERO)
