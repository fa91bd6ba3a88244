"""An expression as text: as a problem file would state it, for a message, or in a language like it."""

from collections.abc import Callable

from transcribe.statement.expression import Expr, walk

_SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(5)
_OPERATORS = {"+": (" + ", _SUM), "-": (" - ", _SUM), "*": ("*", _PRODUCT), "/": ("/", _PRODUCT)}
_LONGEST = 60  # characters of an operand: with its definitions written out, one can fill pages


def quoted_expression(expression: Expr) -> str:
    """Fixed parameters appear as their values, and a long operand as an ellipsis."""
    return infix(expression, "{:zg}".format, str, "^", _LONGEST)


def infix(
    expression: Expr, numeral: Callable[[float], str], name: Callable[[str], str], power: str, longest: float
) -> str:
    """With only the parentheses that it needs."""
    spelled: dict[Expr, tuple[str, int]] = {}

    def within(node: Expr, rank: int) -> str:
        text, own = spelled[node]
        return "…" if len(text) > longest else text if own >= rank else f"({text})"

    for node in walk([expression]):
        if node.is_number:
            spelled[node] = numeral(node.value), _SIGN if node.value < 0 else _ATOM
        elif not node.args:
            spelled[node] = name(node.name), _ATOM
        elif node.op in _OPERATORS:
            sign, rank = _OPERATORS[node.op]
            spelled[node] = within(node.args[0], rank) + sign + within(node.args[1], rank + 1), rank
        elif node.op == "^":
            spelled[node] = within(node.args[0], _ATOM) + power + within(node.args[1], _ATOM), _POWER
        elif node.op == "neg":
            spelled[node] = f"-{within(node.args[0], _POWER)}", _SIGN
        else:
            spelled[node] = f"{node.op}({within(node.args[0], _SUM)})", _ATOM
    return spelled[expression][0]
