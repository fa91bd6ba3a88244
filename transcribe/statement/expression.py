"""Expressions as a graph of shared, immutable nodes that any library can evaluate."""

from __future__ import annotations

import operator
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, ClassVar
from weakref import WeakValueDictionary

import numpy as np

ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "neg": operator.neg,
}
FUNCTIONS = ("exp", "log", "sqrt", "sin", "cos", "tan", "tanh", "sinh", "cosh", "asin", "acos", "atan", "abs")
NUMPY = {name: getattr(np, name) for name in FUNCTIONS}


def _operator(op: str, reflected: bool = False) -> Callable[[Expr, Expr | float], Expr]:
    return lambda own, other: apply(op, other, own) if reflected else apply(op, own, other)


class Expr:
    """One node. Equal expressions are one object, so `is` compares them and sharing is free."""

    __slots__ = ("__weakref__", "args", "name", "op", "value")
    _nodes: ClassVar[WeakValueDictionary[tuple[Any, ...], Expr]] = WeakValueDictionary()
    _making = threading.RLock()
    op: str  # "number", "symbol", or a key of ARITHMETIC, a function or an aggregate
    args: tuple[Expr, ...]
    name: str
    value: float

    def __new__(cls, op: str, args: tuple[Expr, ...] = (), name: str = "", value: float = 0.0) -> Expr:
        key = (op, name, value, *map(id, args))
        node = cls._nodes.get(key)
        if node is None:
            node = object.__new__(cls)
            node.op, node.args, node.name, node.value = op, args, name, value
            with cls._making:  # another thread may have made it meanwhile
                node = cls._nodes.setdefault(key, node)
        return node

    @property
    def is_number(self) -> bool:
        return self.op == "number"

    __add__, __radd__ = _operator("+"), _operator("+", reflected=True)
    __sub__, __rsub__ = _operator("-"), _operator("-", reflected=True)
    __mul__, __rmul__ = _operator("*"), _operator("*", reflected=True)
    __truediv__, __rtruediv__ = _operator("/"), _operator("/", reflected=True)
    __pow__ = _operator("^")

    def __neg__(self) -> Expr:
        return apply("neg", self)


def number(value: Expr | float) -> Expr:
    return value if isinstance(value, Expr) else Expr("number", value=float(value))


def symbol(name: str) -> Expr:
    return Expr("symbol", name=name)


ZERO, ONE = number(0), number(1)


def apply(op: str, *operands: Expr | float) -> Expr:
    """The node for `op`, with numbers folded and neutral operands dropped."""
    args = tuple(map(number, operands))
    function = ARITHMETIC.get(op) or NUMPY.get(op)
    if function and all(arg.is_number for arg in args):
        with np.errstate(all="ignore"):
            return number(function(*(np.float64(arg.value) for arg in args)))
    left, right = args[0], args[-1]
    if (op in ("+", "-") and right is ZERO) or (op in ("*", "/", "^") and right is ONE):
        return left
    if (op == "+" and left is ZERO) or (op == "*" and left is ONE):
        return right
    if op == "-" and left is ZERO:
        return -right
    if (op in ("*", "/") and left is ZERO) or (op == "*" and right is ZERO):
        return ZERO
    if op == "^" and right is ZERO:
        return ONE
    if op == "neg" and left.op == "neg":
        return left.args[0]
    return Expr(op, args)


def walk(roots: Iterable[Expr]) -> tuple[Expr, ...]:
    """Every node once, operands first."""
    return _walked(tuple(roots))


@lru_cache(maxsize=4096)
def _walked(roots: tuple[Expr, ...]) -> tuple[Expr, ...]:
    done: dict[Expr, None] = {}
    stack = list(roots)[::-1]
    while stack:  # no recursion, since long sums are deep
        node = stack[-1]
        waiting = [] if node in done else [arg for arg in node.args if arg not in done]
        if waiting:
            stack.extend(reversed(waiting))
        else:
            done[stack.pop()] = None
    return tuple(done)


def names_in(roots: Iterable[Expr]) -> set[str]:
    return {node.name for node in walk(roots) if node.op == "symbol"}


def replace(roots: Sequence[Expr], changes: Mapping[Expr, Expr]) -> list[Expr]:
    new: dict[Expr, Expr] = {}
    for node in walk(roots):
        if node in changes:
            new[node] = changes[node]
        else:
            args = tuple([new[arg] for arg in node.args])
            new[node] = node if args == node.args else apply(node.op, *args)
    return [new[root] for root in roots]


def substitute(roots: Sequence[Expr], values: Mapping[str, Expr | float]) -> list[Expr]:
    return replace(roots, {symbol(name): number(value) for name, value in values.items()})


def suffixed(roots: Sequence[Expr], suffix: str, steady: Iterable[str]) -> list[Expr]:
    """As read at another time: with `suffix` on every name but the `steady` ones."""
    return substitute(roots, {name: symbol(name + suffix) for name in names_in(roots).difference(steady)})


def evaluate(
    roots: Sequence[Expr], values: Mapping[str, Any], functions: Mapping[str, Callable[..., Any]]
) -> list[Any]:
    """Evaluate in any library whose objects have operators; `functions` supplies FUNCTIONS."""
    table = {**ARITHMETIC, **functions}
    known: dict[Expr, Any] = {}
    for node in walk(roots):
        if node.args:
            known[node] = table[node.op](*[known[arg] for arg in node.args])
        else:
            known[node] = node.value if node.is_number else values[node.name]
    return [known[root] for root in roots]


def compute(roots: Sequence[Expr], values: Mapping[str, Any]) -> np.ndarray:
    """Evaluate on numbers or arrays: one row an expression, NaN where it is undefined."""
    arrays = {name: np.asarray(value, dtype=float) for name, value in values.items()}
    table = np.empty((len(roots), *np.broadcast_shapes(*{array.shape for array in arrays.values()})))
    with np.errstate(all="ignore"):
        for row, result in enumerate(evaluate(roots, arrays, NUMPY)):
            table[row] = result
    return table
