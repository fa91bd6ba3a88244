"""The grammar of expressions, read by recursive descent, and their meaning.

Nothing here, or anywhere, hands a user's text to Python.
"""

import datetime
import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Generic, Protocol, TypeVar

from transcribe.errors import FieldError, quoted, suggest
from transcribe.statement.expression import FUNCTIONS, ONE, Expr, apply, number
from transcribe.statement.hints import PERIODIC, for_a_call

MAX_LENGTH = 100_000
MAX_NESTING = 100
PREVIOUS = math.inf  # the period of increment(X, previous): as far back as the previous row
AGGREGATES = ("integral", "final", "increment", "peak", "at")
_RESERVED_ARITY = {
    **dict.fromkeys((*FUNCTIONS, "integral", "final"), (1,)),
    "increment": (1, 2),
    "min": (2,),
    "max": (2, 1),
}
RESERVED = ("t", *_RESERVED_ARITY)
# These are functions only in front of a parenthesis, so a file may use them as names too.
_ARITY = _RESERVED_ARITY | {"peak": (1,), "at": (2,), "delay": (2,)}
CALLS = tuple(_ARITY)
NAME = re.compile(r"[^\W\d]\w*")
_NUMBER = re.compile(r"(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{NAME.pattern}(?:\[[^][]*\])?|\*\*|[<>=]=|\S")
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "²": "^2", "³": "^3"}
)
RELATIONS = ("<=", ">=", "==")
_COMPARISONS = (*RELATIONS, "<", ">")
_DATE = re.compile(r"\d{4} - \d\d - \d\d")

Resolve = Callable[[str], Expr]
Special = Callable[..., Expr]  # like `apply`, for "if", ">=", ">", "==", "delay", and a day's ordinal "date"
Node = TypeVar("Node")


def tokens(text: str, field: str) -> list[str]:
    if len(text) > MAX_LENGTH:
        raise FieldError(field, f"is over the limit of {MAX_LENGTH} characters. Split it into [definitions].")
    return _TOKEN.findall(text.translate(_TYPOGRAPHY))


def names_read(text: str, field: str) -> list[str]:
    """Its tokens but for the functions that it calls, so that `peak = "peak(I)"` does not read itself."""
    words = tokens(text, field)
    return [w for w, after in zip(words, [*words[1:], ""], strict=False) if after != "(" or w not in _ARITY]


def parse(text: str, field: str, resolve: Resolve, special: Special = apply, dated: bool = False) -> Expr:
    """The expression in `text`. `resolve` gives the meaning of each name. With `dated`, it is a time."""
    parser = Parser(text, field, _Meaning(field, resolve, special), dated)
    expression = parser.choice()
    parser.expect("")
    return expression


def parse_relations(
    text: str, field: str, resolve: Resolve, special: Special = apply
) -> list[tuple[Expr, str, Expr]]:
    """Each (left, relation, right) in `text`: one for `a <= b`, two for `a <= b <= c`."""
    parser = Parser(text, field, _Meaning(field, resolve, special))
    signs, sides = parser.chain(parser.choice, RELATIONS)
    if not signs and parser.next in ("", "<", ">", "="):
        raise FieldError(field, f"{quoted(text)} is not a relation. Write it with <=, >= or ==.")
    parser.expect("")
    return list(zip(sides, signs, sides[1:], strict=False))


class Tree(Protocol[Node]):
    """Makes the nodes of what the parser reads, operands first: their meaning, or their look on a page."""

    def leaf(self, kind: str, text: str) -> Node:
        """A "number", a "name", a "date", or the name that is the "period" of an increment."""

    def node(self, op: str, *parts: Node) -> Node:
        """Arithmetic, "neg", "pos", "()", "and", "or", or "if" of a condition and its two values."""

    def comparison(self, signs: Sequence[str], sides: Sequence[Node]) -> Node: ...

    def function(self, name: str, ahead: Iterable[str]) -> Callable[..., Node]:
        """Asked before the arguments, whose tokens are `ahead`. A sum's loops add their indices and sets."""


class Parser(Generic[Node]):
    def __init__(self, text: str, field: str, tree: Tree[Node], dated: bool = False) -> None:
        self.text, self.field, self.tree = text, field, tree
        self.remaining = ["", *reversed(tokens(text, field))]
        self.depth = 0
        self.dated = dated  # 2020-03-17 is a date here, and elsewhere a difference

    @property
    def next(self) -> str:
        return self.remaining[-1]

    def take(self) -> str:
        return self.remaining.pop()

    def expect(self, token: str) -> None:
        if self.next != token:
            raise self.unexpected()
        self.take()

    def unexpected(self) -> FieldError:
        token = self.next
        if not token:
            cause = "ends too early. Complete it and close every parenthesis."
        elif token in _COMPARISONS:
            cause = f"has a comparison outside a condition. Write it as in 0.5 if t {token} 30 else 0."
        elif token in ("&", "|"):
            cause = f"has an unexpected '{token}'. Join conditions with the words and, or."
        elif token == "%":
            cause = f"has an unexpected '%'. Write a share as in 0.05. {PERIODIC}"
        elif NAME.match(token) or _NUMBER.match(token) or token == "(":
            cause = f"has no operator before {quoted(token)}. Write a product with *, as in 2*x."
        else:
            cause = (
                f"has an unexpected {quoted(token)}. An expression holds only numbers "
                "(with a decimal point), names, + - * / ^, parentheses and functions such as exp."
            )
        return FieldError(self.field, f"{quoted(self.text)} {cause}")

    def nested(self, part: Callable[[], Node], dated: bool = False) -> Node:
        self.depth += 1
        if self.depth > MAX_NESTING:
            cause = f"is nested past the limit of {MAX_NESTING} levels. Split it into [definitions]."
            raise FieldError(self.field, cause)
        was, self.dated = self.dated, self.dated or dated
        value = part()
        self.depth, self.dated = self.depth - 1, was
        return value

    def chain(self, side: Callable[[], Node], signs: Sequence[str]) -> tuple[list[str], list[Node]]:
        between, sides = [], [side()]
        while self.next in signs:
            between.append(self.take())
            sides.append(side())
        return between, sides

    def joined(self, operand: Callable[[], Node], *operators: str) -> Node:
        total = operand()
        while self.next in operators:
            total = self.tree.node(self.take(), total, operand())
        return total

    def choice(self) -> Node:
        value = self.sum()
        if self.next != "if":
            return value
        self.take()
        condition = self.nested(self.condition, dated=True)
        if self.next in ("", ")", ","):
            raise FieldError(self.field, f"{quoted(self.text)} has no else. Write a if condition else b.")
        self.expect("else")
        return self.tree.node("if", condition, value, self.nested(self.choice))

    def condition(self) -> Node:
        return self.joined(partial(self.joined, self.comparison, "and"), "or")

    def opens_a_condition(self) -> bool:
        depth, inside = 0, set()
        for token in reversed(self.remaining) if self.next == "(" else ():
            depth += (token == "(") - (token == ")")
            inside.add(token)
            if not depth:
                break
        return "if" not in inside and not inside.isdisjoint(_COMPARISONS)

    def comparison(self) -> Node:
        if self.opens_a_condition():
            return self.bracketed(partial(self.nested, self.condition))
        signs, sides = self.chain(self.sum, _COMPARISONS)
        if not signs:
            cause = "has a condition with no <, <=, >, >= or ==. Write one, as in t < 30."
            raise FieldError(self.field, f"{quoted(self.text)} {cause}")
        return self.tree.comparison(signs, sides)

    def bracketed(self, inner: Callable[[], Node]) -> Node:
        self.take()
        value = inner()
        self.expect(")")
        return self.tree.node("()", value)

    def sum(self) -> Node:
        return self.joined(partial(self.joined, self.factor, "*", "/"), "+", "-")

    def factor(self) -> Node:
        return self.nested(self.power)

    def power(self) -> Node:
        if self.next in ("+", "-"):
            return self.tree.node("neg" if self.take() == "-" else "pos", self.factor())
        value = self.bracketed(self.choice) if self.next == "(" else self.atom()
        if self.next in ("^", "**"):
            self.take()
            value = self.tree.node("^", value, self.factor())
        return value

    def atom(self) -> Node:
        if self.dated and _DATE.fullmatch(" ".join(self.remaining[:-6:-1])):
            return self.tree.leaf("date", "".join(self.take() for _ in range(5)))
        if _NUMBER.match(self.next):
            return self.tree.leaf("number", self.take())
        if not NAME.match(self.next):
            raise self.unexpected()
        name = self.take()
        if self.next != "(":
            return self.tree.leaf("name", name)
        function = self.tree.function(name, reversed(self.remaining))
        self.take()
        args = [self.choice()]
        while self.next == ",":
            self.take()
            if name == "increment" and self.remaining[-2:] == [")", "previous"]:
                args.append(self.tree.leaf("period", self.take()))
            else:
                args.append(self.nested(self.choice, dated=name == "at"))
        while name == "sum" and self.next == "for":
            args += [self.tree.leaf("name", word) for word in [self.take() for _ in range(4)][1::2]]
        self.expect(")")
        return function(*args)


@dataclass(frozen=True)
class _Meaning:
    """The tree that solvers read. A condition is 1 where it holds, and 0 elsewhere."""

    field: str
    resolve: Resolve
    special: Special

    def leaf(self, kind: str, text: str) -> Expr:
        if kind == "date":
            return self.special("date", number(self._day(text).toordinal()))
        if kind == "period" and not self._is_known(text):  # a file's own `previous` keeps its meaning
            return number(PREVIOUS)
        return number(float(text)) if kind == "number" else self.resolve(text)

    def node(self, op: str, *parts: Expr) -> Expr:
        if op in ("()", "pos"):
            return parts[0]
        if op == "or":
            return 1 - (1 - parts[0]) * (1 - parts[1])
        return self.special(op, *parts) if op == "if" else apply("*" if op == "and" else op, *parts)

    def comparison(self, signs: Sequence[str], sides: Sequence[Expr]) -> Expr:
        holds = ONE
        for left, sign, right in zip(sides, signs, sides[1:], strict=False):
            holds *= self.special(sign.replace("<", ">"), *((right, left) if "<" in sign else (left, right)))
        return holds

    def function(self, name: str, ahead: Iterable[str]) -> Callable[..., Expr]:
        if name == "sum":  # where there are sets, each sum is written out before it is parsed
            remedy = "State one in [sets] and write sum(x[a] for a in age), or join the terms with +."
            raise FieldError(self.field, f"sum(…) runs over a set, and the problem has none. {remedy}")
        if name not in _ARITY:
            hint = for_a_call(name, list(ahead), self._is_known(name))
            hint = hint or f"{suggest(name, _ARITY)} A product needs a *."
            raise FieldError(self.field, f"{quoted(name)} is not a function. {hint}")
        return partial(self._call, name)

    def _call(self, name: str, *args: Expr) -> Expr:
        if len(args) not in _ARITY[name]:
            raise FieldError(self.field, f"{name} takes {_ARITY[name][0]} argument(s), not {len(args)}.")
        if name in ("min", "max") and len(args) == 2:
            spread = apply("abs", args[0] - args[1])
            return (args[0] + args[1] + (spread if name == "max" else -spread)) / 2
        if name == "delay":
            return self.special(name, *args)
        return apply("peak" if name == "max" else name, *args)

    def _day(self, text: str) -> datetime.date:
        try:
            return datetime.date.fromisoformat(text)
        except ValueError:
            cause = f"{text} is no date. Write year-month-day, as in 2020-03-17."
            raise FieldError(self.field, cause) from None

    def _is_known(self, name: str) -> bool:
        try:
            self.resolve(name)
        except FieldError:
            return False
        return True
