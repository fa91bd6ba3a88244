"""Newton's systems by Riccati's recursion on dense blocks, with partial condensing.

A block is a run of cells with up to half as many inputs as there are states. Its unknowns follow from its own
inputs and from the earlier unknowns that are still read, so it condenses to a small dense matrix in these.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dtrtrs

from transcribe.verifier.kkt import Dynamics, Minimiser, NotConvex

_NARROW = 160  # coordinates of a block, up to which dense algebra is quickest whatever the model's sparsity
_FILLED = 3  # times the states that are coupled: a sparse factorisation fills in about so many anyway
_MOST_ENTRIES = 5e7  # of the basis, which is held about three times over


@dataclass(frozen=True, eq=False)
class _Block:
    carried: int  # its first coordinates are earlier unknowns, and the rest are its inputs
    inputs: np.ndarray
    span: slice  # of the stacked unknowns: those carried, and then its own
    basis: np.ndarray  # each of those, in its coordinates
    onward: np.ndarray  # the next block's carried unknowns, likewise
    rows: np.ndarray  # the programme's rows that end in it
    slopes: np.ndarray  # and those, in its coordinates


def _last_blocks(matrix: sparse.csr_array, blocks: np.ndarray) -> np.ndarray:
    """For each row, the last block in which it has an entry."""
    last = np.zeros(matrix.shape[0], dtype=int)
    np.maximum.at(last, matrix.tocoo().row, blocks[matrix.indices])
    return last


def _blocks_of(dynamics: Dynamics) -> np.ndarray:
    """Each unknown's block."""
    _, parts = np.unique(np.floor(dynamics.moments), return_inverse=True)
    owners, held = [0], 0
    for count in np.bincount(parts[: dynamics.inputs], minlength=parts.max() + 1).tolist():
        full = 2 * (held + count) > dynamics.states and held and count
        owners.append(owners[-1] + bool(full))
        held = count if full else held + count
    return np.array(owners[1:])[parts]


class Riccati:
    """`pattern` has an entry wherever the curvature may have one."""

    def __init__(self, dynamics: Dynamics, rows: sparse.csr_array, pattern: sparse.csr_array) -> None:
        self._dynamics, self._rows, self._owners = dynamics, rows, (owners := _blocks_of(dynamics))
        self._row_owners, last = _last_blocks(rows, owners), np.maximum(owners, _last_blocks(pattern, owners))
        for matrix, readers in ((rows, self._row_owners), (dynamics.equations, owners[dynamics.inputs :])):
            np.maximum.at(last, matrix.indices, readers[matrix.tocoo().row])
        # An unknown is stacked once for each block from its own to the last that reads it.
        counts = last - owners + 1
        self._firsts = np.cumsum(counts) - counts - owners
        unknowns = np.repeat(np.arange(len(owners)), counts)
        blocks = np.arange(len(unknowns)) - self._firsts[unknowns]
        own = blocks == owners[unknowns]
        order = np.lexsort((own, blocks))
        self._places, self._unknowns, self._own = np.argsort(order), unknowns[order], own[order]
        self._ends = np.append(0, np.cumsum(np.bincount(blocks)))
        self._free = ~self._own | (self._unknowns < dynamics.inputs)
        self._widths = np.add.reduceat(self._free.astype(int), self._ends[:-1])
        self._curvature, self._hessians = None, list[np.ndarray]()

    def suits(self, coupled: int) -> bool:
        """Whether it beats a sparse factorisation, where groups of `coupled` states read one another."""
        width = int(self._widths.max())
        fits = width * len(self._unknowns) <= _MOST_ENTRIES
        return width <= _NARROW or (width <= _FILLED * coupled and fits)

    def _place(self, unknowns: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        return self._places[self._firsts[unknowns] + blocks]

    @cached_property
    def _blocks(self) -> list[_Block]:
        dynamics, owners, ends, size = self._dynamics, self._owners, self._ends, len(self._unknowns)
        inputs, width = dynamics.inputs, int(self._widths.max())
        columns = np.arange(size) - np.repeat(ends[:-1], np.diff(ends))
        # Cut apart, with their coordinates as common inputs, the blocks are all followed in one sweep.
        onward = dynamics.onward.tocoo()
        places = self._place(onward.col, owners[inputs + onward.row])
        sources = np.where(self._free[places], columns[places], width + onward.col - inputs)
        shape = onward.shape[0], width + onward.shape[0]
        cut = sparse.csr_array((onward.data, (onward.row, sources)), shape=shape)
        apart = Dynamics(cut, np.append(np.zeros(width), dynamics.moments[inputs:]), dynamics.states)
        stack = np.where(self._free, columns, width + self._unknowns - inputs)
        self._basis = basis = apart.followed(np.eye(width))[stack]
        rows = self._rows.tocoo()
        places = self._place(rows.col, self._row_owners[rows.row])
        stacked = sparse.csr_array((rows.data, (rows.row, places)), shape=(rows.shape[0], size))
        order = np.argsort(self._row_owners, kind="stable")
        cuts = np.searchsorted(self._row_owners[order], np.arange(len(ends)))
        slopes, carried = stacked[order] @ basis, np.add.reduceat(~self._own * 1, ends[:-1]).tolist()
        found = []
        for k, (count, later) in enumerate(zip(self._widths, [*carried[1:], 0], strict=True)):
            span, own = slice(ends[k], ends[k + 1]), slice(cuts[k], cuts[k + 1])
            passed = self._place(self._unknowns[span.stop : span.stop + later], np.array(k))
            chosen = self._unknowns[span][carried[k] : count]
            parts = basis[span, :count], basis[passed, :count], order[own], slopes[own, :count]
            found.append(_Block(carried[k], chosen, span, *parts))
        return found

    def _condense(self, curvature: Any) -> None:
        each, size, blocks = curvature.tocoo(), len(self._unknowns), self._blocks
        owners = np.maximum(self._owners[each.row], self._owners[each.col])
        index = self._place(each.row, owners), self._place(each.col, owners)
        bent = sparse.csr_array((each.data, index), shape=(size, size)) @ self._basis
        self._hessians = [b.basis.T @ bent[b.span, : b.basis.shape[1]] for b in blocks]
        self._curvature = curvature

    def factorised(self, curvature: Any, stiffness: np.ndarray, damping: np.ndarray) -> Minimiser:
        """Of curvature + Σ stiffness × rowᵀ row + damping."""
        if curvature is not self._curvature:
            self._condense(curvature)
        factors, to_go = [], np.empty((0, 0))
        for block, hessian in zip(self._blocks[::-1], self._hessians[::-1], strict=True):
            whole = hessian + block.onward.T @ (to_go @ block.onward)
            whole += block.slopes.T @ (stiffness[block.rows, None] * block.slopes)
            old = block.carried
            root, failed = dpotrf(whole[old:, old:] + np.diag(damping[block.inputs]), lower=True)
            if failed:
                raise NotConvex
            gain = dtrtrs(root, whole[old:, :old], lower=True)[0] if old else whole[old:, :old]
            to_go = whole[:old, :old] - gain.T @ gain
            to_go = (to_go + to_go.T) / 2
            factors.append((block, root, gain))

        def minimiser(slopes: np.ndarray) -> np.ndarray:
            stacked, costates, pulls = slopes[self._unknowns] * self._own, np.empty(0), []
            for block, root, gain in factors:
                slope = stacked[block.span] @ block.basis + costates @ block.onward
                pulls.append(dtrtrs(root, slope[block.carried :], lower=True)[0])
                costates = slope[: block.carried] - pulls[-1] @ gain
            carried = np.empty(0)
            for (block, root, gain), pull in zip(factors[::-1], pulls[::-1], strict=True):
                chosen = np.append(carried, -dtrtrs(root, pull + gain @ carried, lower=True, trans=1)[0])
                stacked[block.span], carried = block.basis @ chosen, block.onward @ chosen
            moves = np.empty(len(slopes))
            moves[self._unknowns] = stacked
            return moves

        return minimiser
