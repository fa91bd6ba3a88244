"""The multipliers that the optimality check found, and the Lagrangian that they make."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from transcribe.statement.calculus import gradient
from transcribe.statement.expression import compute
from transcribe.statement.model import Constraint, Kind, Model
from transcribe.statement.orders import END, TOGETHER
from transcribe.statement.policy import Policy
from transcribe.verifier.cells import Cells
from transcribe.verifier.expansion import Expansion
from transcribe.verifier.limits import constraints_of
from transcribe.verifier.phases import Phases
from transcribe.verifier.quadratic import Step, best_step
from transcribe.watch import Watch

_JUST = 2e-4  # of a limit: how near it is to a change in what binds, for a derivative to be doubted
_NO_PRICE = 1e-4  # of the cost, for the whole limit
_SUDDEN = 0.3  # of a price: no smooth problem changes it so much over so small a step


def _numbered(constraints: Iterable[Constraint]) -> dict[tuple[str, int], Constraint]:
    seen, found = Counter[str](), {}
    for constraint in constraints:
        seen[constraint.name] += 1
        found[constraint.name, seen[constraint.name]] = constraint
    return found


@dataclass(frozen=True, eq=False)
class Multipliers:
    expansion: Expansion
    step: Step

    @cached_property
    def policy(self) -> Policy:
        """After the check's step, since a control's error counts squared in a cost but not in its slopes."""
        return self.expansion.moves.made(self.step.moves)

    @property
    def edges(self) -> np.ndarray:
        return self.expansion.moves.stretched(self.expansion.cells.edges, self.policy)

    @property
    def _constraints(self) -> list[Constraint]:
        return [*self.expansion.limits.path, *self.expansion.limits.terminal]

    def _totals(self, step: Step) -> np.ndarray:
        """Each constraint's, relative to the cost and to its own size."""
        prices = self.expansion.prices(step.multipliers)
        return np.append(prices.along.sum(axis=(1, 2)), prices.at_end)

    def prices(self) -> dict[str, float]:
        """By name: the slope of the cost in the constraint's limit."""
        limits, found = self.expansion.limits, dict[str, float]()
        totals = self._totals(self.step)
        totals[self._slack] = 0
        slopes = totals * limits.size / np.append(limits.path_sizes, limits.terminal_sizes)
        for constraint, slope in zip(self._constraints, slopes.tolist(), strict=True):
            found[constraint.name] = found.get(constraint.name, 0) + slope * (1 if constraint.floor else -1)
        return found

    @cached_property
    def _slack(self) -> np.ndarray:
        """The constraints that do not bind. A barrier leaves each a multiplier, though less than its room."""
        programme = self.expansion.programme
        left = self.expansion.prices(programme.limits - programme.rows @ self.step.moves, np.inf)
        room = np.append(left.along.min(axis=(1, 2), initial=np.inf), left.at_end)
        return room > np.maximum(np.abs(self._totals(self.step)), _JUST)

    def _room(self) -> np.ndarray:
        """How far each stays from its limit. One that starts there is judged from when it has left."""
        own = self.expansion.limits.own
        along = -own.along.reshape(len(own.along), own.along[:1].size)
        left = np.logical_or.accumulate(along > _JUST, axis=1)
        return np.append(np.where(left, along, np.inf).min(axis=1, initial=np.inf), -own.at_end)

    def doubtful(self, watch: Watch) -> list[str]:
        """The constraints that are just about to bind, or to stop, so that a price differs by side."""
        totals, programme = np.abs(self._totals(self.step)), self.expansion.programme
        loose = np.array([not c.equality for c in self._constraints], dtype=bool)
        doubted = loose & (self._room() < _JUST) & (totals < _NO_PRICE)
        # A search that is less exact than the step's own effect cannot tell.
        loose &= ~self._slack & (totals >= _NO_PRICE) & (self.step.doubt < _SUDDEN * _JUST * totals)
        if loose.any():
            eased = programme.limits + _JUST * (programme.bending & ~programme.equal)
            other = np.abs(self._totals(best_step(replace(programme, limits=eased), watch)))
            doubted |= loose & (np.abs(other - totals) > _SUDDEN * totals + _NO_PRICE / 2)
        return list(dict.fromkeys(c.name for c, flag in zip(self._constraints, doubted, strict=True) if flag))

    def lagrangian(self, model: Model, policy: Policy, edges: np.ndarray) -> float:
        """Of a model with the same constraints, on cells like this one's."""
        cells, limits = Cells.of(model, policy, edges), self.expansion.limits
        prices, total = self.expansion.prices(self.step.multipliers), 0.0
        stated = list(model.path)
        for s in model.states:
            stated += Constraint.bounds(f"states.{s.name}", s.name, s.lower, s.upper, Kind.STATE_BOUND)
        path, terminal = constraints_of(model, stated)
        for own, theirs, values, weights in (
            (limits.path, path, cells.values, prices.along / limits.path_sizes[:, None, None]),
            (limits.terminal, terminal, cells.ending, prices.at_end / limits.terminal_sizes),
        ):
            named = _numbered(theirs)
            if not named.keys() >= _numbered(own).keys():
                return np.nan
            excess = compute([named[key].excess for key in _numbered(own)], values)
            total += float(np.sum(np.where(weights == 0, 0, weights * excess)))
        return cells.run.objective + limits.size * (total + self._for_the_order(model, policy))

    def _for_the_order(self, model: Model, policy: Policy) -> float:
        """The price of the times that press on one another. NaN where they have passed one another."""
        names, values = [*model.parameter_names, END], {**policy.parameters, END: policy.end}
        prices, total = self.expansion.order_prices(self.step.multipliers), 0.0

        def lines(orders: Iterable[Constraint]) -> list[np.ndarray]:
            return [compute([c.excess, *gradient(c.excess, names)], values) for c in orders]

        for price, own in zip(prices, lines(self.expansion.moves.phases.orders), strict=True):
            if abs(price) > _NO_PRICE and own[0] > -TOGETHER:
                theirs = [line for line in lines(Phases.of(model, policy).orders) if line[0] > -TOGETHER]
                alike = [line[0] for line in theirs if np.allclose(line[1:], own[1:], rtol=TOGETHER, atol=0)]
                total += price * alike[0] if alike else np.nan
        return total
