"""An imported model as plain equations: each quantity is a constant, a definition or a state."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

from transcribe.errors import FieldError
from transcribe.importing.formula import ONE, Formula, Uncovered


@dataclass(frozen=True)
class Event:
    trigger: Formula
    sets: dict[str, Formula]  # as SBML states them: of a species, and not of its amount
    delay: Formula
    at_start: bool  # it also happens where the trigger holds from the start
    values_from_trigger: bool
    persistent: bool  # it happens even where the trigger fails during the delay


@dataclass
class Network:
    title: str
    first: dict[str, Formula | None] = field(default_factory=dict)  # of constants and states, at the start
    definitions: dict[str, Formula] = field(default_factory=dict)
    rates: dict[str, Formula] = field(default_factory=dict)
    events: dict[str, Event] = field(default_factory=dict)
    # A concentration whose compartment changes is a definition. These are its state and that compartment.
    amounts: dict[str, tuple[str, Formula]] = field(default_factory=dict)
    # A concentration with a rate rule stays a state. This is its compartment.
    volumes: dict[str, Formula] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def __contains__(self, name: object) -> bool:
        return name in self.first or name in self.definitions

    def fresh(self, stem: str) -> str:
        while stem in self or stem in self.labels:
            stem += "_"
        return stem

    def on_states(self, values: Mapping[str, Formula]) -> dict[str, Formula]:
        """A value for a concentration whose compartment changes becomes one for its amount."""
        found = {}
        for name, value in values.items():
            state, volume = self.amounts.get(name, (name, ONE))
            found[state] = value * volume
        return found


def refusal(field: str, what: object, remedy: str = "Restate the model without it.") -> FieldError:
    return FieldError(field, f"has {what}, which is not covered. {remedy}")


@contextmanager
def reading(field: str) -> Iterator[None]:
    """Name the place of whatever is not covered."""
    try:
        yield
    except Uncovered as error:
        raise refusal(field, *error.args) from None
    except RecursionError:
        raise FieldError(field, "is defined by itself, or nested too deeply. Simplify it.") from None
