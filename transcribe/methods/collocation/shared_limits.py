"""A limit that several bang-bang controls share, such as one supply of doses for all age groups.

At each time the Hamiltonian then poses a continuous knapsack problem: all controls but one rest on a bound,
and that one, the marginal control, takes what is left. So it alone gets a polynomial. With one each, the NLP
would trade them against one another within an interval, to pass the limit between the stages.
"""

import numpy as np

from transcribe.statement.expression import names_in
from transcribe.statement.model import Constraint, Model

FLAT, CURVED = 1, 2
_INSIDE = 5e-3  # of a control's range: a barrier leaves one that rests about this far from its bound
_SINGULAR = 9  # intervals in a row. In fewer, two controls inside their ranges may be a crowd of switches


def sharers(model: Model, constraint: Constraint) -> list[int]:
    """The controls that share `constraint`. None do where it reads no state, as flat ones then meet it."""
    names, pairs = names_in([constraint.excess]), enumerate(zip(model.controls, model.affine, strict=True))
    found = [k for k, (c, affine) in pairs if affine and c.bounded and c.hold is None and c.name in names]
    moves = not names.isdisjoint(model.state_names)
    return found if len(found) > 1 and moves and not constraint.equality else []


def marginal(model: Model, shared: list[int], levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the `shared` controls' mean `levels`: the marginal one in each interval, and which are curved.

    Controls that stay inside their ranges together are on a singular arc, and are all curved.
    """
    lower, upper = np.array([(model.controls[k].lower, model.controls[k].upper) for k in shared]).T[..., None]
    room = np.minimum(levels - lower, upper - levels) / np.where(upper > lower, upper - lower, np.inf)
    inside, chosen = _in_long_runs(room > _INSIDE), room.argmax(axis=0)
    singular = inside & _in_long_runs(inside.sum(axis=0, keepdims=True) > 1)
    return np.array(shared)[chosen], singular | (chosen == np.arange(len(shared))[:, None])


def _in_long_runs(flags: np.ndarray) -> np.ndarray:
    padded = np.pad(flags, ((0, 0), (_SINGULAR - 1, _SINGULAR - 1)))
    whole = np.lib.stride_tricks.sliding_window_view(padded, _SINGULAR, axis=1).all(axis=2)
    return np.asarray(np.lib.stride_tricks.sliding_window_view(whole, _SINGULAR, axis=1).any(axis=2))
