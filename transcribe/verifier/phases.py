"""The times at which the statement is not smooth, how they move with its parameters, and their order."""

import itertools
from dataclasses import dataclass

import numpy as np

from transcribe.ode.timeline import Timeline
from transcribe.statement.calculus import gradient
from transcribe.statement.expression import ZERO, Expr, compute, names_in, number, replace, symbol
from transcribe.statement.model import Constraint, Kind, Model
from transcribe.statement.orders import END, TOGETHER
from transcribe.statement.policy import Policy
from transcribe.statement.signal import SWITCH
from transcribe.statement.times import merged_times, rounding_of

_MOST_ENDS = 200
_THINNEST = 1e-3  # of its length: what a change of the parameters leaves of a phase


@dataclass(frozen=True, eq=False)
class Phases:
    """The problem is smooth in its parameters while `orders` hold. Two times that coincide stay together."""

    ends: np.ndarray
    free: dict[int, Expr]  # the ends that move, in the free parameters and END
    orders: list[Constraint]
    truths: dict[Expr, Expr]  # of each condition on parameters alone

    @classmethod
    def of(cls, model: Model, policy: Policy) -> "Phases":
        start, end, values = model.start, policy.end, {**policy.parameters, END: policy.end}
        truths, orders = _conditions(model, values)
        moments = Timeline.of(model, policy).moments
        dated = [value for time, value in moments.items() if time.is_number]
        fixed = np.append(model.breaks(end)[:-1], dated)
        free = {replace([time], truths)[0]: value for time, value in moments.items() if not time.is_number}
        if lags := model.forms.lags():
            # A delayed value jumps one lag after its source does, so the two must move together. And a
            # delayed control may jump one lag before a free time, or the end.
            moving = free | ({symbol(END): end} if model.end.free else {})
            ahead = model.forms.lags(policy.controls)
            earlier = {time - lag: value - lag for time, value in moving.items() for lag in ahead}
            jumps = np.concatenate([[], *(signal.jumps(SWITCH) for signal in policy.controls.values())])
            apart = np.abs(jumps[:, None] - [*free.values(), *earlier.values()]) > TOGETHER * (end - start)
            fixed, shifts = np.append(fixed, jumps[apart.all(axis=1)]), [0, *lags]
            reach = int((end - start) / min(lags)) + 1
            if ahead and len(lags) == 1 and moving and reach * (len(fixed) + len(moving)) <= _MOST_ENDS:
                # Then every phase reads one other, which stretches with it.
                shifts, free = (min(lags) * np.arange(-reach, reach + 1)).tolist(), moving
            fixed = np.add.outer(shifts, fixed).ravel()
            free = {time + by: value + by for time, value in free.items() for by in shifts} | earlier
            free.pop(symbol(END), None)
        ends = merged_times(start, end, fixed, [*free.values()])
        if not (free or model.end.free):
            return cls(ends, {}, orders, truths)
        slack, nearest = rounding_of(start, end), (ends[:-1] + ends[1:]) / 2
        last = symbol(END) if model.end.free else number(end)
        closes = end - slack if model.end.free else end + slack
        members = [[] if k < len(ends) - 1 else [last] for k in range(len(ends))]
        for time, value in [*((number(value), value) for value in fixed), *free.items()]:
            if start - slack <= value <= closes:
                members[np.searchsorted(nearest, value)].append(time)
        gaps = [(early[0] - late[0], False) for early, late in itertools.pairwise(members)]
        gaps += [(other - first, True) for first, *others in members for other in others]
        gaps += [(time - start, False) for time, value in free.items() if value < start - slack]
        gaps += [(last - time, False) for time, value in free.items() if value > closes]
        later = np.append(fixed, model.breaks(2 * end - start)[:-1])
        gaps += [(last - date, False) for date in np.sort(later[later > closes])[:1]]
        orders += [_order(gap / (end - start), tied) for gap, tied in dict.fromkeys(gaps) if _may_change(gap)]
        movable = {k: first for k, (first, *_) in enumerate(members) if not first.is_number}
        return cls(ends, movable, orders, truths)

    @property
    def gaps(self) -> list[Expr]:
        """Each is under zero, and above it in a neighbouring order."""
        return [side for c in self.orders for side in (c.excess, -c.excess)[: 1 + c.equality]]

    def stretched(self, times: np.ndarray, parameters: dict[str, float], end: float) -> np.ndarray:
        """Where `times` go under other parameters, if each phase is stretched evenly."""
        if not self.free:
            return times
        ends = self.ends.copy()
        ends[[*self.free]] = np.nan_to_num(compute([*self.free.values()], {**parameters, END: end}))
        least = _THINNEST * (self.ends - self.ends[0])
        ends = np.minimum(np.maximum.accumulate(ends - least), end - least[-1]) + least
        return times + np.interp(times, self.ends, ends - self.ends)


def _order(gap: Expr, tied: bool = False) -> Constraint:
    return Constraint("the order of two times", gap, ZERO, tied, Kind.ORDER)


def _may_change(gap: Expr) -> bool:
    return any(slope is not ZERO for slope in gradient(gap, names_in([gap])))


def _conditions(model: Model, values: dict[str, float]) -> tuple[dict[Expr, Expr], list[Constraint]]:
    """The truth of each, and the constraints that keep it."""
    choices = model.forms.choices
    truths = {node: number(float(compute([excess], values)[0] >= 0)) for node, excess in choices.items()}
    orders = []
    for truth, excess in zip(truths.values(), replace([*choices.values()], truths), strict=True):
        if names := sorted(names_in([excess])):
            slopes = np.abs(compute(gradient(excess, names), values))
            size = slopes @ [abs(values[name]) or 1 for name in names]
            orders.append(_order((-excess if truth.value else excess) / float(size or 1)))
    return truths, orders
