"""The verifier's own grid, and the trajectory on it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from transcribe.ode.integration import integrate
from transcribe.ode.run import Run
from transcribe.ode.scales import constraint_size, local_sizes, path_constraints, sizes_of
from transcribe.ode.timing import resolving_times, timing_parameters
from transcribe.statement.calculus import gradient
from transcribe.statement.expression import compute, number, symbol
from transcribe.statement.model import Constraint, Model
from transcribe.statement.policy import Policy
from transcribe.statement.signal import SWITCH, Signal
from transcribe.statement.times import divided, merged_times
from transcribe.verifier.feasibility import objective_size
from transcribe.verifier.phases import Phases
from transcribe.watch import Watch

# A cell's start, and the stages of the Radau IIA method of order 5. Its last stage is the cell's end.
POINTS = np.array([0, (4 - np.sqrt(6)) / 10, (4 + np.sqrt(6)) / 10, 1])
BUTCHER = np.vander(POINTS[1:], 4, True)[:, 1:] / [1, 2, 3] @ np.linalg.inv(np.vander(POINTS[1:], 3, True))
CHANGE = "#change"  # after a control's name: its slope, or its step from the last period
FIRST, LAST = "@first", "@last"  # after a name: before any event at the start, and after all at the end
MOST_CELLS = 3000  # a check of more would take longer than the solve

_LEAST_CELLS = 60  # so that a constant control is still probed all along the horizon
_MOST_PIECES = 600  # a control with more is a table of samples, which says little about where it errs
_UNDER_A_PULSE = 8  # times as many cells where one can move, since its slopes are rougher than it is
_MOST_GRADED = 100  # switches: more lie so close together that their own pieces are small enough
_GRADES = 4.0 ** -np.arange(1, 6)  # of the cell beside a switch: a move of any size nearly fills some of them
_FINEST_GRADE = 2e-5  # of the horizon: a switch that is off by less costs about its square
_SAME_TIME = 1e-10  # of the horizon
_WHOLE = 1e-6  # a count of cells this far above a whole number is rounding
_CHECKS = 8  # of the path constraints in each piece of a control, which may be a polynomial of that degree
_OVERSHOOT = 1e-5  # of a control's size: a polynomial that passes a bound by less makes no kink to speak of
_BISECTIONS = 12  # of a kink's time. What is left of it counts squared
_DEFECT = 3e-6  # of a state, in one cell. A gain is off by the square of the error in its slopes
_SMALL_STATE = 1e-3  # of its largest value: a defect is not chased below it
_NEAR_LIMIT = 1e-3  # a constraint's peak that is further off cannot reach the limit between two points
_FLAT = 1e-7  # a peak that rises less above a cell's points is found well enough
_ROUGH_PEAK = 0.1  # of a peak's distance from the limit: enough to tell on which side it lies
_WORST_PEAK = 5e-4  # of the largest violation, which is reported to three digits
_PARTS = 3  # that a cell with such a peak is cut into
_ORDER = 6  # of the defect, in a cell's width
_MARGIN, _MOST_PARTS = 1.2, 6  # on the parts that this order predicts, so that one more pass is enough
_PASSES = 7  # a kink or a thin layer, which no order predicts, needs them all
_DENSE = 17  # samples of a cubic in a cell
_TO_CUBIC = np.linalg.inv(np.vander(POINTS, 4))
_TO_DENSE = np.vander(np.linspace(0, 1, _DENSE), 4) @ _TO_CUBIC


@dataclass(frozen=True, eq=False)
class Cells:
    edges: np.ndarray
    run: Run

    @classmethod
    def of(cls, model: Model, policy: Policy, edges: np.ndarray, also: ArrayLike = ()) -> "Cells":
        return cls(edges, integrate(model, policy, np.append(_times(edges), also)))

    @cached_property
    def widths(self) -> np.ndarray:
        return np.diff(self.edges)

    @cached_property
    def middles(self) -> np.ndarray:
        return self.edges[:-1] + self.widths / 2

    @property
    def span(self) -> float:
        return float(self.edges[-1] - self.edges[0])

    @cached_property
    def times(self) -> np.ndarray:
        """(cell, point)"""
        return _times(self.edges)

    @cached_property
    def values(self) -> dict[str, Any]:
        """Every name at `times`. At a jump, each cell has the value on its own side."""
        run, near = self.run, self.middles[:, None]
        values = run.at(self.times, near) | {name: self.ending[name] for name in run.model.forms.peaks}
        for control in (control for control in run.model.controls if control.max_change):
            signal, now = run.policy.controls[control.name], values[control.name]
            if control.hold:
                change = now - signal(np.maximum(near - control.hold, self.middles[0]))
            else:
                unclipped = Signal(signal.edges, signal.coefficients)(self.times, near) == now
                change = signal.slope(self.times, near) * unclipped
            values[control.name + CHANGE] = change
        return values

    @cached_property
    def ending(self) -> dict[str, Any]:
        """Every name that is read once."""
        run, values = self.run, self.run.final()
        if run.before is not None or run.model.jumps_at_end():
            for suffix, side in ((FIRST, 0), (LAST, -1)):
                there = run.at(*(part[side] for part in run.sides))
                values |= {name + suffix: value for name, value in there.items()}
        return values


def held_throughout(model: Model, stated: Sequence[Constraint]) -> list[Constraint]:
    """`stated`, and that each peak is above its quantity, and each control within its max_change."""
    peaks = [Constraint("peak(…)", read, symbol(name)) for name, read in model.forms.peaks.items()]
    changes = [
        Constraint(f"controls.{c.name}.max_change", sign * symbol(c.name + CHANGE), number(c.max_change))
        for c in model.controls
        for sign in (1, -1)
        if c.max_change and not c.levels
    ]
    return [*stated, *peaks, *changes]


def between_points(values: np.ndarray) -> np.ndarray:
    """The cubic through each cell's four values, on a grid, and last at its summit, which a grid can miss."""
    a, b, c, d = np.moveaxis(values @ _TO_CUBIC.T, -1, 0)
    with np.errstate(all="ignore"):
        s = np.clip(np.nan_to_num(c / (np.sqrt(b * b - 3 * a * c) - b)), 0, 1)
    return np.concatenate([values @ _TO_DENSE.T, (((a * s + b) * s + c) * s + d)[..., None]], axis=-1)


def resolved_cells(model: Model, policy: Policy, until: Watch | None = None) -> Cells:
    """Cells on which the Radau method follows the trajectory closely, unless `until` runs out first."""
    own = merged_times(model.start, policy.end, *(signal.edges for signal in policy.controls.values()))
    checks = divided(own, np.full(len(own) - 1, _CHECKS if model.path else 1))
    cells = Cells.of(model, policy, _first_edges(model, policy, own), checks)
    for _ in range(_PASSES - 1):
        defects = _defects(cells)
        parts = np.where(defects > 1, np.minimum(np.ceil(_MARGIN * defects ** (1 / _ORDER)), _MOST_PARTS), 1)
        parts = np.maximum(parts, np.where(_touching(cells), _PARTS, 1)).astype(int)
        if parts.max() == 1 or len(parts) > MOST_CELLS or (until and until.remaining <= 0):
            break
        cells = Cells.of(model, policy, divided(cells.edges, parts), checks)
    return cells


def _times(edges: np.ndarray) -> np.ndarray:
    return edges[:-1, None] * (1 - POINTS) + edges[1:, None] * POINTS


def _first_edges(model: Model, policy: Policy, own: np.ndarray) -> np.ndarray:
    """Finer than the control's own pieces: an error is orthogonal to what those can express."""
    start, end, signals = model.start, policy.end, policy.controls
    free = [signals[control.name] for control in model.controls if control.hold is None]
    jumps = merged_times(start, end, *(signal.jumps(SWITCH) for signal in free))[1:-1]
    jumps = jumps[:: 1 + len(jumps) // _MOST_PIECES]
    pulses = resolving_times(model, policy)
    if 1 < len(pulses) < _LEAST_CELLS and timing_parameters(model):
        pulses = divided(pulses, np.full(len(pulses) - 1, _UNDER_A_PULSE))
    needed = (Phases.of(model, policy).ends, pulses)
    edges = merged_times(start, end, own[:: 1 + len(own) // _MOST_PIECES], jumps, *needed)
    middles = (edges[:-1] + edges[1:]) / 2
    parts = np.maximum(np.ceil(_LEAST_CELLS * np.diff(edges) / (end - start) - _WHOLE), 1)
    for signal in free if len(own) < _MOST_PIECES else []:
        terms = np.count_nonzero(signal.coefficients[signal.piece(middles)], axis=1)
        parts = np.maximum(parts, np.maximum(2, terms // 3 + 1 + (terms % 3 > 0)))  # a cell has three stages
    edges = divided(edges, parts.astype(int))
    if len(own) < _MOST_PIECES:
        edges = merged_times(start, end, edges, *map(_kinks, free))
    if len(jumps) > _MOST_GRADED:
        return edges
    # Moving a switch a little shows only in cells that are as small as the move.
    after = np.clip(np.searchsorted(edges, jumps - _SAME_TIME * (end - start)), 1, len(edges) - 2)
    reach = np.concatenate([edges[after - 1] - jumps, edges[after + 1] - jumps])[:, None] * _GRADES
    graded = (np.tile(jumps, 2)[:, None] + reach)[np.abs(reach) > _FINEST_GRADE * (end - start)]
    return merged_times(start, end, edges, graded)


def _kinks(signal: Signal) -> np.ndarray:
    """Where a polynomial is cut off at a bound, inside one of its pieces."""
    smooth = Signal(signal.edges, signal.coefficients)
    times = divided(signal.edges, np.full(len(signal.edges) - 1, 2 * _CHECKS))
    early, late = times[:-1], times[1:]
    first, last = smooth(early), smooth(late, early)
    least, found = _OVERSHOOT * np.abs(first).max(), [np.empty(0)]
    for bound in (signal.lower, signal.upper):
        crosses = ((first > bound) != (last > bound)) & (np.abs(last - first) > least)
        crosses &= np.minimum(np.abs(first - bound), np.abs(last - bound)) > least
        before, after, above = early[crosses], late[crosses], first[crosses] > bound
        for _ in range(_BISECTIONS if crosses.any() else 0):
            middle = (before + after) / 2
            same = (smooth(middle) > bound) == above
            before, after = np.where(same, middle, before), np.where(same, after, middle)
        found.append(after)
    return np.concatenate(found)


def _defects(cells: Cells) -> np.ndarray:
    """The Radau method's error in each cell, against what is allowed."""
    run, model = cells.run, cells.run.model
    index = run.index(cells.edges)
    flows = compute([*model.rates, *model.integrals.values()], cells.values)[..., 1:]
    starts, ends = (np.vstack([states, run.integrals]) for states in (run.states, run.arriving))
    defect = ends[:, index[1:]] - starts[:, index[:-1]] - cells.widths * (flows @ BUTCHER[-1])
    of_states, of_integrals = np.split(np.abs(defect), [len(run.states)])
    # A small state matters as far as it will grow again. One that starts from nothing has no error to grow.
    heights = np.abs(run.states[:, index])
    later = np.maximum.accumulate(heights[:, ::-1], axis=1)[:, ::-1]
    shrunk = np.divide(heights, later, out=np.ones_like(heights), where=heights > 0)
    floor = _SMALL_STATE * later[:, :1] * shrunk
    sizes = np.maximum(local_sizes(model, run.states)[:, index], floor)
    volumes = np.abs(np.diff(run.integrals)).sum(axis=1, keepdims=True)
    if np.any(of_integrals > _DEFECT * volumes):  # one that is all but zero is rounding, which no cut smooths
        slopes = np.abs(compute(gradient(model.objective, model.integrals), run.final()))[:, None]
        volumes = np.maximum(volumes, objective_size(run) / np.where(slopes > 0, slopes, np.inf))
    with np.errstate(all="ignore"):
        shares = np.vstack([of_states / np.maximum(sizes[:, :-1], sizes[:, 1:]), of_integrals / volumes])
    return np.asarray(np.nan_to_num(shares, posinf=0).max(axis=0) / _DEFECT)


def _touching(cells: Cells) -> np.ndarray:
    """The cells in which a constraint peaks at its limit, and the points miss that peak."""
    values, touching = cells.values, np.zeros(len(cells.widths), dtype=bool)
    model, sizes = cells.run.model, sizes_of(values)
    for constraint in held_throughout(replace(model, controls=()), path_constraints(model)):
        size = constraint_size(constraint, values, sizes)
        excess = np.nan_to_num(compute([constraint.excess], values)[0] / size, posinf=0, neginf=0)
        top = between_points(excess).max(axis=1)
        rise = top - excess.max(axis=1)
        touching |= (rise > np.maximum(_FLAT, _ROUGH_PEAK * np.abs(top))) & (top > -_NEAR_LIMIT)
        touching |= (top - excess.max() > np.maximum(_FLAT, _WORST_PEAK * top)) & (top > 0)
    return touching
