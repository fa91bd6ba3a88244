"""MathML's operators and functions, in the few that a problem file has."""

import itertools
import math
from collections.abc import Callable
from functools import reduce
from typing import Any

from transcribe.importing import formula
from transcribe.importing.formula import FALSE, ONE, TRUE, ZERO, Formula, Uncovered, call, number
from transcribe.statement.expression import FUNCTIONS

_RELATIONS = {"lt": "<", "leq": "<=", "gt": ">", "geq": ">=", "eq": "=="}
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}
_OF_RECIPROCALS = {f"a{name}": f"a{other}" for name, other in _RECIPROCALS.items()}
_TWO = number(2)


def _root(*args: Formula) -> Formula:
    return call("sqrt", args[-1]) if args[:-1] in ((), (_TWO,)) else call("^", args[1], ONE / args[0])


def _piecewise(*args: Formula) -> Formula:
    """With no `otherwise` the value is undefined outside the pieces, so the last piece may stand for it."""
    args = args if len(args) % 2 else args[:-1]
    chosen = args[-1]
    for value, condition in reversed(list(zip(args[:-1:2], args[1::2], strict=True))):
        chosen = call("if", condition, value, chosen)
    return chosen


def _xor(a: Formula, b: Formula) -> Formula:
    return call("or", call("and", a, call("not", b)), call("and", call("not", a), b))


def _joined(op: str, empty: Formula) -> Callable[..., Formula]:
    return lambda *args: call(op, *args) if len(args) > 1 else args[0] if args else empty


_OPERATIONS: dict[str, Any] = {
    "plus": lambda *args: formula.total([*args]),
    "times": lambda *args: formula.product([*args]),
    "minus": lambda a, b=None: -a if b is None else a - b,
    "divide": lambda a, b: a / b,
    "power": lambda a, b: call("^", a, b),
    "root": _root,
    "ln": lambda x: call("log", x),
    "log": lambda *args: call("log", args[-1]) / call("log", args[0] if len(args) > 1 else number(10)),
    "asinh": lambda x: call("log", x + call("sqrt", call("^", x, _TWO) + ONE)),
    "acosh": lambda x: call("log", x + call("sqrt", call("^", x, _TWO) - ONE)),
    "atanh": lambda x: call("log", (ONE + x) / (ONE - x)) / _TWO,
    "sign": lambda x: _piecewise(ONE, call(">", x, ZERO), -ONE, call("<", x, ZERO), ZERO),
    "min": lambda *args: reduce(lambda a, b: call("min", a, b), args),
    "max": lambda *args: reduce(lambda a, b: call("max", a, b), args),
    "piecewise": _piecewise,
    "neq": lambda a, b: call("not", call("==", a, b)),
    "and": _joined("and", TRUE),
    "or": _joined("or", FALSE),
    "not": lambda x: call("not", x),
    "xor": lambda *args: reduce(_xor, args) if args else FALSE,
    "implies": lambda a, b: call("or", call("not", a), b),
    "delay": lambda x, lag: call("delay", x, lag),
    "rateOf": lambda x: call("rateOf", x),
    "true": lambda: TRUE,
    "false": lambda: FALSE,
    "pi": lambda: number(math.pi),
    "exponentiale": lambda: call("exp", ONE),
}


def applied(operation: str, *args: Formula) -> Formula:
    """`operation` is as MathML calls it."""
    name = operation.replace("arc", "a")
    if name in _RELATIONS:
        return applied("and", *(call(_RELATIONS[name], *pair) for pair in itertools.pairwise(args)))
    if name in _RECIPROCALS:
        return ONE / applied(_RECIPROCALS[name], *args)
    if name in _OF_RECIPROCALS and len(args) == 1:
        return applied(_OF_RECIPROCALS[name], ONE / args[0])
    if name in _OPERATIONS:
        try:
            return _OPERATIONS[name](*args)
        except (TypeError, IndexError):
            raise Uncovered(f"{operation} of {len(args)} arguments") from None
    if name in FUNCTIONS and len(args) == 1:
        return call(name, *args)
    raise Uncovered(f"the function {operation}")
