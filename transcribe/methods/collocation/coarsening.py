"""Take back what travelling junctions leave behind: short intervals and high degrees that serve nothing."""

from dataclasses import replace

import numpy as np

from transcribe.methods.collocation.estimate import Estimate
from transcribe.methods.collocation.mesh import Mesh

_IDLE = 1e-4  # of an interval's share of the tolerance: twice the length then leaves room for 13 orders
_SHORT = 1 / 100  # of the horizon: a longer interval may be needed by an arc that has yet to arrive
_LOW_DEGREE = 3


def _idle(mesh: Mesh, errors: Estimate, tol: float) -> np.ndarray:
    worst = np.maximum.reduce([errors.cost, errors.carried, errors.violation, errors.states**2])
    return (worst * len(mesh) < _IDLE * tol) & (mesh.widths < _SHORT * np.ptp(mesh.edges))


def needless_edges(mesh: Mesh, errors: Estimate, tol: float, busy: np.ndarray) -> np.ndarray:
    """Every other edge between idle intervals of one shape. `busy` ones, and their neighbours, stay."""
    idle = _idle(mesh, errors, tol) & ~(busy | np.roll(busy, 1) | np.roll(busy, -1))
    between = np.flatnonzero(idle[:-1] & idle[1:] & (mesh.flat[:-1] == mesh.flat[1:]).all(axis=1))
    needless = np.zeros(len(mesh) + 1, dtype=bool)
    for edge in between + 1:
        needless[edge] = not needless[edge - 1]
    return needless


def lowered(mesh: Mesh, errors: Estimate, tol: float) -> Mesh:
    """A short interval on which every control is flat needs no high degree."""
    worst = np.maximum(errors.dynamics, errors.carried) * len(mesh)
    plain = mesh.flat.all(axis=1) & (worst < _IDLE * tol) & (mesh.widths < _SHORT * np.ptp(mesh.edges))
    return replace(mesh, degrees=np.where(plain, np.minimum(mesh.degrees, _LOW_DEGREE), mesh.degrees))
