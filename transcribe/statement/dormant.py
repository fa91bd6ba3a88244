"""States that can never leave zero, such as the infected where there is no first case."""

from functools import partial

from transcribe.statement.expression import ZERO, substitute
from transcribe.statement.model import Model


def _zeros(model: Model, states: list[str]) -> dict[str, float]:
    """These states, and their delayed values where the history is zero too."""
    forms = model.forms
    delayed = [
        n for n, (source, _) in forms.delayed.items() if source in states and forms.histories[source] is ZERO
    ]
    return dict.fromkeys([*states, *delayed], 0)


def dormant_states(model: Model) -> list[str]:
    left = [state for state in model.states if state.initial is ZERO]
    while True:
        names = [state.name for state in left]
        zeros = _zeros(model, names)
        rates = substitute([state.rate for state in left], zeros)
        jumps = {pair for event in model.forms.events for pair in event.sets.items()}
        woken = {name for name, new in jumps if substitute([new], zeros)[0] is not ZERO}
        left = [
            state for state, rate in zip(left, rates, strict=True) if rate is ZERO and state.name not in woken
        ]
        if len(left) == len(names):
            return names


def without_growth_from_nothing(model: Model) -> Model:
    """Zero is put for them throughout. Otherwise a solver grows an outbreak from its own rounding."""
    names = dormant_states(model)
    return model.rewritten(partial(substitute, values=_zeros(model, names))) if names else model
