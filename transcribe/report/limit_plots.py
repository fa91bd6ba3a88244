"""Each limit with the quantity that it bounds: in that state's or control's panel, or else in its own."""

from dataclasses import dataclass, field

import numpy as np

from transcribe.report.limits import Limit, subject_of
from transcribe.report.reading import Reading
from transcribe.statement.expression import compute, names_in

_MOST_EXTRA = 6  # panels for quantities that are no state and no control


@dataclass(frozen=True, eq=False)
class Mark:
    """A line, or one point for a limit that holds once."""

    times: np.ndarray
    values: np.ndarray
    relation: str


@dataclass(frozen=True, eq=False)
class Backdrop:
    """What is drawn with the answer. Each of its tables is by the name of a panel's quantity."""

    idle: dict[str, np.ndarray] = field(default_factory=dict)  # with its own `t`
    marks: dict[str, list[Mark]] = field(default_factory=dict)
    extra: dict[str, np.ndarray] = field(default_factory=dict)  # bounded quantities, with their own `t`


def _mark(limit: Limit, reading: Reading) -> Mark | None:
    """None for a limit that is on nothing which runs in time."""
    model, planned = reading.model, reading.planned
    assert planned is not None
    if limit.always:
        return Mark(planned.times, planned.along(limit.bound), limit.relation)
    forms, bound, read = model.forms, compute([limit.bound], planned.final), names_in([limit.quantity])
    if limit.quantity.name in forms.peaks:
        return Mark(planned.times[[0, -1]], bound.repeat(2), limit.relation)
    if limit.quantity.name in forms.samples:
        return Mark(compute([forms.samples[limit.quantity.name][1]], planned.final), bound, limit.relation)
    runs = read & {*model.state_names, *model.integrals} and not read & {*forms.peaks, *forms.samples}
    return Mark(planned.times[-1:], bound, limit.relation) if runs else None


@np.errstate(all="ignore")
def backdrop_of(reading: Reading) -> Backdrop:
    model, idle, found = reading.model, reading.idle, Backdrop()
    own = {*model.state_names, *model.control_names}
    if idle:
        found.idle.update({"t": idle.times} | {name: idle.column(name) for name in own})
    ends = np.array([model.start, reading.record.final_time], dtype=float)
    for control in model.controls:
        bounds = {">=": control.lower or -np.inf, "<=": control.upper}  # a floor of 0 needs no line
        finite = {relation: bound for relation, bound in bounds.items() if np.isfinite(bound)}
        found.marks[control.name] = [Mark(ends, np.full(2, b), relation) for relation, b in finite.items()]
    for limit in (limit for limit in reading.limits if not limit.is_floor):
        if (planned := reading.planned) is None or (mark := _mark(limit, reading)) is None:
            continue
        subject = subject_of(limit, model)
        name = subject.name if subject.name in own else _heading(limit, reading)
        if name not in own and name not in found.extra:
            if len(found.extra) > _MOST_EXTRA:
                continue
            found.extra.update({"t": planned.times, name: planned.along(subject)})
            found.idle.update({name: idle.along(subject)} if idle else {})
        found.marks.setdefault(name, []).append(mark)
    return found


def _heading(limit: Limit, reading: Reading) -> str:
    """It has a colon, so it is no state's name. A set's members each get a panel, so it has no bracket."""
    so_far = not names_in([limit.quantity]).isdisjoint(reading.model.integrals)
    label = limit.label if limit.label != limit.name else ""
    if not (limit.always or so_far):
        label = label.replace("final(", "(")
    told = ", ".join(filter(None, [label, "so far" * so_far])) or "its quantity"
    return f"{limit.name}: {told}".replace("[", "(").replace("]", ")")
