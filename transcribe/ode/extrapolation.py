"""A quick way through many short segments of a smooth model: one step of high order across each.

Starting a library's integrator costs more than a short segment does. So all steps are taken in one sweep,
those whose error is too large are cut, and the sweep is repeated.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from transcribe.ode.kernels import call
from transcribe.statement.times import owners_and_ranks

_SUBSTEPS = (2, 4, 6, 8)  # of the midpoint rule, extrapolated to order 8. The error is that of order 6
_LONG, _SHORT = 128, 16  # steps in the two compiled sweeps, which together serve any number of them
_FIRST_STEPS = 32  # over the horizon: one long step would only overflow
_FEWEST = 12  # at first, between two events: they cost less than a further sweep would
_SWEEPS = 10  # enough to close in on a kink
_MOST_PARTS = 12  # that a step is cut into, since a large error says little about its size
_MARGIN = 1.3  # on the number of parts, so that most pass at once
_BLIND_PARTS = 4  # after an overflow, which leaves no estimate
_MOST_ADDED = 5000  # steps: a model that needs more is stiff, or better served by a step-size controller


def sweep(rates: Any, drive: Any) -> Callable[[int], Any]:
    """So many steps in a row. Across each, progress runs from 0 to 1, and it has a row of data.

    `rates` takes the state, and what `drive` gives for the progress and the row.
    """
    state, row = rates.sx_in(0), drive.sx_in(1)
    given = cache(lambda progress: drive(progress, row))  # the levels share many of their times
    first, table = rates(state, given(0)), []
    for level, count in enumerate(_SUBSTEPS):
        before, rise = 0 * state, first / count  # rises, since whole states would round the error away
        for k in range(1, count + 1):
            earlier, before, rise = before, rise, before + 2 / count * rates(state + rise, given(k / count))
        table.append((earlier + 2 * before + rise) / 4)  # Gragg's smoothing, which also sees the step's end
        for k in range(level - 1, -1, -1):
            table[k] = table[k + 1] + (table[k + 1] - table[k]) / ((count / _SUBSTEPS[k]) ** 2 - 1)
    step = ca.Function("step", [state, row], [ca.densify(state + table[0]), ca.densify(table[0] - table[1])])
    return cache(lambda count: step.mapaccum("sweep", count, {"base": -1}))


def swept(
    steps: Any, first: np.ndarray, table: np.ndarray, horizon: float, tolerance: float, floor: float
) -> np.ndarray | None:
    """The states at the start and after each column of `table`, whose first rows are its start and width.

    None where the tolerance was not reached.
    """
    rows, owner = table.T, np.arange(table.shape[1])
    parts = np.ceil(table[1] * max(_FIRST_STEPS / horizon, _FEWEST / table[1].sum())).astype(int)
    for _ in range(_SWEEPS):
        if parts.sum() > 2 * table.shape[1] + _MOST_ADDED:
            break
        whole, rank = owners_and_ranks(parts)
        rows, owner = rows[whole], owner[whole]
        rows[:, 1] /= parts[whole]
        rows[:, 0] += rank * rows[:, 1]
        path, errors = _taken(steps, first, rows)
        with np.errstate(all="ignore"):
            sizes = np.maximum(np.abs(path[:-1]), np.abs(path[1:]))
            excess = (np.abs(errors) / (tolerance * sizes + floor)).max(axis=1)
        if np.all(excess <= 1) and np.isfinite(path).all():
            return path[np.searchsorted(owner, np.arange(table.shape[1] + 1))].T
        wanted = np.minimum(np.ceil(_MARGIN * excess ** (1 / (2 * len(_SUBSTEPS) - 1))), _MOST_PARTS)
        # A step that fails alone holds a kink, where the error falls only as the square of the width.
        failed = np.pad(excess > 1, 1)
        wanted[~failed[:-2] & ~failed[2:]] = _MOST_PARTS
        parts = np.where(excess <= 1, 1, np.nan_to_num(wanted, nan=_BLIND_PARTS)).astype(int)
        parts[np.isnan(excess)] = _BLIND_PARTS
    return None


def _taken(steps: Any, first: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    padded = rows[np.minimum(np.arange(len(rows) + -len(rows) % _SHORT), len(rows) - 1)]
    path, errors = [first[None]], []
    while len(padded):
        count = _LONG if len(padded) >= _LONG else _SHORT
        states, error = call(steps(count), path[-1][-1], padded[:count])
        path.append(states)
        errors.append(error)
        padded = padded[count:]
    return np.vstack(path)[: len(rows) + 1], np.vstack(errors)[: len(rows)]
