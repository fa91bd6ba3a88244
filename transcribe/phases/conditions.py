"""What the parameters' present values decide: which conditions hold."""

from collections.abc import Sequence
from dataclasses import replace

from transcribe.phases.step import Step, in_order, named, rewritten
from transcribe.statement import expression
from transcribe.statement.calculus import gradient
from transcribe.statement.expression import ZERO, Expr, compute, names_in, number
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy


def decided(model: Model, policy: Policy) -> Step:
    """Each condition on parameters alone keeps the truth that it has."""
    forms, values = model.forms, policy.parameters
    truths = {node: number(float(compute([gap], values)[0] >= 0)) for node, gap in forms.choices.items()}

    def rewrite(parts: Sequence[Expr]) -> list[Expr]:
        return expression.replace(parts, truths)

    kept = []
    for truth, excess in zip(truths.values(), rewrite([*forms.choices.values()]), strict=True):
        names = sorted(names_in([excess]))
        slopes = compute(gradient(excess, names), values)
        size = sum(abs(slope) * (abs(values[name]) or 1) for name, slope in zip(names, slopes, strict=True))
        kept += [in_order(*((ZERO, excess) if truth.value else (excess, ZERO)), size or 1)] if names else []
    model = rewritten(model, rewrite)
    forms = replace(
        model.forms,
        choices={},
        switches=named(forms.switches, rewrite),
        events=tuple(replace(event, time=rewrite([event.time])[0]) for event in model.forms.events),
        samples={name: (read, rewrite([time])[0]) for name, (read, time) in model.forms.samples.items()},
        histories=named(forms.histories, rewrite),
    )
    states = tuple(replace(state, initial=rewrite([state.initial])[0]) for state in model.states)
    return Step(replace(model, states=states, forms=forms, terminal=(*model.terminal, *kept)), policy)
