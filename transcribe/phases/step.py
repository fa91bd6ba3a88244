"""What every step of the lowering shares."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from transcribe.errors import FieldError
from transcribe.statement.expression import ONE, Expr, compute, names_in, substitute, symbol
from transcribe.statement.model import BEFORE, Constraint, Kind, Model
from transcribe.statement.policy import Policy
from transcribe.statement.signal import Signal

SAME_TIME = 1e-10  # of the horizon

Rewrite = Callable[[Sequence[Expr]], list[Expr]]
Costates = Mapping[str, Signal]


class Step:
    """`model` is the lowered one, and `policy` the given one in its terms. The methods go both ways."""

    def __init__(self, model: Model, policy: Policy) -> None:
        self.model, self.policy = model, policy

    def inward(self, policy: Policy) -> Policy:
        return policy

    def outward(self, policy: Policy) -> Policy:
        return policy

    def costates(self, costates: Costates, policy: Policy) -> Costates:
        return costates


def rewritten(model: Model, running: Rewrite, ending: Rewrite) -> Model:
    """`running` is for what is read along the way, and `ending` for what is read at the end."""

    def named(expressions: Mapping[str, Expr], rewrite: Rewrite) -> dict[str, Expr]:
        return dict(zip(expressions, rewrite([*expressions.values()]), strict=True))

    def limits(constraints: Sequence[Constraint], rewrite: Rewrite) -> tuple[Constraint, ...]:
        sides = rewrite([side for constraint in constraints for side in (constraint.left, constraint.right)])
        return tuple(replace(c, left=sides[2 * k], right=sides[2 * k + 1]) for k, c in enumerate(constraints))

    forms = replace(
        model.forms,
        events=tuple(replace(event, sets=named(event.sets, running)) for event in model.forms.events),
        samples={name: (running([read])[0], time) for name, (read, time) in model.forms.samples.items()},
        peaks=named(model.forms.peaks, running),
    )
    return replace(
        model,
        states=tuple(
            replace(s, rate=rate) for s, rate in zip(model.states, running(model.rates), strict=True)
        ),
        integrals=named(model.integrals, running),
        path=limits(model.path, running),
        series=tuple(series.rewritten(running) for series in model.series),
        objective=ending([model.objective])[0],
        terminal=limits(model.terminal, ending),
        reported=named(model.reported, ending),
        forms=forms,
    )


def substituted(model: Model, running: Mapping[str, Expr], ending: Mapping[str, Expr] | None = None) -> Model:
    values, final = dict(running), running if ending is None else ending
    if model.series:
        varying = names_in(running.values()) - {*model.parameter_names}
        earlier = substitute([*running.values()], {name: symbol(name + BEFORE) for name in varying})
        values |= {name + BEFORE: value for name, value in zip(running, earlier, strict=True)}
    return rewritten(model, lambda parts: substitute(parts, values), lambda parts: substitute(parts, final))


def moment(time: Expr, model: Model, policy: Policy) -> float:
    """Its value, which is the start or the end where only rounding parts them."""
    value = float(compute([time], policy.parameters)[0])
    if not np.isfinite(value):
        raise FieldError("a free time", f"is {value} at these parameters. Bound them so that it is a number.")
    slack = SAME_TIME * (policy.end - model.start)
    return next((end for end in (model.start, policy.end) if abs(value - end) < slack), value)


def switch_for(time: Expr, switches: dict[str, Expr]) -> Expr:
    """The name that is 1 from `time` on. It is added to `switches` if it is new."""
    name = next((name for name, known in switches.items() if known is time), f"from#{len(switches)}")
    while switches.setdefault(name, time) is not time:
        name += "+"
    return symbol(name)


def in_order(early: Expr, late: Expr, size: float) -> Constraint:
    """Measured against `size`, since a time's own size means nothing."""
    return Constraint("the order of two times", (early - late) / size + 1, ONE, kind=Kind.ORDER)
