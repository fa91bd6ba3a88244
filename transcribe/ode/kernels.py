"""Expressions as CasADi graphs."""

import contextlib
import io
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from transcribe.errors import Shortage
from transcribe.ode.overhearing import overheard
from transcribe.statement.expression import FUNCTIONS, Expr, evaluate, replace, symbol, walk

LESS_MEMORY = "Free some memory, or ask for less: fewer --intervals, or a looser --tol."
_NO_MEMORY = f"CasADi ran out of memory. {LESS_MEMORY}"
_FUNCTIONS = {name: getattr(ca, "fabs" if name == "abs" else name) for name in FUNCTIONS}


def symbols(names: Sequence[str]) -> tuple[Any, dict[str, Any]]:
    """A column of CasADi symbols, and its entries by name."""
    column = ca.SX.sym("v", len(names))
    return column, {name: column[index] for index, name in enumerate(names)}


def graph(expressions: Sequence[Expr], values: dict[str, Any]) -> Any:
    return ca.vertcat(ca.SX(0, 1), *evaluate(expressions, values, _FUNCTIONS))


@lru_cache(maxsize=64)
def lifted(expressions: tuple[Expr, ...]) -> tuple[tuple[Expr, ...], dict[str, float]]:
    """The expressions with a symbol for each number, and those numbers.

    Problems that differ only in their parameters then share one graph. An exponent stays a number,
    since x^2 has a derivative at 0 and x^p has none.
    """
    nodes = walk(expressions)
    exponents = {node.args[1] for node in nodes if node.op == "^"}
    numbers = [n for n in nodes if n.is_number and n not in exponents and n.value not in (0, 1, -1)]
    changes = {node: symbol(f"number#{index}") for index, node in enumerate(numbers)}
    return tuple(replace(expressions, changes)), {new.name: old.value for old, new in changes.items()}


def call(function: Any, *arguments: np.ndarray) -> list[np.ndarray]:
    """Evaluate in place, one array row for each CasADi column. Converting would cost more than the sweep."""
    buffer, trigger = function.buffer()
    inputs = [np.ascontiguousarray(argument, dtype=float) for argument in arguments]
    outputs = [np.empty(function.size_out(index)[::-1]) for index in range(function.n_out())]
    for setter, arrays in ((buffer.set_arg, inputs), (buffer.set_res, outputs)):
        for index, array in enumerate(arrays):
            if array.size:
                setter(index, array.data)
    with quietly():
        trigger()
    return [np.full_like(each, np.nan) for each in outputs] if buffer.ret() else outputs


@contextlib.contextmanager
def minding_memory() -> Iterator[None]:
    """CasADi raises a failed allocation as it does any other failure, which callers put down to the model."""
    try:
        yield
    except RuntimeError as error:
        if "bad_alloc" in str(error):
            raise Shortage(_NO_MEMORY) from None
        raise


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Hide CasADi's own reports of a failure that the caller handles. Ctrl-C and a Shortage get through."""
    heard = io.StringIO()
    try:
        with overheard(heard, "stderr"):
            yield
    except (RuntimeError, SystemError) as error:
        _raise_if_hidden(f"{error}{error.__cause__!r}{heard.getvalue()}")
        raise
    _raise_if_hidden(heard.getvalue())


def _raise_if_hidden(report: str) -> None:
    if "KeyboardInterrupt" in report:
        raise KeyboardInterrupt from None
    if "bad_alloc" in report:
        raise Shortage(_NO_MEMORY) from None
