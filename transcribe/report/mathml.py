"""A user's expression as MathML, with its own names and numbers.

The solvers' parser folds parameters and writes sums out, so this one reads the same tokens for their look.
"""

import html
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum

from transcribe.errors import FieldError
from transcribe.statement.parser import NAME, tokens

_MOST_TOKENS = 1500  # a longer expression is shown as it was typed
_LETTERS = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi "
    "chi psi omega"
)
_GLYPHS = {"inf": "∞"} | {
    spelled: unicodedata.lookup(f"GREEK {case} LETTER {name.replace('lambda', 'lamda')}")
    for name in _LETTERS.split()
    for spelled, case in ((name, "SMALL"), (name.title(), "CAPITAL"))
}
_RELATIONS = {"<=": "≤", ">=": "≥", "==": "=", "<": "<", ">": ">"}
_DATE = re.compile(r"\d{4} - \d\d - \d\d")
THIN = '<mspace width="0.17em"></mspace>'


def tag(name: str, *parts: str) -> str:
    """Of markup. A user's text comes in only through `leaf`."""
    return f"<{name}>{''.join(parts)}</{name}>"


def leaf(name: str, text: str) -> str:
    return tag(name, html.escape(text))


def row(*parts: str) -> str:
    return tag("mrow", *parts)


def sign(text: str) -> str:
    return leaf("mo", text)


def words(text: str) -> str:
    return leaf("mtext", text.replace(" ", "\u00a0"))


def fenced(*parts: str, ends: str = "()") -> str:
    inner = sign(",").join(parts)
    tall = any(f"<{name}" in inner for name in ("mfrac", "mtable", "munder"))
    left, right = (f'<mo stretchy="{str(tall).lower()}" lspace="0" rspace="0">{end}</mo>' for end in ends)
    return row(left, inner, right)


def grid(rows: list[list[str]]) -> str:
    return tag("mtable", *(tag("mtr", *(tag("mtd", cell) for cell in cells)) for cells in rows))


def _word(text: str) -> str:
    return leaf("mn", text) if text.isdigit() else leaf("mi", _GLYPHS.get(text, text))


def _is_letter(text: str) -> bool:
    return len(_GLYPHS.get(text, text)) == 1


def name(text: str) -> str:
    """eta_s is η with a subscript, and S[a] is S with one. A name of whole words stays whole."""
    base, _, listed = text.partition("[")
    stem, _, rest = base.partition("_")
    if numbered := not rest and re.fullmatch(r"(\D+)(\d+)", base):
        stem, rest = numbered.groups()
    stem, below = (stem, [rest]) if rest and _is_letter(stem) else (base, [])
    below += [index.strip().replace("-", "−") for index in listed[:-1].split(",") if listed]
    return tag("msub", _word(stem), row(sign(",").join(map(_word, below)))) if below else _word(stem)


START, END = name("t_start"), name("t_end")


class _Binds(IntEnum):
    CASES = 0
    SUM = 1
    OPEN = 2  # a negation or a Σ, which would seem to take in a factor after it
    PRODUCT = 3
    ATOM = 4


@dataclass(frozen=True)
class _Part:
    inner: str  # without the user's parentheses, which a fraction or an exponent does not need
    binds: _Binds = _Binds.ATOM
    bracketed: bool = False
    named: bool = False
    plain: tuple[bool, bool] = (True, True)  # whether it may stand by a factor, at its left and its right

    def within(self, least: _Binds = _Binds.CASES) -> str:
        return fenced(self.inner) if self.bracketed or self.binds < least else self.inner

    def at(self, time: str) -> "_Part":
        if self.named:
            return _Part(row(self.inner, fenced(time)), _Binds.PRODUCT, plain=self.plain)
        return _Part(
            tag("msub", fenced(self.inner, ends="[]"), row(name("t"), sign("="), time)), _Binds.PRODUCT
        )


class _Typesetter:
    def __init__(self, read: list[str], dated: bool) -> None:
        self.remaining, self.dated = ["", *reversed(read)], dated

    @property
    def next(self) -> str:
        return self.remaining[-1]

    def take(self, expected: str | None = None) -> str:
        if expected not in (None, self.next):
            raise ValueError(self.next)
        return self.remaining.pop()

    def with_dates(self, read: Callable[[], _Part]) -> _Part:
        was, self.dated = self.dated, True
        part = read()
        self.dated = was
        return part

    def relation(self, side: Callable[[], _Part]) -> _Part:
        """Sides between comparisons, and those between `and` and `or`."""
        part = side()
        while self.next in (*_RELATIONS, "and", "or"):
            word = self.take()
            between = sign(_RELATIONS[word]) if word in _RELATIONS else words(f" {word} ")
            part = _Part(row(part.within(), between, side().within()), _Binds.CASES)
        return part

    def choice(self) -> _Part:
        value, cases = self.sum(), []
        while self.next == "if":
            self.take()
            condition = self.with_dates(lambda: self.relation(self.sum))
            self.take("else")
            cases.append([value.inner, row(words("if "), condition.inner)])
            value = self.sum()
        if not cases:
            return value
        return _Part(row(sign("{"), grid([*cases, [value.inner, words("otherwise")]])), _Binds.CASES)

    def sum(self) -> _Part:
        first = self.product()
        terms = [first.within()]
        while self.next in ("+", "-"):
            terms += [sign(self.take().replace("-", "−")), self.product().within()]
        return _Part(row(*terms), _Binds.SUM) if terms[1:] else first

    def product(self) -> _Part:
        if self.next in ("+", "-"):  # -a*b/c is shown as the negative of a fraction
            return _Part(row(sign(self.take().replace("-", "−")), self.product().within()), _Binds.OPEN)
        total = self.factor()
        while self.next in ("*", "/"):
            if self.take() == "/":
                total = _Part(
                    tag("mfrac", total.inner, self.factor().inner), _Binds.PRODUCT, plain=(False, True)
                )
                continue
            signed, other = self.next in ("+", "-"), self.factor()
            between = THIN if total.plain[1] and other.plain[0] else sign("·")
            right = other.within(_Binds.PRODUCT if signed else _Binds.OPEN)
            binds = _Binds.PRODUCT if other.bracketed or signed else min(other.binds, _Binds.PRODUCT)
            plain = (total.plain[0], other.plain[1])
            total = _Part(row(total.within(_Binds.PRODUCT), between, right), binds, plain=plain)
        return total

    def factor(self) -> _Part:
        if self.next in ("+", "-"):
            return _Part(row(sign(self.take().replace("-", "−")), self.factor().within()), _Binds.OPEN)
        base = self.atom()
        if self.next not in ("^", "**"):
            return base
        self.take()
        return _Part(
            tag("msup", base.within(_Binds.ATOM), self.factor().inner), _Binds.PRODUCT, plain=base.plain
        )

    def atom(self) -> _Part:
        if self.dated and _DATE.fullmatch(" ".join(self.remaining[:-6:-1])):
            return _Part(words("".join(self.take() for _ in range(5))))
        word = self.take()
        if word == "(":
            inner = self.relation(self.choice)
            self.take(")")
            return replace(inner, bracketed=True, named=False, plain=(True, True))
        if not NAME.match(word):
            return _number(word)
        if self.next == "(":
            return self.call(word)
        letter = _is_letter(re.split(r"[_\[\d]", word)[0])
        return _Part(name(word), named=True, plain=(letter, letter))

    def call(self, function: str) -> _Part:
        self.take()
        given = [self.choice()]
        while self.next == ",":
            self.take()
            given.append(self.with_dates(self.choice) if function == "at" else self.choice())
        sums = []
        while self.next == "for":
            _, index, _, over = (self.take() for _ in range(4))
            sums.append(tag("munder", sign("∑"), row(name(index), sign("∈"), name(over))))
        self.take(")")
        if sums:
            return _Part(row(*sums, given[0].within(_Binds.OPEN)), _Binds.OPEN)
        return _applied(function, given)


def _number(word: str) -> _Part:
    float(word)  # anything else is no expression
    digits, _, power = word.replace("_", "").lower().partition("e")
    if not power:
        return _Part(leaf("mn", digits), plain=(False, True))
    ten = tag("msup", leaf("mn", "10"), leaf("mn", str(int(power)).replace("-", "−")))
    whole = ten if float(digits) == 1 else row(leaf("mn", digits), sign("×"), ten)
    return _Part(whole, _Binds.PRODUCT, plain=(False, False))


def _applied(function: str, given: list[_Part]) -> _Part:
    first, last = given[0], given[-1]
    match function, len(given):
        case "integral", _:
            body = [first.within(_Binds.OPEN), THIN, words("d"), name("t")]
            return _Part(
                row(tag("msubsup", sign("∫"), START, END), *body), _Binds.PRODUCT, plain=(True, False)
            )
        case "final", _:
            return _Part(END) if first.inner == name("t") else first.at(END)
        case "at", _:
            return first.at(last.inner)
        case "delay", _:
            return first.at(row(name("t"), sign("−"), last.within(_Binds.PRODUCT)))
        case "peak" | "max", 1:
            greatest = tag("munder", words("max"), name("t"))
            return _Part(row(greatest, THIN, first.within(_Binds.ATOM)), _Binds.OPEN, plain=(False, False))
        case "sqrt", _:
            return _Part(tag("msqrt", first.inner))
        case "abs", _:
            return _Part(fenced(first.inner, ends="||"))
    return _Part(row(words(function), fenced(*(part.inner for part in given))), _Binds.PRODUCT)


def typeset(text: str, dated: bool = False) -> str:
    """An expression or a relation. With `dated` it is a time, in which 2020-03-17 is no difference."""
    try:
        if len(read := tokens(text, "")) <= _MOST_TOKENS:
            typesetter = _Typesetter(read, dated)
            part = typesetter.relation(typesetter.choice)
            typesetter.take("")
            return part.inner
    except (ValueError, IndexError, RecursionError, FieldError):
        pass
    return leaf("mtext", text)
