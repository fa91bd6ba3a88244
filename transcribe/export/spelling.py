"""Names, numbers, expressions and a user's text as Python source. None of it is copied as code."""

import ast
import builtins
import keyword
import math
import re
import textwrap
import unicodedata
from collections.abc import Callable, Collection, Iterable

import numpy as np
from numpy.typing import ArrayLike

from transcribe.statement.expression import Expr
from transcribe.statement.names import unused
from transcribe.statement.wording import infix

WIDTH = 100


def _ascii(name: str) -> str:
    """β becomes beta, and é becomes e."""
    letters = []
    for letter in unicodedata.normalize("NFKD", name):
        words = unicodedata.name(letter, "").split()
        greek = words[:1] == ["GREEK"]
        letters.append((words[-1].title() if letter.isupper() else words[-1].lower()) if greek else letter)
    plain = re.sub(r"[^A-Za-z0-9_]", "", re.sub(r"#_?(?=.)", "_", "".join(letters)))
    return plain if plain[:1].isalpha() else f"x{plain}"


def identifiers(names: Iterable[str], reserved: Collection[str]) -> dict[str, str]:
    """A distinct Python name for each of `names`: its own, unless Python or the script has a use for that."""
    taken = {*reserved, *keyword.kwlist, *dir(builtins)}
    chosen = {}
    for name in sorted(names, key=lambda name: (name in taken or _ascii(name) != name, name)):
        chosen[name] = unused(_ascii(name), taken)
        taken.add(chosen[name])
    return chosen


def names_used(draft: str) -> set[str]:
    """Those that a problem's names would clash with, in a script that has _ for each of them."""
    used = set()
    for statement in ast.parse(draft).body:
        nodes = [*ast.walk(statement)]
        used |= {getattr(node, "asname", None) or node.name for node in nodes if hasattr(node, "name")}
        names = {node.id for node in nodes if isinstance(node, ast.Name)}
        # A function that reads none of the problem's names may use any for its own.
        used |= set() if isinstance(statement, ast.FunctionDef) and "_" not in names else names
    return used


def numeral(value: float) -> str:
    """The shortest literal that is exactly `value`."""
    if not math.isfinite(value):
        return "np.nan" if math.isnan(value) else "np.inf" if value > 0 else "-np.inf"
    if value == 0 or 1e-4 <= abs(value) < 1e5:
        return repr(float(value) + 0.0).removesuffix(".0")
    return np.format_float_scientific(value, trim="-", exp_digits=1).replace("+", "")


def listed(values: ArrayLike, indent: int = 0, last: str | None = None) -> str:
    """A list of numbers over as many lines as it needs. `last` stands in for the final one."""
    numbers = np.asarray(values, dtype=float)
    steps = np.diff(numbers)
    if len(numbers) > 8 and not np.ptp(steps):
        if not steps[0]:
            return f"[{numeral(numbers[0])}] * {len(numbers)}"
        if not (numbers % 1).any():
            whole = f"*range({numbers[0]:.0f}, {numbers[-1]:.0f}{f', {steps[0]:.0f}' * bool(steps[0] != 1)})"
            return f"[{whole}, {last or numeral(numbers[-1])}]"
    words = [*map(numeral, numbers[:-1]), last or numeral(numbers[-1])]
    text, margin = ", ".join(words), " " * (indent + 4)
    if len(text) < WIDTH - 25 - indent:
        return f"[{text}]"
    lines = textwrap.fill(
        text,
        WIDTH,
        initial_indent=margin,
        subsequent_indent=margin,
        break_on_hyphens=False,
        break_long_words=False,
    )
    return f"[\n{lines},\n{' ' * indent}]"


def source(expression: Expr, name: Callable[[str], str]) -> str:
    """`expression` in Python."""
    return infix(expression, numeral, name, "**", math.inf)


def prose(text: str) -> str:
    """A user's text, safe on one line of a comment or inside a docstring."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text[:500])
    return printable.replace("\\", "/").replace('"', "'")
