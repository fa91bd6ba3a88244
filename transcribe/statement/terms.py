"""Symbols for Python's operators. A term only spells an expression; the parser gives it meaning."""

from __future__ import annotations

import datetime
import numbers
from collections.abc import Callable, Iterator
from typing import Any

from transcribe.errors import InputError

_RELATION, _SUM, _PRODUCT, _POWER, _ATOM = range(5)


def _operator(sign: str, rank: int, reflected: bool = False) -> Callable[[Term, Any], Any]:
    def combine(self: Term, other: Any) -> Any:
        if not isinstance(other, Term | numbers.Real | datetime.date):
            return NotImplemented
        left, right = (term(other), self) if reflected else (self, term(other))
        return Term(f"{left.within(rank + (rank == _POWER))}{sign}{right.within(rank + 1)}", rank)

    return combine


class Term:
    def __init__(self, text: str, rank: int = _ATOM) -> None:
        self.text, self.rank = text, rank

    def within(self, rank: int) -> str:
        return self.text if self.rank >= rank else f"({self.text})"

    def __repr__(self) -> str:
        return self.text

    def __neg__(self) -> Term:
        return Term(f"-{self.within(_PRODUCT)}", _SUM)

    def __pos__(self) -> Term:
        return self

    def __abs__(self) -> Term:
        return call("abs", self)

    def __bool__(self) -> bool:
        remedy = "State `a <= x <= b` as two constraints, and a choice with b.where."
        raise InputError(f"'{self}' has no truth value. {remedy}")

    def __getitem__(self, index: Any) -> Term:
        members = index if isinstance(index, tuple) else (index,)
        return Term(f"{self.text}[{', '.join(map(str, members))}]")

    def __iter__(self) -> Iterator[Term]:
        raise InputError(f"'{self}' is no list. Add its members with b.sum({self}['a'], a='the set').")

    def __and__(self, other: Term) -> Term:
        return Term(f"({self}) and ({other})", _RELATION)

    def __or__(self, other: Term) -> Term:
        return Term(f"({self}) or ({other})", _RELATION)

    def __hash__(self) -> int:
        return hash(self.text)

    def __radd__(self, other: float) -> Term:
        return self if other == 0 else term(other) + self  # sum() starts from 0

    __add__ = _operator(" + ", _SUM)
    __sub__, __rsub__ = _operator(" - ", _SUM), _operator(" - ", _SUM, reflected=True)
    __mul__, __rmul__ = _operator("*", _PRODUCT), _operator("*", _PRODUCT, reflected=True)
    __truediv__, __rtruediv__ = _operator("/", _PRODUCT), _operator("/", _PRODUCT, reflected=True)
    __pow__, __rpow__ = _operator("^", _POWER), _operator("^", _POWER, reflected=True)
    __le__ = _operator(" <= ", _RELATION)
    __lt__, __gt__ = _operator(" < ", _RELATION), _operator(" > ", _RELATION)
    __ge__ = _operator(" >= ", _RELATION)
    __eq__ = _operator(" == ", _RELATION)


def term(value: Any) -> Term:
    if isinstance(value, Term):
        return value
    if isinstance(value, str):
        return Term(value, _RELATION)
    if isinstance(value, datetime.date):
        return Term(value.isoformat(), _SUM)
    text = str(int(value)) if isinstance(value, numbers.Integral) else repr(float(value))
    return Term(text, _SUM if text.startswith("-") else _ATOM)


def call(function: str, *args: Any) -> Term:
    return Term(f"{function}({', '.join(term(arg).text for arg in args)})")
