"""The default method: L-BFGS-B on adjoint gradients."""

from typing import Any

import numpy as np
from scipy import optimize

from transcribe.methods.indirect.descent import TINY, Search, augmented_lagrangian

_PATIENCE = 12  # iterations over which progress is judged
_MEMORY = 30  # pairs of gradients: three times the usual, since a sweep costs more than the algebra
_TRIALS = 30  # in one line search: enough to come back from the wall
_RESTARTS = 5  # a fresh memory often gets past a line search that stalled
_WORTH_A_RESTART = 100  # tolerances gained since the last
_WILD = 1e3  # times the merit: so high a value would spoil the line search's interpolation
_WALL = 10  # times the merit: high enough to turn it back
_NO_LIMIT = 10**9  # the search counts its own iterations


def _bounded_lbfgs(search: Search) -> None:
    shooting, merits, latest = search.shooting, [search.merit(search.shooting.at(search.z))], {}

    def evaluate(z: np.ndarray) -> tuple[float, np.ndarray]:
        sweep = shooting.at(z)
        merit, latest["cost"] = search.merit(sweep), sweep.cost
        slope = search.slope(sweep) if np.isfinite(merit) else z * np.nan
        if not np.all(np.isfinite(slope)) or merit > merits[-1] + _WILD * (1 + abs(merits[-1])):
            # The line search cannot step back from infinity, so it is shown a steep wall instead.
            away, height = z - search.z, _WALL * (1 + abs(merits[-1]))
            return merits[-1] + height, 2 * height * away / (away @ away + TINY)
        return merit, slope

    def accept(intermediate_result: Any) -> None:
        merits.append(intermediate_result.fun)
        search.accept(intermediate_result.x, latest["cost"])
        enough = search.tol * search.reference(latest["cost"])
        if len(merits) > _PATIENCE and merits[-_PATIENCE] - merits[-1] < enough:
            raise StopIteration

    bounds = optimize.Bounds(shooting.choices.lower, shooting.choices.upper)
    options = {"maxiter": _NO_LIMIT, "maxfun": _NO_LIMIT, "ftol": 0, "gtol": 0}
    options |= {"maxcor": _MEMORY, "maxls": _TRIALS}
    for _ in range(_RESTARTS):
        before = merits[-1]
        optimize.minimize(
            evaluate, search.z, jac=True, method="L-BFGS-B", bounds=bounds, callback=accept, options=options
        )
        if not before - merits[-1] > _WORTH_A_RESTART * search.tol:
            return


def quasi_newton(search: Search) -> None:
    augmented_lagrangian(search, _bounded_lbfgs)
