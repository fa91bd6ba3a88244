"""A local search over the orders of free times, which may pass one another and any fixed time.

The problem is smooth only while the times keep their order. So a solve that ends with two of them together
goes on in the order on the other side, until it comes back to one that it has seen.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from transcribe.methods.candidate import Candidate
from transcribe.ode.scales import unknown_size
from transcribe.phases.lowering import Lowering, lower
from transcribe.solving.answer import Answer
from transcribe.solving.driver import Driver
from transcribe.solving.local_optima import contends, dearer, tied
from transcribe.solving.starts import Start, Starts
from transcribe.statement.expression import Expr
from transcribe.statement.model import Model
from transcribe.statement.orders import crossings, moved
from transcribe.statement.policy import Policy

_INSIDE = 1e-6  # of its range: on a bound, a time might be left an order with no room
_UNSETTLED = (
    "The free times were still moving when the search stopped, so other times may be better. Give a guess "
    "near these."
)


@dataclass(frozen=True)
class OrderSettings:
    """Strides are shares of the horizon."""

    stride: float = 3e-4  # how far one time is put past the other, which nothing lies within
    long_stride: float = 0.01  # on coarse meshes, once the times keep going one way
    faster: float = 2  # and the factor by which it then grows
    orders: int = 60  # at most, from one start
    finalists: int = 2  # coarse solutions that are solved in full, if they contend


SETTINGS = OrderSettings()


@dataclass
class _Walk:
    driver: Driver
    model: Model
    coarse: list[Candidate] = field(default_factory=list)
    answers: list[Answer] = field(default_factory=list)
    settled: bool = True  # every walk in full came to an end

    def best(self) -> Answer:
        return min(self.answers, key=lambda answer: answer.rank)

    def walk(self, start: Start, seen: set[tuple[Expr, ...]], in_full: bool) -> None:
        stride, last = SETTINGS.stride, dict[str, float]()
        for _ in range(SETTINGS.orders):
            start = replace(start, policy=_inside(self.model, start.policy))
            lowering = lower(self.model, start.policy)
            if (order := tuple(lowering.orders)) in seen:
                return
            seen.add(order)
            if in_full:
                self.answers.append(self.driver.lowered_optimum(lowering, [start]))
                found = self.answers[-1].candidate
            elif (found := self.driver.coarse(lowering, start)).converged:
                self.coarse.append(found)
            if not (found.converged and (move := _move(lowering, found.policy, SETTINGS.stride))):
                return
            onward = not in_full and move.keys() == last.keys() and all(move[n] * last[n] > 0 for n in move)
            stride = max(SETTINGS.faster * stride, SETTINGS.long_stride) if onward else SETTINGS.stride
            policy = moved(found.policy, _move(lowering, found.policy, stride))
            start, last = replace(start, policy=policy, guessed=False), move
        self.settled &= not in_full


def _inside(model: Model, policy: Policy) -> Policy:
    values = {}
    for unknown in model.parameters:
        value = policy.parameters[unknown.name]
        room = _INSIDE * min(unknown.upper - unknown.lower, unknown_size(unknown, value))
        values[unknown.name] = float(np.clip(value, unknown.lower + room, unknown.upper - room))
    return replace(policy, parameters=values)


def _move(lowering: Lowering, policy: Policy, stride: float) -> dict[str, float]:
    moves = crossings(lowering.stated, policy, lowering.orders, stride)
    return {name: by for move in moves for name, by in move.items()}


def over_orders(driver: Driver, model: Model, starts: Starts) -> Answer:
    """The optimum of any model that must be lowered. Without free times, it has only one order."""
    firsts, search = starts(model), _Walk(driver, model)
    if not (lowering := lower(model, firsts[0].policy)).orders:
        return driver.lowered_optimum(lowering, firsts)
    seen: set[tuple[Expr, ...]] = set()
    alone = len(model.parameters) == 1 and not model.controls  # an order then has one answer
    for start in [] if all(start.close for start in firsts) else firsts:
        search.walk(start, seen if alone else set(), in_full=False)
    coarse, seen = sorted(search.coarse, key=lambda candidate: candidate.rank), set()
    driver.log.tied |= tied(model, coarse)
    finalists = [Start(c.start, c.policy) for c in coarse[: SETTINGS.finalists] if contends(c, coarse[0])]
    for start in finalists or firsts:
        search.walk(start, seen, in_full=True)

    def solve(start: Start) -> Answer:
        search.walk(start, set(), in_full=True)
        return search.best()

    best = driver.escape(search.best(), solve)
    ends = {candidate.start: candidate for candidate in reversed(coarse)}  # each start's best
    others = dearer([end for start, end in ends.items() if start != best.candidate.start], best.candidate)
    warnings = best.warnings if search.settled else (*best.warnings, _UNSETTLED)
    return replace(best, others=others if best.candidate.converged else (), warnings=warnings)
