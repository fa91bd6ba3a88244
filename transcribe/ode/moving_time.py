"""Inputs at points whose time a solver can move."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from transcribe.statement.expression import Expr, substitute, symbol
from transcribe.statement.model import Model


def following_time(model: Model, expressions: Sequence[Expr]) -> list[Expr]:
    """The expressions for points whose time can move: each input goes on along its slope."""
    moved = symbol("t") - symbol("t@was")
    return substitute(expressions, {name: symbol(name) + symbol(f"{name}'") * moved for name in model.inputs})


def input_data(model: Model, times: ArrayLike, near: ArrayLike | None = None) -> dict[str, Any]:
    """What `following_time` needs, and `t` itself."""
    slopes = {f"{name}'": signal.slope(times, near) for name, signal in model.inputs.items()}
    return {"t": times, "t@was": times, **model.inputs_at(times, near), **slopes}
