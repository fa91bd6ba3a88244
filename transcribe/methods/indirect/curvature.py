"""Exact first and second derivatives in z, from the tangent model and the costates.

A cell's steps depend on the state that enters it and on a few entries of z. All the work that grows with
the steps is done in those few terms, and only the cells are chained into a dense matrix.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from transcribe.methods.indirect.equations import carried_names
from transcribe.methods.indirect.probe import Probe
from transcribe.methods.indirect.shooting import Shooting, Sweep
from transcribe.ode.kernels import call

_MOST_ENTRIES = 10_000_000  # of one dense array: some 2000 unknowns, at half a second an iteration


def _first_steps(shooting: Shooting) -> np.ndarray:
    """Of each cell. A delayed state is read from any step, so each must then be a cell of its own."""
    if shooting.nodes.shape[1] > len(carried_names(shooting.model)):
        return np.arange(shooting.choices.count)
    return np.append(0, shooting.schedule.timed[shooting.first_steps[1:]])


def affordable(shooting: Shooting) -> bool:
    choices, carried = shooting.choices, shooting.nodes.shape[1]
    chained = (len(_first_steps(shooting)) * carried + len(choices.start)) * len(choices.start)
    return max(chained, choices.count * (carried + choices.width) ** 2) <= _MOST_ENTRIES


class Chain:
    """Which terms each cell depends on. The terms are every cell's entering state, z, and one for padding."""

    def __init__(self, sweep: Sweep, curved: bool = True) -> None:
        """With `curved`, its steps give their second derivatives too."""
        self.curved = curved
        shooting, choices = sweep.shooting, sweep.shooting.choices
        self.carried = carried = sweep.states.shape[1]
        self.first = _first_steps(shooting)
        self.lengths = np.diff(self.first, append=choices.count)
        cells, free = len(self.first), len(choices.start)
        self.owner = np.repeat(np.arange(cells), self.lengths)
        self.entering, self.terms = cells * carried, cells * carried + free + 1
        spread = sweep.spread.tocoo()
        step, choice = np.divmod(spread.row, choices.width)
        term = np.where(spread.col < sweep.states.size, 0, self.entering - sweep.states.size) + spread.col
        entering = np.repeat(np.arange(cells), carried) * self.terms + np.arange(self.entering)
        keys = np.append(self.owner[step] * self.terms + term, entering)
        pairs, pair = np.unique(keys, return_inverse=True)
        cell, column = np.divmod(pairs, self.terms)
        slot = np.arange(len(pairs)) - np.searchsorted(cell, cell)
        self.columns = np.full((cells, slot.max() + 1), self.terms - 1)
        self.columns[cell, slot] = column
        moving, place = np.unique(choice, return_inverse=True)
        self.derivatives = shooting.steps.derivatives(tuple(moving.tolist()), curved).map(choices.count)
        # ∂(a step's first state, and its choices that can move)/∂(its cell's terms), before any sweep
        self.seeds = np.zeros((choices.count, carried + len(moving), self.columns.shape[1]))
        self.seeds[step, carried + place, slot[pair[: len(step)]]] = spread.data
        self.seeds[self.first[:, None], np.arange(carried), slot[pair[len(step) :]].reshape(cells, -1)] = 1
        self.chosen = sparse.csr_array((spread.data, (spread.row, term)), shape=(spread.shape[0], self.terms))

    def spread_out(self, blocks: np.ndarray, cells: np.ndarray) -> sparse.csr_array:
        """The rows of blocks[k], which are in the terms of cells[k], in all the terms."""
        held = blocks != 0  # copies of a model, as scenarios make, leave most of a block empty
        columns = np.broadcast_to(self.columns[cells, None], blocks.shape)[held]
        starts = np.append(0, np.cumsum(held.sum(axis=2)))
        return sparse.csr_array((blocks[held], columns, starts), shape=(len(starts) - 1, self.terms))

    def tangents(self, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`seeds` once the sweep has filled in the states, and ∂(each step's end)/∂(its cell's terms)."""
        tangents, reached = self.seeds.copy(), np.empty((*slopes.shape[:2], self.seeds.shape[2]))
        for rank in range(self.lengths.max()):
            steps = self.first[self.lengths > rank] + rank
            if rank:
                tangents[steps, : self.carried] = reached[steps - 1]
            reached[steps] = slopes[steps] @ tangents[steps]
        return tangents, reached

    def condensed(self, tangents: np.ndarray, bends: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        """T and blocks B, where TᵀBT is the steps' curvature."""
        if self.lengths.max() == 1:  # a step has fewer variables than the terms that its delayed values read
            curved = np.flatnonzero(bends.any(axis=(0, 1)))
            rows = np.add.outer(np.arange(len(bends)) * bends.shape[1], curved).ravel()
            return self._seed_rows[rows], bends[:, curved[:, None], curved]
        blocks = np.add.reduceat(tangents.transpose(0, 2, 1) @ (bends @ tangents), self.first)
        return sparse.eye_array(self.terms, format="csr")[self.columns.ravel()], blocks

    @cached_property
    def _seed_rows(self) -> sparse.csr_array:
        return self.spread_out(self.seeds, self.owner)


class Tangent:
    """A sweep to first order. Only a curved `chain` reads the `costates`."""

    def __init__(self, chain: Chain, sweep: Sweep, costates: np.ndarray | None = None) -> None:
        chain = Chain(sweep, chain.curved) if sweep.shooting.delays.moving else chain
        self.chain, self.sweep, carried = chain, sweep, chain.carried
        after = (sweep.states if costates is None else costates)[1:]
        given = sweep.states[:-1], sweep.chosen, sweep.shooting.inputs, after
        slopes, *self._bends = call(chain.derivatives, *given)
        self._tangents, reached = chain.tangents(slopes.reshape(len(after), carried, -1))
        self._across = reached[chain.first + chain.lengths - 1]
        nodes = [sparse.eye_array(carried, chain.terms, format="csr"), chain.spread_out(reached, chain.owner)]
        self._record = sparse.vstack([*nodes, chain.chosen], format="csr")  # ∂record/∂terms
        # ∂terms/∂z
        self._moves = moves = np.eye(chain.terms, chain.terms - chain.entering - 1, -chain.entering)
        moves[:carried] = sweep.initial_moves
        for cell, across in enumerate(self._across[:-1]):
            moves[(cell + 1) * carried : (cell + 2) * carried] = across @ moves[chain.columns[cell]]

    def jacobian(self, probes: Sequence[Probe] | None = None) -> np.ndarray:
        """∂outputs/∂z, or the same for other `probes`."""
        return self.sweep.reading(probes) @ self._record @ self._moves


class Expansion(Tangent):
    """A sweep to second order, for cost + prices·excess."""

    def __init__(self, chain: Chain, sweep: Sweep, prices: np.ndarray) -> None:
        self.slope, adjoint = sweep.backward(prices)
        super().__init__(chain, sweep, sweep.split(adjoint)[0])
        (bends,), (count, width, _), record = self._bends, self.chain.seeds.shape, self._record
        bends[~np.isfinite(bends)] = 0  # x^1.5 has a slope at zero, and no curvature
        self._terms, self._blocks = self.chain.condensed(self._tangents, bends.reshape(count, width, width))
        self._outputs = sweep.reading() @ record
        self._direct = record.T @ (sweep.second_partials(prices, adjoint) @ record)

    def along(self, step: np.ndarray) -> np.ndarray:
        """How the excess changes with a step in z, to first order."""
        return (self._outputs @ (self._moves @ step))[self.sweep.shooting.constraints]

    def pulled(self, prices: np.ndarray) -> np.ndarray:
        """The gradient of prices·excess."""
        weights = np.concatenate([np.zeros(self.sweep.shooting.constraints.start), prices])
        return (weights @ self._outputs) @ self._moves

    def hessian(self, stiffness: np.ndarray) -> np.ndarray:
        """With stiffness × ∇excess ∇excessᵀ added for each row."""
        chain, carried = self.chain, self.chain.carried
        weights = np.append(np.zeros(self.sweep.shooting.constraints.start), stiffness)
        direct = self._direct + self._outputs.T @ (sparse.diags_array(weights) @ self._outputs)
        pulls = direct.tocsr() @ self._moves
        local = (self._terms @ self._moves).reshape(*self._blocks.shape[:2], self._moves.shape[1])
        pulls += self._terms.T @ (self._blocks @ local).reshape(-1, local.shape[2])
        for cell in range(len(self._across) - 2, -1, -1):
            following = pulls[(cell + 1) * carried : (cell + 2) * carried]
            pulls[chain.columns[cell]] += self._across[cell].T @ following
        return pulls[chain.entering : -1] + self.sweep.initial_moves.T @ pulls[:carried]
