"""States that can never leave zero, such as the infected where there is no first case."""

from collections.abc import Sequence
from functools import partial

from transcribe.statement.expression import ZERO, substitute
from transcribe.statement.model import Model, State


def staying_zero(states: Sequence[State]) -> list[str]:
    left = [state for state in states if state.initial is ZERO]
    while True:
        names = [state.name for state in left]
        rates = substitute([state.rate for state in left], dict.fromkeys(names, 0))
        left = [state for state, rate in zip(left, rates, strict=True) if rate is ZERO]
        if len(left) == len(names):
            return names


def dormant_states(model: Model) -> list[str]:
    # An event or a history may wake a state, which only the restated model shows.
    return [] if model.forms else staying_zero(model.states)


def without_growth_from_nothing(model: Model) -> Model:
    """Zero is put for them throughout. Otherwise a solver grows an outbreak from its own rounding."""
    names = dormant_states(model)
    if not names:
        return model
    return model.rewritten(partial(substitute, values=dict.fromkeys(names, 0)))
