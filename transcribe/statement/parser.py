"""Text to expressions. Nothing here, or anywhere, hands a user's text to Python."""

import datetime
import math
import re
from collections.abc import Callable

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
_RELATIONS = ("<=", ">=", "==")
_COMPARISONS = (*_RELATIONS, "<", ">")
_DATE = re.compile(r"\d{4} - \d\d - \d\d")

Resolve = Callable[[str], Expr]
Special = Callable[
    ..., Expr
]  # like `apply`, for "if", ">=", ">", "==", "delay", and "date" of a day's ordinal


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
    parser = _Parser(text, field, resolve, special)
    parser.dated = dated
    expression = parser.choice()
    parser.expect("")
    return expression


def parse_relations(
    text: str, field: str, resolve: Resolve, special: Special = apply
) -> list[tuple[Expr, str, Expr]]:
    """Each (left, relation, right) in `text`: one for `a <= b`, two for `a <= b <= c`."""
    parser = _Parser(text, field, resolve, special)
    left, relations = parser.choice(), []
    while parser.next in _RELATIONS:
        relation, right = parser.take(), parser.choice()
        relations.append((left, relation, right))
        left = right
    if not relations and parser.next in ("", "<", ">", "="):
        raise FieldError(field, f"{quoted(text)} is not a relation. Write it with <=, >= or ==.")
    parser.expect("")
    return relations


class _Parser:
    def __init__(self, text: str, field: str, resolve: Resolve, special: Special) -> None:
        self.text, self.field, self.resolve, self.special = text, field, resolve, special
        self.remaining = ["", *reversed(tokens(text, field))]
        self.depth = 0
        self.dated = False  # 2020-03-17 is a date here, and elsewhere a difference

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

    def nested(self, part: Callable[[], Expr], dated: bool = False) -> Expr:
        self.depth += 1
        if self.depth > MAX_NESTING:
            cause = f"is nested past the limit of {MAX_NESTING} levels. Split it into [definitions]."
            raise FieldError(self.field, cause)
        was, self.dated = self.dated, self.dated or dated
        value = part()
        self.depth, self.dated = self.depth - 1, was
        return value

    def choice(self) -> Expr:
        value = self.sum()
        if self.next != "if":
            return value
        self.take()
        condition = self.nested(self.either, dated=True)
        if self.next in ("", ")", ","):
            raise FieldError(self.field, f"{quoted(self.text)} has no else. Write a if condition else b.")
        self.expect("else")
        return self.special("if", condition, value, self.nested(self.choice))

    def either(self) -> Expr:
        holds = self.both()
        while self.next == "or":
            self.take()
            holds = 1 - (1 - holds) * (1 - self.both())
        return holds

    def both(self) -> Expr:
        holds = self.comparison()
        while self.next == "and":
            self.take()
            holds = holds * self.comparison()
        return holds

    def opens_a_condition(self) -> bool:
        depth, inside = 0, set()
        for token in reversed(self.remaining) if self.next == "(" else ():
            depth += (token == "(") - (token == ")")
            inside.add(token)
            if not depth:
                break
        return "if" not in inside and not inside.isdisjoint(_COMPARISONS)

    def comparison(self) -> Expr:
        if self.opens_a_condition():
            self.take()
            holds = self.nested(self.either)
            self.expect(")")
            return holds
        left, holds = self.sum(), ONE
        if self.next not in _COMPARISONS:
            raise FieldError(
                self.field,
                f"{quoted(self.text)} has a condition with no <, <=, >, >= or ==. Write one, as in t < 30.",
            )
        while self.next in _COMPARISONS:
            sign, right = self.take(), self.sum()
            sides = (right, left) if "<" in sign else (left, right)
            holds, left = holds * self.special(sign.replace("<", ">"), *sides), right
        return holds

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
        return self.nested(self.power)

    def power(self) -> Expr:
        if self.next in ("+", "-"):
            return -self.factor() if self.take() == "-" else self.factor()
        value = self.atom()
        if self.next in ("^", "**"):
            self.take()
            value = value ** self.factor()
        return value

    def date(self, text: str) -> Expr:
        try:
            day = datetime.date.fromisoformat(text)
        except ValueError:
            raise FieldError(
                self.field, f"{text} is no date. Write year-month-day, as in 2020-03-17."
            ) from None
        return self.special("date", number(day.toordinal()))

    def atom(self) -> Expr:
        if self.next == "(":
            self.take()
            value = self.choice()
            self.expect(")")
            return value
        if self.dated and _DATE.fullmatch(" ".join(self.remaining[:-6:-1])):
            return self.date("".join(self.take() for _ in range(5)))
        if _NUMBER.match(self.next):
            return number(float(self.take()))
        if not NAME.match(self.next):
            raise self.unexpected()
        name = self.take()
        return self.call(name) if self.next == "(" else self.resolve(name)

    def is_known(self, name: str) -> bool:
        try:
            self.resolve(name)
        except FieldError:
            return False
        return True

    def call(self, name: str) -> Expr:
        if name == "sum":  # where there are sets, each sum is written out before it is parsed
            remedy = "State one in [sets] and write sum(x[a] for a in age), or join the terms with +."
            raise FieldError(self.field, f"sum(…) runs over a set, and the problem has none. {remedy}")
        if name not in _ARITY:
            hint = for_a_call(name, self.remaining[::-1], self.is_known(name))
            hint = hint or f"{suggest(name, _ARITY)} A product needs a *."
            raise FieldError(self.field, f"{quoted(name)} is not a function. {hint}")
        self.take()
        args = [self.choice()]
        while self.next == ",":
            self.take()
            # A file's own `previous` keeps its meaning.
            if (
                name == "increment"
                and self.remaining[-2:] == [")", "previous"]
                and not self.is_known("previous")
            ):
                self.take()
                args.append(number(PREVIOUS))
            else:
                args.append(self.nested(self.choice, dated=name == "at"))
        self.expect(")")
        if len(args) not in _ARITY[name]:
            raise FieldError(self.field, f"{name} takes {_ARITY[name][0]} argument(s), not {len(args)}.")
        if name in ("min", "max") and len(args) == 2:
            spread = apply("abs", args[0] - args[1])
            return (args[0] + args[1] + (spread if name == "max" else -spread)) / 2
        return (
            self.special(name, *args) if name == "delay" else apply("peak" if name == "max" else name, *args)
        )
