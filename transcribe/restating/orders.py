"""Taking a free time past the one that it presses on, into the next order of the times."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from transcribe.restating.clock import END
from transcribe.statement.calculus import gradient
from transcribe.statement.expression import compute, names_in
from transcribe.statement.model import Constraint, Kind, Model
from transcribe.statement.policy import Policy

_TOGETHER = 1e-4  # of the horizon: a barrier leaves two times about this far apart


def orders(core: Model) -> list[Constraint]:
    return [constraint for constraint in core.terminal if constraint.kind is Kind.ORDER]


def crossings(core: Model, values: Mapping[str, float], past: float) -> list[dict[str, float]]:
    """For each pair of times that are together: the change of the parameters that takes one `past` the other.

    `past` is a share of the horizon. It is cut short at the parameters' bounds.
    """
    unknowns, found = {unknown.name: unknown for unknown in core.parameters}, []
    for constraint in orders(core):
        names = sorted(names_in([constraint.excess]))
        excess, *slopes = compute([constraint.excess, *gradient(constraint.excess, names)], values)
        reach = np.array(
            [
                slope * ((unknowns[name].upper if slope > 0 else unknowns[name].lower) - values[name])
                if slope
                else 0.0
                for name, slope in zip(names, slopes, strict=True)
            ]
        )
        if excess > -_TOGETHER and reach.sum() > _TOGETHER - excess:
            shares = np.minimum(reach, past - excess)
            shares *= min(past - excess, reach.sum()) / shares.sum()
            found.append(
                {n: float(s / slope) for n, s, slope in zip(names, shares, slopes, strict=True) if s}
            )
    return found


def moved(policy: Policy, move: Mapping[str, float]) -> Policy:
    values = {name: value + move.get(name, 0) for name, value in policy.parameters.items()}
    return replace(policy, parameters=values, end=policy.end + move.get(END, 0))
