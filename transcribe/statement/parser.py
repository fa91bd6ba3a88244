"""Text to expressions. Nothing here, or anywhere, hands a user's text to Python."""

import re
from collections.abc import Callable

from transcribe.errors import FieldError, quoted, suggest
from transcribe.statement.expression import FUNCTIONS, Expr, apply, number

MAX_LENGTH = 100_000
MAX_NESTING = 100
AGGREGATES = ("integral", "final", "increment")
_ARITY = {**dict.fromkeys((*FUNCTIONS, *AGGREGATES), (1,)), "increment": (1, 2), "min": (2,), "max": (2,)}
RESERVED = ("t", *_ARITY)
NAME = re.compile(r"[^\W\d]\w*")
_NUMBER = re.compile(r"(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{NAME.pattern}|\*\*|[<>=]=|\S")
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "²": "^2", "³": "^3"}
)
_RELATIONS = ("<=", ">=", "==")


def tokens(text: str, field: str) -> list[str]:
    if len(text) > MAX_LENGTH:
        raise FieldError(field, f"is over the limit of {MAX_LENGTH} characters. Split it into [definitions].")
    return _TOKEN.findall(text.translate(_TYPOGRAPHY))


def parse(text: str, field: str, resolve: Callable[[str], Expr]) -> Expr:
    """The expression in `text`; `resolve` gives the meaning of each name."""
    parser = _Parser(text, field, resolve)
    expression = parser.sum()
    parser.expect("")
    return expression


def parse_relations(text: str, field: str, resolve: Callable[[str], Expr]) -> list[tuple[Expr, str, Expr]]:
    """Each (left, relation, right) in `text`: one for `a <= b`, two for `a <= b <= c`."""
    parser = _Parser(text, field, resolve)
    left, relations = parser.sum(), []
    while parser.next in _RELATIONS:
        relation, right = parser.take(), parser.sum()
        relations.append((left, relation, right))
        left = right
    if not relations and parser.next in ("", "<", ">", "="):
        raise FieldError(field, f"{quoted(text)} is not a relation. Write it with <=, >= or ==.")
    parser.expect("")
    return relations


class _Parser:
    def __init__(self, text: str, field: str, resolve: Callable[[str], Expr]) -> None:
        self.text, self.field, self.resolve = text, field, resolve
        self.remaining = ["", *reversed(tokens(text, field))]
        self.depth = 0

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
        elif NAME.match(token) or _NUMBER.match(token) or token == "(":
            cause = f"has no operator before {quoted(token)}. Write a product with *, as in 2*x."
        else:
            cause = (
                f"has an unexpected {quoted(token)}. An expression holds only numbers (with a decimal "
                "point), names, + - * / ^, parentheses and functions such as exp."
            )
        return FieldError(self.field, f"{quoted(self.text)} {cause}")

    def sum(self) -> Expr:
        total = self.product()
        while self.next in ("+", "-"):
            total = apply(self.take(), total, self.product())
        return total

    def product(self) -> Expr:
        total = self.factor()
        while self.next in ("*", "/"):
            total = apply(self.take(), total, self.factor())
        return total

    def factor(self) -> Expr:
        self.depth += 1
        if self.depth > MAX_NESTING:
            cause = f"is nested past the limit of {MAX_NESTING} levels. Split it into [definitions]."
            raise FieldError(self.field, cause)
        if self.next in ("+", "-"):
            value = -self.factor() if self.take() == "-" else self.factor()
        else:
            value = self.atom()
            if self.next in ("^", "**"):
                self.take()
                value = value ** self.factor()
        self.depth -= 1
        return value

    def atom(self) -> Expr:
        if self.next == "(":
            self.take()
            value = self.sum()
            self.expect(")")
            return value
        if _NUMBER.match(self.next):
            return number(float(self.take()))
        if not NAME.match(self.next):
            raise self.unexpected()
        name = self.take()
        return self.call(name) if self.next == "(" else self.resolve(name)

    def call(self, name: str) -> Expr:
        if name not in _ARITY:
            hint = "Write log." if name == "ln" else suggest(name, _ARITY)
            raise FieldError(self.field, f"{quoted(name)} is not a function. {hint} A product needs a *.")
        self.take()
        args = [self.sum()]
        while self.next == ",":
            self.take()
            args.append(self.sum())
        self.expect(")")
        if len(args) not in _ARITY[name]:
            raise FieldError(self.field, f"{name} takes {_ARITY[name][0]} argument(s), not {len(args)}.")
        if name in ("min", "max"):
            spread = apply("abs", args[0] - args[1])
            return (args[0] + args[1] + (spread if name == "max" else -spread)) / 2
        return apply(name, *args)
