"""An expression as a problem file would state it, for a message."""

from transcribe.statement.expression import Expr, walk

_SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(5)
_OPERATORS = {"+": (" + ", _SUM), "-": (" - ", _SUM), "*": ("*", _PRODUCT), "/": ("/", _PRODUCT)}
_LONGEST = 60  # characters of an operand: with its definitions written out, one can fill pages


def quoted_expression(expression: Expr) -> str:
    """Fixed parameters appear as their values, and a long operand as an ellipsis."""
    spelled: dict[Expr, tuple[str, int]] = {}

    def within(node: Expr, rank: int) -> str:
        text, own = spelled[node]
        return "…" if len(text) > _LONGEST else text if own >= rank else f"({text})"

    for node in walk([expression]):
        if node.is_number:
            spelled[node] = f"{node.value:zg}", _SIGN if node.value < 0 else _ATOM
        elif not node.args:
            spelled[node] = node.name, _ATOM
        elif node.op in _OPERATORS:
            sign, rank = _OPERATORS[node.op]
            spelled[node] = within(node.args[0], rank) + sign + within(node.args[1], rank + 1), rank
        elif node.op == "^":
            spelled[node] = f"{within(node.args[0], _ATOM)}^{within(node.args[1], _ATOM)}", _POWER
        elif node.op == "neg":
            spelled[node] = f"-{within(node.args[0], _POWER)}", _SIGN
        else:
            spelled[node] = f"{node.op}({within(node.args[0], _SUM)})", _ATOM
    return spelled[expression][0]
