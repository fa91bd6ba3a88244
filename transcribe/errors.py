"""The errors that a user can act on."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the file, the field and a remedy."""


class FieldError(InputError):
    """Bad input, raised where the field is known and the file is not."""

    def __init__(self, field: str, cause: str) -> None:
        super().__init__(field, cause)
        self.field, self.cause = field, cause

    def __str__(self) -> str:
        return f"{self.field}: {self.cause}"


class Shortage(Exception):
    """The machine lacks disk or memory, which says nothing of the problem. The message has a remedy."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    choices = list(known)
    folded = {choice.lower(): choice for choice in choices}
    near = get_close_matches(name.lower()[:100], folded, n=1, cutoff=0.5)
    if near:
        return f"Did you mean '{folded[near[0]]}'?"
    if not choices:
        return "There is none to choose from."
    return f"Choose from: {', '.join(choices[:20])}{', …' if len(choices) > 20 else ''}."


def quoted(value: object) -> str:
    """A user's value, short and on one line, for a message."""
    text = repr(value)
    return text if len(text) <= 70 else text[:67] + "..."
