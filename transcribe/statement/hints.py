"""The form that works, for what people type from other languages and from papers."""

from collections.abc import Sequence

CHOICE = "Write a if condition else b, as in 0.5 if t < 30 else 0."
_STEP = "Write 1 if t >= 30 else 0. For a switch on a state, write (1 + tanh((I - 0.1)/0.01))/2."
PERIODIC = (
    "For a smooth cycle, write sin(2*pi*t/7). "
    "For days on and off, add an input such as { times = [0, 5, 7, 12], values = [1, 0, 1, 0] }. "
    "For a repeated jump, give an event every = 7."
)
_BY_NAME = {
    "ln": "Write log.",
    "sum": "Write sum(x[a] for a in age), where age is one of [sets].",
    **dict.fromkeys(("ifelse", "if_else", "if", "iif", "where", "piecewise"), CHOICE),
    **dict.fromkeys(("heaviside", "step", "unitstep", "sign"), _STEP),
    **dict.fromkeys(("mod", "fmod", "rem", "floor"), PERIODIC),
    **dict.fromkeys(("lag", "lagvalue", "past"), "Write delay(x, lag)."),
}
_LONGEST = 8  # tokens of an argument that is repeated in a hint


def for_a_call(name: str, ahead: Sequence[str], known: bool) -> str | None:
    """`ahead` are the tokens from its parenthesis on. A `known` name is one of the problem's own."""
    inner = list(ahead[1 : ahead.index(")")]) if ")" in ahead[: _LONGEST + 2] else []
    if not known or not inner or "(" in inner:
        return _BY_NAME.get(name.lower())
    if inner == ["t"]:
        return f"Write {name} alone: it is a function of t already."
    if inner[:2] == ["t", "-"]:
        lag = "".join(inner[2:])
        return f"For its value {lag} earlier, write delay({name}, {lag}). A product needs a *."
    return f"For its value at a time, write at({name}, {''.join(inner)}). A product needs a *."
