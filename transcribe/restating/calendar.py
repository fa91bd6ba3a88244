"""What the parameters' present values decide: which conditions hold, and which events happen."""

from collections.abc import Sequence
from dataclasses import replace

from transcribe.restating.step import Step, in_order, moment, require_room, rewritten, switch_for
from transcribe.statement import expression
from transcribe.statement.calculus import gradient
from transcribe.statement.expression import ZERO, Expr, compute, names_in, number
from transcribe.statement.forms import Event
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy


def decided(model: Model, policy: Policy) -> Step:
    """Each condition on parameters alone keeps the truth that it has."""
    forms, values = model.forms, policy.parameters
    truths = {
        node: number(float(compute([excess], values)[0] >= 0)) for node, excess in forms.choices.items()
    }

    def rewrite(parts: Sequence[Expr]) -> list[Expr]:
        return expression.replace(parts, truths)

    kept = []
    for truth, excess in zip(truths.values(), rewrite([*forms.choices.values()]), strict=True):
        names = sorted(names_in([excess]))
        slopes = compute(gradient(excess, names), values)
        size = sum(abs(slope) * (abs(values[name]) or 1) for name, slope in zip(names, slopes, strict=True))
        kept += [in_order(*((ZERO, excess) if truth.value else (excess, ZERO)), size or 1)] if names else []
    model = rewritten(model, rewrite, rewrite)
    forms = replace(
        model.forms,
        choices={},
        switches=dict(zip(forms.switches, rewrite([*forms.switches.values()]), strict=True)),
        events=tuple(replace(event, time=rewrite([event.time])[0]) for event in model.forms.events),
        samples={name: (read, rewrite([time])[0]) for name, (read, time) in model.forms.samples.items()},
        histories=dict(zip(forms.histories, rewrite([*forms.histories.values()]), strict=True)),
    )
    states = tuple(replace(state, initial=rewrite([state.initial])[0]) for state in model.states)
    return Step(replace(model, states=states, forms=forms, terminal=(*model.terminal, *kept)), policy)


def timetabled(model: Model, policy: Policy) -> Step:
    """Each event once for each time that it happens. The nearest that do not are kept as switches."""
    events: list[Event] = []
    switches = dict(model.forms.switches)
    for event in model.forms.events:
        first = moment(event.time, model, policy)
        missed = max(int((model.start - first) // event.every), 0) if event.every else 0
        count = max(int((policy.end - first) // event.every) + 2, 1) if event.every else 1
        require_room(len(events) + count - missed, event.name, "each time adds one. Repeat it less often.")
        for time in (event.time + k * (event.every or 0) for k in range(missed, count)):
            value, closed = moment(time, model, policy), time.is_number and not model.end.free
            if model.start <= value < policy.end or (closed and value == policy.end):
                events.append(replace(event, time=number(value) if time.is_number else time, every=None))
            elif not closed:
                switch_for(time, switches)
    return Step(replace(model, forms=replace(model.forms, events=tuple(events), switches=switches)), policy)
