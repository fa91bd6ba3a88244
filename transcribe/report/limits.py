"""A constraint as a reader sees it: a quantity, its limit, and when the two meet."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from transcribe.ode.peaks import highest
from transcribe.ode.run import Run
from transcribe.ode.scales import constraint_size, path_constraints
from transcribe.statement.expression import ZERO, Expr, compute, names_in
from transcribe.statement.model import Constraint, Kind, Model
from transcribe.statement.problem import Problem, core_tables, model_of
from transcribe.verifier.feasibility import magnitudes

NEAR = 1e-4  # of its limit: a constraint this near to it binds
_GAP = 0.02  # of the horizon: stretches closer than this are told as one
_LONG = 40  # characters, from which a quantity goes by its constraint's name

Span = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Limit:
    constraint: Constraint
    name: str  # as `prices` has it
    label: str  # the quantity, in the user's words
    quantity: Expr
    bound: Expr
    always: bool  # it holds at all times, and not once

    @property
    def upper(self) -> bool:
        return self.quantity is self.constraint.left

    @property
    def relation(self) -> str:
        return "=" if self.constraint.equality else "<=" if self.upper else ">="

    @property
    def is_floor(self) -> bool:
        """A state's `min = 0`, which is seldom news."""
        return self.constraint.kind is Kind.STATE_BOUND and self.constraint.left is ZERO


def limits_of(problem: Problem) -> list[Limit]:
    model, stated = model_of(problem), problem.to_dict().get("constraints", {})
    texts = {**core_tables(problem).get("constraints", {}), **stated}  # with its sums unwritten, if it can be
    moved = {*model.state_names, *model.control_names, *model.integrals, *model.forms.peaks}
    moved |= {*model.forms.samples, *model.forms.delayed}

    def rank(side: Expr) -> tuple[bool, bool, bool]:
        return not moved.isdisjoint(names_in([side])), not side.is_number, side.op == "symbol"

    def limit(constraint: Constraint, always: bool) -> Limit:
        name, left, right = constraint.name.removeprefix("constraints."), constraint.left, constraint.right
        upper = not name.endswith(".min") if name not in texts else rank(left) >= rank(right)
        quantity, bound = (left, right) if upper else (right, left)
        label = _side(texts[name], upper) if name in texts else quantity.name
        return Limit(constraint, name, label if 0 < len(label) <= _LONG else name, quantity, bound, always)

    # The others only keep a free time inside the horizon.
    once = [constraint for constraint in model.terminal if constraint.name.startswith("constraints.")]
    return [limit(c, True) for c in path_constraints(model)] + [limit(c, False) for c in once]


def _side(text: str, lesser: bool) -> str:
    if " if " in text:  # a condition has comparisons of its own
        return ""
    parts = re.split(r"(<=|>=|==|≤|≥)", text)
    first = len(parts) == 3 and lesser != (parts[1] in (">=", "≥"))
    return " ".join(parts[0 if first else 2].split())


@dataclass(frozen=True)
class Standing:
    """How a run stands against a limit."""

    value: float  # where it comes nearest, or goes furthest past
    bound: float
    excess: float  # relative; under zero where there is room
    reached: list[Span]
    passed: list[Span]


class Gauge:
    """Reads limits off one run."""

    def __init__(self, run: Run) -> None:
        self.times, self.final, self._sizes = run.times, run.final(), magnitudes(run)
        self._running: dict[str, Any] = run.at(run.times)
        self._running |= dict(zip(run.model.integrals, run.integrals, strict=False))
        for name, (sampled, _) in run.model.forms.samples.items():
            self._running[name] = compute([sampled], self._running)[0]

    def along(self, expression: Expr) -> np.ndarray:
        """At each time: an integral so far, and what `final`, `peak` or `at` reads."""
        return compute([expression], self._running)[0]

    def column(self, name: str) -> np.ndarray:
        return self._running[name]

    def standing(self, limit: Limit, slack: float = NEAR) -> Standing:
        constraint, values = limit.constraint, self._running if limit.always else self.final
        parts = [limit.quantity, limit.bound, constraint.excess]
        quantity, bound, excess = compute(parts, values).reshape(3, -1)
        excess = np.abs(excess) if constraint.equality else excess
        excess = np.nan_to_num(excess / constraint_size(constraint, values, self._sizes), nan=np.inf)
        worst = int(np.argmax(excess))
        if limit.always and limit.bound.is_number and not constraint.equality:
            side = 1 if limit.upper else -1  # between rows, as the table of states has it
            quantity[worst] = side * highest(self.times, side * quantity).value
        spans = [self._spans(excess > level) if limit.always else [] for level in (-NEAR, slack)]
        return Standing(float(quantity[worst]), float(bound[worst]), float(excess[worst]), *spans)

    def _spans(self, holds: np.ndarray) -> list[Span]:
        spans: list[Span] = []
        for first, after in np.flatnonzero(np.diff(holds, prepend=False, append=False)).reshape(-1, 2):
            joins = spans and self.times[first] - spans[-1][1] < _GAP * np.ptp(self.times)
            spans.append((spans.pop()[0] if joins else self.times[first], self.times[after - 1]))
        return spans


def subject_of(limit: Limit, model: Model) -> Expr:
    """What a limit on `peak(x)` or `at(x, time)` is a limit on."""
    forms, name = model.forms, limit.quantity.name
    return forms.samples[name][0] if name in forms.samples else forms.peaks.get(name, limit.quantity)
