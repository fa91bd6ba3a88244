"""A free final time that can cross an input's date or the end of a hold."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from transcribe.statement.model import Model

_PAST_DATE = 1e-7  # of a window: an end on its first date would leave the last stretch no length


@dataclass(frozen=True)
class FinalTimeSettings:
    """How the windows between dates are sampled."""

    sampled: int = 7  # in each round, a coarse solve each: three rounds then cover a year of weeks
    horizons: int = 10  # times the guess: how far a final time without a max is searched


SETTINGS = FinalTimeSettings()


def best_window(model: Model, cost: Callable[[Model], float]) -> Model:
    """The model with its final time kept between the two neighbouring dates where `cost` is least.

    The problem is smooth in the final time only between dates, so a solver cannot cross one by itself.
    """
    end = model.end
    farthest = max([model.start + SETTINGS.horizons * (end.guess - model.start), *model.dates]) + 1
    last = end.upper if np.isfinite(end.upper) else farthest
    dates = model.breaks(last)[1:-1] if end.free else np.empty(0)
    edges = [end.lower, *dates[dates >= end.lower], end.upper]
    if len(edges) == 2:
        return model

    def window(index: int) -> Model:
        lower, upper = edges[index], edges[index + 1]
        span = min(upper, last) - lower
        narrowed = replace(end, guess=lower + span / 2, lower=lower + _PAST_DATE * span, upper=upper)
        return replace(model, end=narrowed)

    costs: dict[int, float] = {}
    low, high = 0, len(edges) - 2
    while True:  # sample the windows, then close in on the best
        sampled = sorted({*np.linspace(low, high, SETTINGS.sampled).round().astype(int).tolist()})
        costs |= {index: cost(window(index)) for index in sampled if index not in costs}
        best = min(costs, key=lambda index: (costs[index], -index))
        if high - low < SETTINGS.sampled:
            return window(best)
        stride = int(np.ceil((high - low) / (SETTINGS.sampled - 1)))
        low, high = max(low, best - stride + 1), min(high, best + stride - 1)
