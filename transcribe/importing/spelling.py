"""A formula as a problem file writes it."""

import math
from collections.abc import Callable

from transcribe.importing.formula import ONE, ZERO, Formula, Uncovered, call

_CHOICE, _SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(6)
_OPPOSITES = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "and": "or", "or": "and"}
_LOGICAL = (*_OPPOSITES, "==", "not")


def numeral(value: float) -> int | float:
    return int(value) if value.is_integer() and abs(value) < 1e15 else value


def condition(formula: Formula, holds: bool = True) -> Formula:
    """In comparisons, "and" and "or" alone. A number holds where it is not 0."""
    op, args = formula.op, formula.args
    if op == "not":
        return condition(args[0], not holds)
    if op not in _LOGICAL:
        return condition(call("==", formula, ZERO), not holds)
    if op == "==":
        return formula if holds else call("or", call("<", *args), call(">", *args))
    if op in ("and", "or"):
        args = tuple(condition(arg, holds) for arg in args)
    return call(op if holds else _OPPOSITES[op], *args)


def spelled(formula: Formula, spell_name: Callable[[str], str]) -> str:
    def within(part: Formula, rank: int) -> str:
        text, own = ranked(part)
        return text if own >= rank else f"({text})"

    def tested(part: Formula, inner: bool = False) -> str:
        if part.op not in ("and", "or"):
            return f" {part.op} ".join(within(arg, _SUM) for arg in part.args)
        text = f" {part.op} ".join([tested(arg, inner=True) for arg in part.args])
        return f"({text})" if inner else text

    def ranked(part: Formula) -> tuple[str, int]:
        op, args = part.op, part.args
        if op == "number":
            if math.isnan(part.value):
                raise Uncovered("a value that is not a number")
            return repr(numeral(part.value)), _SIGN if part.value < 0 else _ATOM
        if op in ("name", "time"):
            return spell_name(part.name) if op == "name" else "t", _ATOM
        if op in _LOGICAL:
            return ranked(call("if", part, ONE, ZERO))
        if op == "if":
            test = tested(condition(args[0]))
            return f"{within(args[1], _SUM)} if {test} else {within(args[2], _CHOICE)}", _CHOICE
        if op == "+":
            return " + ".join([within(arg, _SUM) for arg in args]).replace(" + -", " - "), _SUM
        if op == "-":
            return f"{within(args[0], _SUM)} - {within(args[1], _PRODUCT)}", _SUM
        if op == "*":
            return "*".join([within(arg, _PRODUCT) for arg in args]), _PRODUCT
        if op == "/":
            return f"{within(args[0], _PRODUCT)}/{within(args[1], _POWER)}", _PRODUCT
        if op == "neg":
            return f"-{within(args[0], _PRODUCT)}", _PRODUCT
        if op == "^":
            return f"{within(args[0], _ATOM)}^{within(args[1], _ATOM)}", _POWER
        return f"{op}({', '.join([within(arg, _CHOICE) for arg in args])})", _ATOM

    return within(formula, _CHOICE)
