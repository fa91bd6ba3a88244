"""An imported model as plain equations: each quantity is a constant, a definition or a state."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from transcribe.errors import FieldError
from transcribe.importing.formula import Formula, Uncovered


@dataclass(frozen=True)
class Event:
    trigger: Formula
    sets: dict[str, Formula]
    delay: Formula | None
    at_start: bool  # it also happens where the trigger holds from the start
    values_from_trigger: bool


@dataclass
class Network:
    title: str
    first: dict[str, Formula | None] = field(default_factory=dict)  # of constants and states, at the start
    definitions: dict[str, Formula] = field(default_factory=dict)
    rates: dict[str, Formula] = field(default_factory=dict)
    events: dict[str, Event] = field(default_factory=dict)
    # A concentration whose compartment changes is a definition. These are its state and that compartment.
    amounts: dict[str, tuple[str, Formula]] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def __contains__(self, name: object) -> bool:
        return name in self.first or name in self.definitions

    def fresh(self, stem: str) -> str:
        while stem in self or stem in self.labels:
            stem += "_"
        return stem


def refusal(field: str, what: object, remedy: str = "Restate the model without it.") -> FieldError:
    return FieldError(field, f"has {what}, which is not covered. {remedy}")


@contextmanager
def reading(field: str) -> Iterator[None]:
    """Name the place of whatever is not covered."""
    try:
        yield
    except Uncovered as what:
        raise refusal(field, what) from None
    except RecursionError:
        raise FieldError(field, "is defined by itself, or nested too deeply. Simplify it.") from None
