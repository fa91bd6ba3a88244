"""Policies that take a far-off value of the controls for a while, where the Hamiltonian favours it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from transcribe.statement.policy import Policy
from transcribe.statement.signal import Signal
from transcribe.statement.times import merged_times
from transcribe.verifier.cells import POINTS, Cells
from transcribe.verifier.hamiltonian import POINT, SHORTER, Wells
from transcribe.verifier.witness import NOISE

_BRIEFER = 4  # each needle than the last. One of them then gains two thirds of what the best would
_MOST_NEEDLES = 10  # of one kind: six orders of magnitude
_PERIODS = 3  # of a held control, the most promising, in which a part of the change is tried too


def needles(cells: Cells, wells: Wells) -> list[Iterator[Policy]]:
    """Series of ever briefer ones: where a change has most merit, and spread over all of it.

    A held control cannot be briefer than a period, so its series go on with ever smaller changes.
    """
    total, held = wells.gaps.sum(), wells.levers[0].control.hold is not None
    aims = min(total, 1) / _BRIEFER ** np.arange(_MOST_NEEDLES)
    aims = aims[aims > NOISE]
    order = np.argsort(-wells.merits)
    deeper = np.empty(len(order))
    deeper[order] = np.cumsum(wells.gaps[order]) - wells.gaps[order]
    gaps = np.where(wells.gaps > 0, wells.gaps, np.inf)
    deepest = np.clip((aims[:, None] - deeper) / gaps, 0, 1)
    if held:  # only whole periods
        series = [np.unique(np.ceil(deepest), axis=0)[::-1]]
    else:
        series = [deepest, aims[:, None] / total * (wells.gaps > 0)]
    found: list[Iterator[Policy]] = [(_needled(cells, wells, shares) for shares in table) for table in series]
    return found + [_lowered(cells, wells, period) for period in order[:_PERIODS] if held]


def _lowered(cells: Cells, wells: Wells, period: int) -> Iterator[Policy]:
    shares = 1.0 * (np.arange(len(wells.gaps)) == period)
    for part in SHORTER[wells.shorter[:, period]]:
        yield _needled(cells, replace(wells, changes=part * wells.changes), shares)


def _needled(cells: Cells, wells: Wells, shares: np.ndarray) -> Policy:
    """A share of each cell, around the point at which the Hamiltonian was examined, takes the new values."""
    policy, shares = cells.run.policy, shares[wells.owner]
    chosen = np.flatnonzero(shares)
    begins = (cells.edges[:-1] + cells.widths * POINTS[POINT] * (1 - shares))[chosen]
    ends = begins + (cells.widths * shares)[chosen]
    controls = dict(policy.controls)
    for lever, changes in zip(wells.levers, wells.changes, strict=True):
        control = lever.control
        values = (cells.values[control.name][:, POINT] + changes[wells.owner])[chosen]
        signal = controls[control.name]
        edges = merged_times(cells.edges[0], cells.edges[-1], signal.edges, begins, ends)
        coefficients, middles = _cut(signal, edges), (edges[:-1] + edges[1:]) / 2
        needle = np.searchsorted(begins, middles) - 1
        inside = (needle >= 0) & (middles < ends[needle])
        coefficients[inside] = values[needle[inside], None] * np.eye(1, coefficients.shape[1])
        controls[control.name] = Signal(edges, coefficients, control.lower, control.upper)
    return replace(policy, controls=controls)


def _cut(signal: Signal, edges: np.ndarray) -> np.ndarray:
    """The coefficients of the same polynomials on shorter pieces."""
    terms = signal.coefficients.shape[1]
    nodes = np.cos(np.pi * (np.arange(terms) + 0.5) / terms)
    times = (edges[:-1] + edges[1:]) / 2 + np.diff(edges) / 2 * nodes[:, None]
    return np.linalg.solve(np.vander(nodes, terms, True), Signal(signal.edges, signal.coefficients)(times)).T
