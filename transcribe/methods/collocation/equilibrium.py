"""A Nash equilibrium as one NLP: the agent's collocated optimality system, with everyone doing as it does.

The unknowns are the agent's variables and multipliers. The constraints are its own, and stationarity in
its variables with the population's strategy held. At each bound, slack times multiplier equals one common
variable, which is the objective: as IPOPT drives it to zero, it follows the game's own central path.
"""

from collections.abc import Set
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from transcribe.nlp.ipopt import NlpAnswer, NlpSolver, Settings
from transcribe.nlp.outcome import Outcome
from transcribe.nlp.program import Block, Nlp
from transcribe.statement.calculus import gradient, weighted_sum
from transcribe.statement.expression import symbol


def _with_slacks(nlp: Nlp) -> Nlp:
    """The same NLP with equations only, so that bounds hold all of its complementarity."""
    loose = np.flatnonzero(nlp.row_lower < nlp.row_upper)[1:]
    count, width = len(loose), len(nlp.guess) + len(loose)
    slacks = sparse.csr_array((-np.ones(count), (loose, np.arange(count))), (len(nlp.row_lower), count))
    levels = np.where(nlp.row_lower < nlp.row_upper, 0, nlp.row_upper)
    return replace(
        nlp,
        lower=np.append(nlp.lower, nlp.row_lower[loose]),
        upper=np.append(nlp.upper, nlp.row_upper[loose]),
        guess=np.append(nlp.guess, np.minimum(nlp.rows(nlp.guess), nlp.row_upper)[loose]),
        linear=sparse.hstack([nlp.linear, slacks], format="csr"),
        blocks=tuple(replace(b, gather=_placed(b.gather, b.gather.shape[0], width)) for b in nlp.blocks),
        row_lower=levels,
        row_upper=levels,
    )


def _placed(matrix: Any, height: int, width: int, top: int = 0, left: int = 0) -> Any:
    entries = sparse.coo_array(matrix)
    return sparse.csr_array((entries.data, (entries.row + top, entries.col + left)), (height, width))


def _interleaved(parts: list[Any], points: int) -> Any:
    """Stack matrices that each have a run of rows for every point, keeping a point's rows together."""
    firsts = np.cumsum([0, *(part.shape[0] for part in parts)])
    order = np.hstack([np.arange(a, b).reshape(points, -1) for a, b in pairwise(firsts)])
    return sparse.vstack(parts, format="csr")[order.ravel()]


class _System:
    """Variables: the agent's, its rows' multipliers, its bounds' multipliers, and the gap.

    Rows: the objective, the agent's own, stationarity, and one for each bound.
    """

    def __init__(self, nlp: Nlp, population: Set[str]) -> None:
        self.agent = nlp
        self.n, self.m = n, m = len(nlp.guess), len(nlp.row_lower) - 1
        binding = np.ones(n, dtype=bool)
        binding[nlp.guiding] = False
        sides = [np.flatnonzero(np.isfinite(bound) & binding) for bound in (nlp.lower, nlp.upper)]
        self.bounded = np.concatenate(sides)
        self.signs = np.repeat([1.0, -1.0], [len(side) for side in sides])  # slack = sign × (z − bound)
        self.limits = np.concatenate([nlp.lower[sides[0]], nlp.upper[sides[1]]])
        self.count = count = len(self.bounded)
        self.shape = height, width = 1 + m + n + count, n + m + count + 1
        self.pushes = sparse.csr_array((self.signs, (self.bounded, np.arange(count))), (n, count))
        self.linear = (
            _placed(nlp.linear[1:], height, width, 1)
            + _placed(nlp.linear[1:].T, height, width, 1 + m, n)
            - _placed(self.pushes, height, width, 1 + m, n + m)
            - _placed(np.ones((count, 1)), height, width, 1 + m + n, width - 1)
            + _placed(np.array([[max(count, 1)]]), height, width, 0, width - 1)
        )
        self.levels = np.concatenate([[0], nlp.row_upper[1:], -nlp.linear[:1].toarray()[0], np.zeros(count)])
        self.blocks = [self._stationary(block, population) for block in nlp.blocks]

    def _stationary(self, block: Block, population: Set[str]) -> Block:
        (height, width), points = self.shape, block.points
        weights = [f"weight#{index}" for index in range(len(block.outputs))]
        own = np.array([name not in population for name in block.inputs], dtype=bool)
        own_inputs = [name for name in block.inputs if name not in population]
        slopes = gradient(weighted_sum(block.outputs, weights), own_inputs)
        gather = [_placed(block.gather, block.gather.shape[0], width)]
        gather.append(_placed(block.scatter[1:].T, block.scatter.shape[1], width, 0, self.n))
        chain = block.gather[np.flatnonzero(np.tile(own, points))]
        sent = [_placed(block.scatter[1:].T, block.scatter.shape[1], height, 0, 1)]
        sent.append(_placed(chain, chain.shape[0], height, 0, 1 + self.m))
        return Block(
            (*block.inputs, *weights),
            (*block.outputs, *slopes),
            _interleaved(gather, points),
            np.hstack([block.offset, block.scatter[:1].toarray().reshape(points, -1)]),
            block.data,
            _interleaved(sent, points).T.tocsr(),
        )

    def nlp(self, z: np.ndarray, multipliers: np.ndarray, barrier: float) -> Nlp:
        (height, width), n, m, count = self.shape, self.n, self.m, self.count
        blocks, pairs = list(self.blocks), 1 + m + n
        if count:
            identity = sparse.eye_array(count)
            gather = [_placed(self.pushes.T, count, width), _placed(identity, count, width, 0, n + m)]
            offset = np.column_stack([-self.signs * self.limits, np.zeros(count)])
            product, rows = symbol("slack") * symbol("push"), _placed(identity, height, count, pairs)
            blocks.append(Block(("slack", "push"), (product,), _interleaved(gather, count), offset, {}, rows))
        least_gap = -np.inf if count else 0
        lower = np.concatenate([self.agent.lower, np.full(m, -np.inf), np.zeros(count), [least_gap]])
        upper = np.concatenate([self.agent.upper, np.full(m + count + 1, np.inf)])
        guess = np.concatenate([z, multipliers[1:], np.zeros(count), [barrier]])
        system = Nlp(lower, upper, guess, self.linear, tuple(blocks), self.levels, self.levels)
        # Start from the point of the central path that has the same slack less push.
        unbalanced = (system.rows(guess) - self.levels)[1 + m : pairs]
        slack = self.signs * (z[self.bounded] - self.limits)
        lead = slack - np.where(slack < 0.1, np.maximum(self.pushes.T @ unbalanced, 0), 0)
        root = np.sqrt(lead**2 + 4 * barrier)
        guess[n + m : -1] = (root - lead) / 2
        guess[:n] += self.pushes @ ((root + lead) / 2 - slack)
        return system


def _against(nlp: Nlp, population: Set[str], z: np.ndarray, share: float) -> Nlp:
    """The game in which everyone else follows the agent by `share`, and for the rest keeps to z."""
    blocks = []
    for block in nlp.blocks:
        kept = np.tile([share if name in population else 1.0 for name in block.inputs], block.points)
        held = ((1 - kept) * (block.gather @ z)).reshape(block.offset.shape)
        gather = sparse.csr_array(sparse.diags_array(kept) @ block.gather) if len(kept) else block.gather
        gather.eliminate_zeros()
        blocks.append(replace(block, gather=gather, offset=block.offset + held))
    return replace(nlp, blocks=tuple(blocks))


def solve_equilibrium(nlp: Nlp, population: Set[str], solve: NlpSolver, settings: Settings) -> NlpAnswer:
    """From a cold start: a best response, then a homotopy in the share of the population that follows."""
    size, agent = len(nlp.guess), _with_slacks(nlp)
    history: list[float] = []

    def attempt(game: Nlp, z: np.ndarray, multipliers: np.ndarray, effort: Settings) -> NlpAnswer:
        system = _System(game, population)
        stated = system.nlp(z, multipliers, effort.barrier)
        found = solve(stated, effort)
        z, multipliers = found.z[: system.n], np.append(1, found.z[system.n : system.n + system.m])
        history.append(float(agent.rows(z)[0] - agent.constant))
        allowed = 100 * effort.tolerance * max(system.count, 1)
        if found.outcome == Outcome.CONVERGED and stated.rows(found.z)[0] > allowed:
            message = "No equilibrium was reached. Give another guess."
            found = replace(found, outcome=Outcome.NOT_CONVERGED, message=message)
        return replace(found, z=z, multipliers=multipliers)

    if nlp.multipliers is not None:
        found = attempt(agent, agent.guess, nlp.multipliers, settings)
    else:
        found = solve(_against(agent, population, agent.guess, 0.0), settings)
        share, stride = 0.0, 1.0
        step = replace(settings, barrier=1e-3, max_iterations=min(settings.max_iterations, 60))
        while found.outcome == Outcome.CONVERGED and share < 1:
            game = _against(agent, population, agent.guess, min(share + stride, 1))
            trial = attempt(game, found.z, found.multipliers, step)
            if trial.outcome == Outcome.CONVERGED:
                found, share, stride = trial, share + stride, 1.5 * stride
            elif trial.outcome == Outcome.TIMEOUT:
                found = trial
            elif stride < 2e-3 or settings.max_iterations < 60:
                found = replace(trial, outcome=Outcome.NOT_CONVERGED)
            else:
                stride = min(stride, 1 - share) / 3
    return replace(found, z=found.z[:size], history=tuple(history), convex=False)
