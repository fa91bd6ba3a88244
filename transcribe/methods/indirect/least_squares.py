"""Gauss-Newton and Levenberg-Marquardt on the tangent model, inside the parameters' bounds."""

from functools import partial

import numpy as np
from scipy import optimize

from transcribe.methods.indirect.curvature import Chain, Tangent
from transcribe.methods.indirect.descent import Search, augmented_lagrangian
from transcribe.ode.scales import least_misfit
from transcribe.statement import priors

_FIRST_DAMPING = 1e-2  # of columns of length one: the first step is nearly Gauss-Newton's
_LEAST_DAMPING = 1e-14  # keeps a matrix of deficient rank solvable
_RAISE, _LOWER = 4, 5  # the damping's factors, unequal so that it cannot cycle
_TRIES = 40  # by then the step is lost in rounding
_WEAKEST_COLUMN = 1e-6  # of the strongest: a parameter that the data hardly see must not leap
_LEAST_NORM = 1e-150  # its square is still a number
_EXACT = 1e-14  # the linear subproblem is solved to rounding


def _linearised(search: Search, tangent: Tangent) -> tuple[np.ndarray, np.ndarray]:
    """(A, r) such that ½|r + Aδ|² models the merit: the data, the priors and the pressed constraints."""
    shooting, sweep = search.shooting, tangent.sweep
    free = [unknown for unknown in shooting.model.parameters if unknown.free]
    root, scale = np.sqrt(shooting.size), shooting.choices.scale
    off, pull = priors.residuals([unknown.prior for unknown in free], search.z * scale)
    rows, residuals = [np.diag(scale * pull) / root], [off / root]
    for series in shooting.model.series:
        probes = [shooting.observing(series, each) for each in (series.expression, series.spread)]
        values, slopes = [each.values(sweep.record) for each in probes], np.split(tangent.jacobian(probes), 2)
        _, *parts = series.noise.scored(values[0], values[1], series.columns)
        rows += [weights[:, None] * each / root for (_, weights), each in zip(parts, slopes, strict=True)]
        residuals += [misses / root for misses, _ in parts]
    if search.penalty:
        shifted = search.shifted(sweep)
        pressed = shooting.equality | (shifted > 0)
        rows.append(np.sqrt(search.penalty) * tangent.jacobian()[shooting.constraints][pressed])
        residuals.append(shifted[pressed] / np.sqrt(search.penalty))
    return np.vstack(rows), np.concatenate(residuals)


def _iterate(search: Search, damped: bool) -> None:
    choices, sweep = search.shooting.choices, search.shooting.at(search.z)
    merit, damping = search.merit(sweep), _FIRST_DAMPING if damped else _LEAST_DAMPING
    chain = Chain(sweep, curved=False)
    while np.isfinite(merit):
        matrix, residuals = _linearised(search, Tangent(chain, sweep))
        norms = np.linalg.norm(matrix, axis=0)
        norms = np.maximum(norms, _WEAKEST_COLUMN * norms.max() + _LEAST_NORM)
        room = ((choices.lower - search.z) * norms, (choices.upper - search.z) * norms)
        length = 1.0
        for _ in range(_TRIES):
            stacked = np.vstack([matrix / norms, np.sqrt(damping) * np.eye(len(norms))])
            wanted = np.append(-residuals, 0 * norms)
            step = optimize.lsq_linear(stacked, wanted, room, method="bvls", tol=_EXACT).x / norms
            z = search.clipped(search.z + length * step)
            sweep = search.shooting.at(z)
            if search.merit(sweep) < merit:
                break
            # Levenberg-Marquardt turns the step towards the gradient; Gauss-Newton only shortens it.
            damping, length = (damping * _RAISE, length) if damped else (damping, length / 2)
        else:
            return
        change, merit = merit - search.merit(sweep), search.merit(sweep)
        damping = max(damping / _LOWER, _LEAST_DAMPING)
        search.accept(z, sweep.cost)
        if change < search.tol * max(abs(merit), least_misfit(search.shooting.model) / search.shooting.size):
            return


def gauss_newton(search: Search) -> None:
    augmented_lagrangian(search, partial(_iterate, damped=False))


def levenberg_marquardt(search: Search) -> None:
    augmented_lagrangian(search, partial(_iterate, damped=True))
