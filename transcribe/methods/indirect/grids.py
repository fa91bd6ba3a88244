"""The adjoint solver's control pieces and integration steps."""

from dataclasses import replace

import numpy as np

from transcribe.methods.indirect.choices import Layout
from transcribe.methods.indirect.equations import DENSE, RUNGE_KUTTA, STAGES, carried_names
from transcribe.methods.indirect.prices import by_rows
from transcribe.methods.indirect.shooting import Sweep
from transcribe.methods.switching import anchors_of
from transcribe.ode.blame import Blame
from transcribe.ode.kernels import call
from transcribe.ode.scales import local_sizes
from transcribe.ode.timing import resolving_times
from transcribe.statement.clock import Clock
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy
from transcribe.statement.signal import bernstein
from transcribe.statement.times import divided, merged_times

MAX_STEPS = 20_000  # a model that needs more is stiff
_BLAME_LEFT, _SHARE_LEFT = 0.25, 0.05  # of the tolerance, or of all the blame: it may stay in whole cells
_GATHERED = 0.15  # of all the blame in one cell: a switch or a kink, which halving approaches too slowly
# The steps' errors, in tolerances. Constraints read the states, which otherwise matter only by the cost.
_IN_COST, _IN_HULLS, _IN_LIMITED_STATES, _IN_STATES = 0.05, 0.1, 2, 10
_SMALL_STATE = 1e-3  # of its peak: below it, a state's error counts only by its price
_MARGIN = 2  # new steps aim this far under what is allowed, so that they suit the next answer too
_MOST_PARTS = 6  # at a time: the error of a step that is far too long says little
_PEAK_BASIS = bernstein(np.linspace(0, 1, 5), 3)  # finds a cubic's peak to a fifth of its hull's excess


def on_cells(layout: Layout, cells: np.ndarray) -> Layout:
    return replace(layout, cells=cells, steps=merged_times(cells[0], cells[-1], cells, layout.steps))


def split_where_blamed(layout: Layout, blame: Blame) -> Layout:
    weights = blame.per_interval(layout.cells)
    order = np.argsort(weights)
    pieces = np.ones(len(weights), dtype=int)
    marked = order[np.cumsum(weights[order]) > max(_BLAME_LEFT, _SHARE_LEFT * weights.sum())]
    pieces[marked] = np.where(weights[marked] > _GATHERED * weights.sum(), 4, 2)
    return on_cells(layout, divided(layout.cells, pieces))


def with_required_steps(model: Model, layout: Layout, policy: Policy) -> Layout:
    """With the steps that no estimate of the error would ask for."""
    steps, cells = layout.steps, layout.cells
    # A pulse in t that falls between the stages leaves no trace, and a free parameter may have moved it.
    times = np.concatenate([steps[:1], resolving_times(model, policy), steps[-1:]])
    gaps = np.minimum(np.diff(times)[:-1], np.diff(times)[1:])
    required = [times[1:-1][_MARGIN * gaps < np.diff(steps)[np.searchsorted(steps[1:-1], times[1:-1])]]]
    if any(constraint.equality for constraint in model.path):  # it is imposed in the middle of each cell
        required.append((cells[:-1] + cells[1:]) / 2)
    steps = merged_times(steps[0], steps[-1], steps, *required)
    if lags := model.forms.lags(model.state_names):  # a step reads only states that are already known
        steps = Clock(model, policy).divided(steps, min(lags))
    return replace(layout, steps=steps)


def with_images(model: Model, layout: Layout, policy: Policy) -> Layout:
    """With a step's edge wherever a delayed control passes from one piece to the next."""
    clock, cells = Clock(model, policy), layout.cells
    free = [c.name for c in model.controls if c.hold is None and c.name not in layout.pinned]
    images = [clock.shifted(cells, lag) for lag in model.forms.lags(free)]
    if layout.pinned and model.forms.delayed:
        images.append(anchors_of(model, policy, layout.pinned).times)
    return replace(layout, steps=merged_times(cells[0], cells[-1], layout.steps, *images))


def steps_needed(sweep: Sweep, multipliers: np.ndarray, tol: float) -> np.ndarray:
    """Into how many parts each step must go."""
    errors = _step_errors(sweep, multipliers) / tol
    hulls = _hull_costs(sweep, multipliers) / (_IN_HULLS * tol)
    if not np.all(np.isfinite(errors)):
        return np.full(len(errors), 2)
    parts = np.ones(len(errors))
    if errors.sum() > 1:
        parts = np.maximum(parts, (_MARGIN * len(errors) * errors) ** (1 / 4))
    if hulls.sum() > 1:  # these fall as the square of the step, and few steps have any
        parts = np.maximum(parts, _MARGIN * np.sqrt(np.cbrt(hulls).sum()) * np.cbrt(hulls))
    return np.minimum(np.ceil(parts), _MOST_PARTS).astype(int)


def _halved(sweep: Sweep) -> list[np.ndarray]:
    """What each step of the grid leaves after one half step, and after two."""
    shooting, chosen, count = sweep.shooting, sweep.chosen, len(sweep.chosen)
    step, stages = shooting.steps.forwards[RUNGE_KUTTA].map(count), shooting.choices.stage_columns
    reached = [sweep.states[:-1]]
    for shares in (STAGES / 2, 0.5 + STAGES / 2):
        blend, record = np.vander(shares, 3) @ np.linalg.inv(np.vander(STAGES, 3)), sweep.record.copy()
        half, driving = sweep.split(record)[1], blend @ chosen[:, stages].reshape(count, 3, -1)
        driving[:, :, len(shooting.model.controls) :] = 0  # the delayed values are read afresh
        half[:, :2] = chosen[:, :1] + np.diff(chosen[:, :2]) * shares[[0, 2]]
        half[:, stages] = driving.reshape(count, -1)
        shooting.delays.reads_at(sweep.record, shares).fill(sweep.record, 0, count, record)
        reached += call(step, reached[-1], half, blend @ shooting.inputs)
    return [each[shooting.schedule.timed] for each in reached[1:]]


def _step_errors(sweep: Sweep, multipliers: np.ndarray) -> np.ndarray:
    """From each step's difference with two half steps."""
    shooting, model = sweep.shooting, sweep.shooting.model
    ends, carried = shooting.schedule.timed + 1, len(carried_names(model))
    with np.errstate(all="ignore"):
        middle, halved = _halved(sweep)
        error, states = halved - sweep.states[ends], sweep.states[:, : len(model.states)]
        costates = sweep.split(sweep.backward(multipliers * shooting.size)[1])[0][ends]
        in_cost = np.abs(np.sum((error * costates)[:, :carried], axis=1))
        # The dense output errs most in the middle, and the price of a step's change is that of its reads.
        change, first, last = np.split(sweep.states[ends, carried:], len(DENSE), axis=1)
        changes = slice(carried, carried + change.shape[1])
        missed = middle[:, changes] - change / 2 - (first - last) / 8
        in_cost = (in_cost + np.abs(np.sum(missed * costates[:, changes], axis=1))) / shooting.size
        sizes = np.maximum(local_sizes(model, states.T).T, _SMALL_STATE * np.abs(states).max(axis=0))
        in_states = np.max(np.abs(error[:, : len(model.states)]) / sizes[ends], axis=1)
        return in_cost / _IN_COST + in_states / (_IN_LIMITED_STATES if len(multipliers) else _IN_STATES)


def _hull_costs(sweep: Sweep, multipliers: np.ndarray) -> np.ndarray:
    """The share of the cost that each step loses by limiting a cubic's coefficients, and not the cubic."""
    shooting, costs = sweep.shooting, np.zeros(len(sweep.shooting.schedule.timed))
    excess, prices = by_rows(shooting.rows, sweep.excess), by_rows(shooting.rows, multipliers)
    for first, jumps in shooting.hulls:
        end, early, late = excess[first : first + 3]
        coefficients = np.array([np.append(early[0], end[:-1]), early, late, end])
        if len(jumps):
            coefficients[0, jumps] = excess[first + 3]
        with np.errstate(all="ignore"):
            spare = coefficients.max(axis=0) - (_PEAK_BASIS @ coefficients).max(axis=0)
            costs += (prices[first + 1] + prices[first + 2]) * spare
    return np.nan_to_num(costs.clip(0), posinf=0)
