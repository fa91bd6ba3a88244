"""What a screening found."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Minimum:
    objective: float
    parameters: Mapping[str, float]
    starts: int
    converged: bool = True


@dataclass(frozen=True)
class Screening:
    minima: tuple[Minimum, ...]  # the lowest first
    reached: tuple[float, ...]  # the objective at which each start ended, rising. Dropped ones have none
    starts: int
    unit: float  # about 1 where the noise is as stated: what a rise of χ² is measured in
    grains: Mapping[str, float]  # each parameter's standard error, were the others known
    seconds: float
