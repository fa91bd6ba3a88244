"""Bounds that an expression cannot leave while its names stay between theirs: interval arithmetic."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from transcribe.statement.expression import NUMPY, Expr, walk

Range = tuple[Any, Any]  # the least and the largest value, as numbers or arrays


def enclosure(expression: Expr, ranges: Mapping[str, Range]) -> Range:
    """Exact where each name occurs once, and otherwise too wide. NaN where a part is undefined."""
    known: dict[Expr, Range] = {}
    with np.errstate(all="ignore"):
        for node in walk([expression]):
            if node.args:
                known[node] = _image(node, known[node.args[0]], known[node.args[-1]])
            else:
                known[node] = (np.float64(node.value),) * 2 if node.is_number else ranges[node.name]
    return known[expression]


def _image(node: Expr, left: Range, right: Range) -> Range:
    low, high = left
    match node.op:
        case "+":
            return low + right[0], high + right[1]
        case "-":
            return low - right[1], high - right[0]
        case "neg":
            return -high, -low
        case "*":
            return _power(left, 2) if node.args[0] is node.args[1] else _product(left, right)
        case "/":
            return _product(left, _power(right, -1))
        case "^" if node.args[1].is_number:
            return _power(left, node.args[1].value)
        case "^":
            low, high = _product((np.log(np.maximum(low, 0)), np.log(high)), right)
            return np.exp(low), np.exp(high)
        case "sqrt":
            return _power(left, 0.5)
        case "abs" | "cosh":
            low, high = _magnitude(left)
        case "sin":
            return _cosine(low - np.pi / 2, high - np.pi / 2)
        case "cos":
            return _cosine(low, high)
        case "tan":
            pole = _meets(low, high, np.pi / 2, np.pi)
            return np.where(pole, -np.inf, np.tan(low)), np.where(pole, np.inf, np.tan(high))
    return _ordered(NUMPY[node.op](low), NUMPY[node.op](high))


def _ordered(one: Any, other: Any) -> Range:
    return np.minimum(one, other), np.maximum(one, other)


def _magnitude(values: Range) -> Range:
    low, high = values
    return np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high)


def _product(left: Range, right: Range) -> Range:
    a, b, c, d = (one * other for one in left for other in right)
    return np.fmin(np.fmin(a, b), np.fmin(c, d)), np.fmax(np.fmax(a, b), np.fmax(c, d))


def _power(base: Range, exponent: float) -> Range:
    low, high = base if exponent % 2 == 1 else _magnitude(base)
    least, largest = _ordered(np.power(low, float(exponent)), np.power(high, float(exponent)))
    pole = (exponent < 0) & (low < 0) & (high >= 0)
    return np.where(pole, -np.inf, least), np.where(pole, np.inf, largest)


def _meets(low: Any, high: Any, phase: float, period: float) -> Any:
    return np.floor((high - phase) / period) >= np.ceil((low - phase) / period)


def _cosine(low: Any, high: Any) -> Range:
    least, largest = _ordered(np.cos(low), np.cos(high))
    trough, crest = (_meets(low, high, phase, 2 * np.pi) for phase in (np.pi, 0))
    return np.where(trough, -1.0, least), np.where(crest, 1.0, largest)
