"""States that can never leave zero, such as the infected where there is no first case."""

from functools import partial

from transcribe.statement.expression import ZERO, substitute
from transcribe.statement.model import Model


def _zeros(model: Model, states: list[str]) -> dict[str, float]:
    """These states, and their delayed values where the history is zero too."""
    silent = [state for state in states if model.forms.histories.get(state) is ZERO]
    delayed = [name for name, (source, _) in model.forms.delayed.items() if source in silent]
    return dict.fromkeys([*states, *delayed], 0)


def dormant_states(model: Model) -> list[str]:
    left = [state for state in model.states if state.initial is ZERO]
    while True:
        names = [state.name for state in left]
        zeros = _zeros(model, names)
        rates = substitute([state.rate for state in left], zeros)
        jumps = {pair for event in model.forms.events for pair in event.sets.items()}
        woken = {name for name, new in jumps if substitute([new], zeros)[0] is not ZERO}
        left = [s for s, rate in zip(left, rates, strict=True) if rate is ZERO and s.name not in woken]
        if len(left) == len(names):
            return names


def without_growth_from_nothing(model: Model) -> Model:
    """Zero is put for them throughout. Otherwise a solver grows an outbreak from its own rounding."""
    names = dormant_states(model)
    return model.rewritten(partial(substitute, values=_zeros(model, names))) if names else model
