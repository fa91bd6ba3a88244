"""A prior is one more observation, of a parameter itself or of its logarithm."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from transcribe.statement.expression import Expr, apply


@dataclass(frozen=True)
class Prior:
    centre: float  # the mean, or with `log` the median
    deviation: float
    log: bool = False


def penalty(value: Expr, centre: Expr | float, deviation: Expr | float, log: bool) -> Expr:
    return ((apply("log", value / centre) if log else value - centre) / deviation) ** 2 / 2


def residuals(priors: Sequence[Prior | None], values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each one's residual and its slope, which are 0 where there is no prior."""
    found = np.zeros((2, len(priors)))
    for k, (prior, value) in enumerate(zip(priors, values, strict=True)):
        if prior:
            pair = (np.log(value / prior.centre), 1 / value) if prior.log else (value - prior.centre, 1)
            found[:, k] = np.array(pair) / prior.deviation
    return found[0], found[1]
