"""Taking a free time past the one that it presses on, into the next order of the times."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from transcribe.statement.calculus import gradient
from transcribe.statement.expression import Expr, compute, names_in
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy

END = "end#"  # a free final time, where it stands beside the parameters
TOGETHER = 1e-4  # of the horizon: a barrier leaves two times about this far apart


def crossings(model: Model, policy: Policy, gaps: Iterable[Expr], past: float) -> list[dict[str, float]]:
    """For each of `gaps` that is all but zero: the change of the parameters that takes it to `past`.

    A gap is an earlier time less a later one, as a share of the horizon. A change is cut short at the bounds.
    """
    unknowns = {END: model.end, **{unknown.name: unknown for unknown in model.parameters}}
    values, found = {END: policy.end, **policy.parameters}, []
    for gap in gaps:
        names = sorted(names_in([gap]))
        excess, *slopes = compute([gap, *gradient(gap, names)], values)
        moves = {name: slope for name, slope in zip(names, slopes, strict=True) if slope}
        bounds = {n: unknowns[n].upper if slope > 0 else unknowns[n].lower for n, slope in moves.items()}
        reach = np.array([slope * (bounds[name] - values[name]) for name, slope in moves.items()])
        if excess > -TOGETHER and reach.sum() > TOGETHER - excess:
            shares = np.minimum(reach, past - excess)
            shares *= min(past - excess, reach.sum()) / shares.sum()
            found.append({name: float(s / moves[name]) for name, s in zip(moves, shares, strict=True) if s})
    return found


def moved(policy: Policy, move: Mapping[str, float]) -> Policy:
    values = {name: value + move.get(name, 0) for name, value in policy.parameters.items()}
    return replace(policy, parameters=values, end=policy.end + move.get(END, 0))
