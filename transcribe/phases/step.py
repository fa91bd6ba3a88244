"""What every step of the lowering shares."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from transcribe.errors import FieldError
from transcribe.statement.expression import ONE, Expr, compute, substitute, suffixed, symbol
from transcribe.statement.model import BEFORE, Constraint, Kind, Model, Rewrite
from transcribe.statement.policy import Policy
from transcribe.statement.signal import Signal

SAME_TIME = 1e-10  # of the horizon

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


def named(expressions: Mapping[str, Expr], rewrite: Rewrite) -> dict[str, Expr]:
    return dict(zip(expressions, rewrite([*expressions.values()]), strict=True))


def rewritten(model: Model, rewrite: Rewrite) -> Model:
    """All that is read along the way, at an instant or at the end."""
    events = tuple(replace(event, sets=named(event.sets, rewrite)) for event in model.forms.events)
    samples = {name: (rewrite([read])[0], time) for name, (read, time) in model.forms.samples.items()}
    forms = replace(model.forms, events=events, samples=samples, peaks=named(model.forms.peaks, rewrite))
    return replace(
        model.rewritten(rewrite),
        series=tuple(series.rewritten(rewrite) for series in model.series),
        objective=rewrite([model.objective])[0],
        terminal=tuple(constraint.rewritten(rewrite) for constraint in model.terminal),
        reported=named(model.reported, rewrite),
        forms=forms,
    )


def substituted(model: Model, meanings: Mapping[str, Expr]) -> Model:
    values = dict(meanings)
    if model.series:
        earlier = suffixed([*meanings.values()], BEFORE, model.parameter_names)
        values |= {name + BEFORE: value for name, value in zip(meanings, earlier, strict=True)}
    return rewritten(model, lambda parts: substitute(parts, values))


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
