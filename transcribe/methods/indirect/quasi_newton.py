"""The default method: L-BFGS-B on adjoint gradients, and sequential quadratic steps for constraints."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import optimize

from transcribe.methods.indirect.descent import Search, augmented_lagrangian
from transcribe.methods.indirect.shooting import Sweep

_DENSE_LIMIT = 600  # variables up to which a dense quadratic subproblem is affordable
_PATIENCE = 12  # iterations over which progress is judged


def bounded_lbfgs(search: Search) -> None:
    shooting, merits, latest = search.shooting, [search.merit(search.shooting.at(search.z))], {}

    def evaluated(z: np.ndarray) -> tuple[float, np.ndarray]:
        sweep = shooting.at(z)
        merit, latest["cost"] = search.merit(sweep), sweep.cost
        slope = search.slope(sweep) if np.isfinite(merit) else z * np.nan
        if not np.all(np.isfinite(slope)) or merit > merits[-1] + 1e3 * (1 + abs(merits[-1])):
            # The line search cannot step back from infinity, so it is shown a steep wall instead.
            away, height = z - search.z, 10 * (1 + abs(merits[-1]))
            return merits[-1] + height, 2 * height * away / (away @ away + 1e-300)
        return merit, slope

    def accepted(intermediate_result: Any) -> None:
        merits.append(intermediate_result.fun)
        search.accept(intermediate_result.x, latest["cost"])
        if len(merits) > _PATIENCE and merits[-_PATIENCE] - merits[-1] < search.tol * _reference(
            search, latest["cost"]
        ):
            raise StopIteration

    bounds = optimize.Bounds(shooting.choices.lower, shooting.choices.upper)
    options = {"maxiter": 10**9, "maxfun": 10**9, "ftol": 0, "gtol": 0, "maxcor": 30, "maxls": 30}
    for _ in range(5):  # a fresh memory often gets past a line search that stalled
        before = merits[-1]
        optimize.minimize(
            evaluated,
            search.z,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            callback=accepted,
            options=options,
        )
        if not before - merits[-1] > 100 * search.tol:
            return


def _reference(search: Search, cost: float) -> float:
    """The cost as a share of its first size: a poor guess must not loosen the tolerance."""
    return float(np.clip(abs(cost) / search.shooting.size, 1e-6, 1))


def _sequential_quadratic(search: Search) -> bool:
    shooting = search.shooting
    inequality = ~shooting.equality

    @lru_cache(maxsize=2)
    def sweep(point: bytes) -> Sweep:
        return shooting.at(np.frombuffer(point))

    @lru_cache(maxsize=1)
    def jacobian(point: bytes) -> np.ndarray:
        return np.nan_to_num(sweep(point).jacobian()[shooting.constraints])

    def constraint(kind: str, rows: np.ndarray) -> dict[str, Any]:
        return {
            "type": kind,
            "fun": lambda z: -np.nan_to_num(sweep(z.tobytes()).excess[rows], nan=1e10, posinf=1e10),
            "jac": lambda z: -jacobian(z.tobytes())[rows],
        }

    watched = inequality & (shooting.at(search.z).excess > -0.05)
    while True:  # constraints that are far from binding join only if they come to be broken
        groups = [(kind, rows) for kind, rows in (("eq", shooting.equality), ("ineq", watched)) if rows.any()]
        found = optimize.minimize(
            lambda z: np.nan_to_num(sweep(z.tobytes()).cost / shooting.size, nan=1e10, posinf=1e10),
            search.z,
            jac=lambda z: np.nan_to_num(sweep(z.tobytes()).backward()[0] / shooting.size),
            method="SLSQP",
            bounds=optimize.Bounds(shooting.choices.lower, shooting.choices.upper),
            constraints=[constraint(*group) for group in groups],
            callback=lambda z: search.accept(z, sweep(z.tobytes()).cost),
            options={"maxiter": 300, "ftol": search.tol},
        )
        search.z = search.clipped(found.x)
        last = shooting.at(search.z)
        if not np.any(inequality & ~watched & (last.excess > 0)):
            break
        watched |= inequality & (last.excess > -0.2)
    if not search.violation(last) <= 100 * search.tol:
        return False
    search.multipliers = np.zeros(len(inequality))
    search.multipliers[np.concatenate([np.empty(0, int), *(np.flatnonzero(rows) for _, rows in groups)])] = (
        found.multipliers
    )
    return True


def quasi_newton(search: Search) -> None:
    if len(search.multipliers) and len(search.z) <= _DENSE_LIMIT:
        if search.violation(search.shooting.at(search.z)) > 0.05:  # far out, linearised constraints mislead
            tol, search.tol = search.tol, 1e-4
            augmented_lagrangian(search, bounded_lbfgs, 1e-2)
            search.tol = tol
        z = search.z
        if _sequential_quadratic(search):
            search.penalty = 0.0
            return
        search.z = z
    augmented_lagrangian(search, bounded_lbfgs, 100 * search.tol)
