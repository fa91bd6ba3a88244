"""States that can never leave zero, such as the infected where there is no first case."""

from functools import partial

from transcribe.statement.expression import ZERO, substitute
from transcribe.statement.model import Model


def dormant_states(model: Model) -> list[str]:
    # An event or a history may wake a state, which only the restated model shows.
    names = [state.name for state in model.states if state.initial is ZERO and not model.forms]
    while names:
        rates = dict(zip(model.state_names, substitute(model.rates, dict.fromkeys(names, 0)), strict=True))
        still = [name for name in names if rates[name] is ZERO]
        if still == names:
            break
        names = still
    return names


def without_growth_from_nothing(model: Model) -> Model:
    """Zero is put for them throughout. Otherwise a solver grows an outbreak from its own rounding."""
    names = dormant_states(model)
    if not names:
        return model
    return model.rewritten(partial(substitute, values=dict.fromkeys(names, 0)))
