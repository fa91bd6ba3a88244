"""A user's expression as MathML, with its own names and numbers."""

import html
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum
from functools import partial

from transcribe.errors import FieldError
from transcribe.statement.parser import RELATIONS, Parser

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
_SIGNS = {"<=": "≤", ">=": "≥", "==": "=", "<": "<", ">": ">", "pos": "+", "neg": "−"}
THIN = '<mspace width="0.17em"></mspace>'


def tag(name: str, *parts: str) -> str:
    """Of markup. A user's text comes in only through `leaf`."""
    return f"<{name}>{''.join(parts)}</{name}>"


def leaf(name: str, text: str) -> str:
    return tag(name, html.escape(text))


row, sign = partial(tag, "mrow"), partial(leaf, "mo")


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
    op: str = ""  # with `parts`, of a sign or a choice, which what follows may regroup
    parts: tuple["_Part", ...] = ()

    def within(self, least: _Binds = _Binds.CASES) -> str:
        return fenced(self.inner) if self.bracketed or self.binds < least else self.inner

    def at(self, time: str) -> "_Part":
        if self.named:
            return _Part(row(self.inner, fenced(time)), _Binds.PRODUCT, plain=self.plain)
        when = row(name("t"), sign("="), time)
        return _Part(tag("msub", fenced(self.inner, ends="[]"), when), _Binds.PRODUCT)


class _Look:
    """The parser's tree as it is shown, with no parameter folded and no sum written out."""

    def leaf(self, kind: str, text: str) -> _Part:
        if kind in ("number", "date"):
            return _number(text) if kind == "number" else _Part(words(text))
        letter = _is_letter(re.split(r"[_\[\d]", text)[0])
        return _Part(name(text), named=True, plain=(letter, letter))

    def node(self, op: str, *parts: _Part) -> _Part:
        first, last = parts[0], parts[-1]
        match op:
            case "()":
                return _Part(first.inner, first.binds, bracketed=True)
            case "neg" | "pos":
                return _Part(row(sign(_SIGNS[op]), first.within()), _Binds.OPEN, op=op, parts=parts)
            case "+" | "-":  # one row, since browsers limit the depth of a page
                earlier = first.inner[len("<mrow>") : -len("</mrow>")] if first.op == "+" else first.within()
                return _Part(row(earlier, sign(op.replace("-", "−")), last.within()), _Binds.SUM, op="+")
            case "*" | "/" if first.op in ("neg", "pos"):  # -a*b/c is shown as the negative of a fraction
                return self.node(first.op, self.node(op, *first.parts, last))
            case "*":
                return _product(first, last)
            case "/":
                return _Part(tag("mfrac", first.inner, last.inner), _Binds.PRODUCT, plain=(False, True))
            case "^":
                power = tag("msup", first.within(_Binds.ATOM), last.inner)
                return _Part(power, _Binds.PRODUCT, plain=first.plain)
            case "if":
                return _cases(*parts[:2], *(last.parts if last.op == "if" else [last]))
        return _Part(row(first.within(), words(f" {op} "), last.within()), _Binds.CASES)

    def comparison(self, signs: Sequence[str], sides: Sequence[_Part]) -> _Part:
        later = (sign(_SIGNS[each]) + side.within() for each, side in zip(signs, sides[1:], strict=True))
        return _Part(row(sides[0].within(), *later), _Binds.CASES) if signs else sides[0]

    def function(self, name: str, ahead: Iterable[str]) -> Callable[..., _Part]:
        return partial(_applied, name)


def _product(left: _Part, right: _Part) -> _Part:
    signed = right.op in ("neg", "pos")
    between = THIN if left.plain[1] and right.plain[0] else sign("·")
    shown = row(left.within(_Binds.PRODUCT), between, right.within(_Binds.PRODUCT if signed else _Binds.OPEN))
    binds = _Binds.PRODUCT if right.bracketed or signed else min(right.binds, _Binds.PRODUCT)
    return _Part(shown, binds, plain=(left.plain[0], right.plain[1]))


def _cases(*parts: _Part) -> _Part:
    """Each condition with its value, and last the value that is left."""
    pairs = zip(parts[:-1:2], parts[1::2], strict=True)
    lines = [[value.inner, row(words("if "), condition.inner)] for condition, value in pairs]
    table = grid([*lines, [parts[-1].inner, words("otherwise")]])
    return _Part(row(sign("{"), table), _Binds.CASES, op="if", parts=parts)


def _number(word: str) -> _Part:
    digits, _, power = word.replace("_", "").lower().partition("e")
    if not power:
        return _Part(leaf("mn", digits), plain=(False, True))
    ten = tag("msup", leaf("mn", "10"), leaf("mn", str(int(power)).replace("-", "−")))
    whole = ten if float(digits) == 1 else row(leaf("mn", digits), sign("×"), ten)
    return _Part(whole, _Binds.PRODUCT, plain=(False, False))


def _applied(function: str, *given: _Part) -> _Part:
    first, last = given[0], given[-1]
    match function, len(given):
        case "sum", count if count > 2:
            loops = zip(given[1::2], given[2::2], strict=False)
            sums = (tag("munder", sign("∑"), row(k.inner, sign("∈"), over.inner)) for k, over in loops)
            return _Part(row(*sums, first.within(_Binds.OPEN)), _Binds.OPEN)
        case "integral", _:
            body = [tag("msubsup", sign("∫"), START, END), first.within(_Binds.OPEN), THIN]
            return _Part(row(*body, words("d"), name("t")), _Binds.PRODUCT, plain=(True, False))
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
    with suppress(IndexError, RecursionError, FieldError):
        parser = Parser(text, "", _Look(), dated)
        if len(parser.remaining) <= _MOST_TOKENS:
            part = parser.tree.comparison(*parser.chain(parser.choice, RELATIONS))
            parser.expect("")
            return part.inner
    return leaf("mtext", text)
