"""The adjoint solver's control pieces and integration steps."""

from dataclasses import replace

import numpy as np

from transcribe.methods.indirect.choices import Layout
from transcribe.methods.indirect.equations import STAGES
from transcribe.methods.indirect.shooting import Sweep
from transcribe.ode.kernels import call
from transcribe.ode.policy import Blame
from transcribe.ode.scales import local_sizes
from transcribe.statement.times import divided, merged_times

MAX_STEPS = 20_000


def on_cells(layout: Layout, cells: np.ndarray) -> Layout:
    return replace(layout, cells=cells, steps=merged_times(cells[0], cells[-1], cells, layout.steps))


def split_where_blamed(layout: Layout, blame: Blame) -> Layout:
    weights = blame.per_interval(layout.cells)
    order = np.argsort(weights)
    pieces = np.ones(len(weights), dtype=int)
    marked = order[np.cumsum(weights[order]) > max(0.25, 0.05 * weights.sum())]
    # Blame that gathers in a few cells marks a switch or a kink, which halving would approach too slowly.
    pieces[marked] = np.where(weights[marked] > 0.15 * weights.sum(), 4, 2)
    return on_cells(layout, divided(layout.cells, pieces))


def steps_needed(sweep: Sweep, multipliers: np.ndarray, tol: float) -> np.ndarray:
    """Into how many parts each step must go, from its difference with two half steps."""
    shooting, chosen, count = sweep.shooting, sweep.chosen, len(sweep.chosen)
    model, step = shooting.model, shooting.steps.forward.map(count)
    controls = slice(2, 2 + 3 * len(model.controls))
    reached = sweep.states[:-1]
    for shares in (STAGES / 2, 0.5 + STAGES / 2):
        blend = np.vander(shares, 3) @ np.linalg.inv(np.vander(STAGES, 3))
        half = chosen.copy()
        half[:, :2] = chosen[:, :1] + np.diff(chosen[:, :2]) * shares[[0, 2]]
        half[:, controls] = (blend @ chosen[:, controls].reshape(count, 3, -1)).reshape(count, -1)
        (reached,) = call(step, reached, half, blend @ shooting.inputs)
    with np.errstate(all="ignore"):
        error, states = reached - sweep.states[1:], sweep.states[:, : len(model.states)]
        in_cost = (
            np.abs(np.sum(error * sweep.backward(multipliers * shooting.size)[1][1:], axis=1)) / shooting.size
        )
        sizes = np.maximum(local_sizes(model, states.T).T, 1e-3 * np.abs(states).max(axis=0))
        in_states = np.max(np.abs(error[:, : len(model.states)]) / sizes[1:], axis=1)
        shares = in_cost / (0.05 * tol) + in_states / (2 * tol if len(multipliers) else 10 * tol)
    if not np.all(np.isfinite(shares)):
        return np.full(count, 2)
    if shares.sum() <= 1:
        return np.ones(count, dtype=int)
    return np.clip(np.ceil((2 * count * shares) ** 0.25), 1, 6).astype(int)
