"""What a plan achieves beside no control, and which of its limits bind."""

import numpy as np

from transcribe.ode.peaks import highest
from transcribe.report.dates import When
from transcribe.report.limits import NEAR, Gauge, Limit, Span, Standing
from transcribe.report.markup import Paragraph, Table, Text
from transcribe.report.reading import Reading
from transcribe.report.tables import amount, percent
from transcribe.statement.expression import compute
from transcribe.statement.scenarios import COST

_MOST_ROWS = {False: 10, True: 100}  # in a terminal, and in full
_MOST_SPANS = 3
_DUST = 1e-7  # of a state's size: the integrator does not tell less from zero


def _cut(table: Table, what: str, full: bool) -> list[Text]:
    most = _MOST_ROWS[full]
    left = len(table.rows) - most
    shown = Table(table.header, table.rows[:most], table.numeric, table.failed).without_blank_columns()
    return [shown, *[Paragraph(f"{left} more {what} not shown.")] * (left > 0)] if table.rows else []


def _totals(reading: Reading, gauge: Gauge, when: When) -> dict[tuple[str, bool], str]:
    """By label, and whether that is the user's own: a definition may be called `objective`."""
    model, epidemic = reading.model, reading.epidemic
    named = {name: total for name, total in model.reported.items() if not name.startswith(COST)}
    objective, *values = compute([model.sign * model.objective, *named.values()], gauge.final)
    found = {("objective", False): amount(objective)}
    if epidemic and (share := epidemic.share) is not None:
        if (ever := epidemic.ever_infected(gauge.final)) is not None:
            recounted = ", with births or reinfections" * (ever > 1.000001)
            found["ever infected", False] = percent(ever) + recounted
        top = highest(gauge.times, gauge.along(share))
        found["most infected at once", False] = f"{percent(top.value)} ({when(top.time)})"
    return found | {(name, True): amount(value) for name, value in zip(named, values, strict=True)}


def _state(gauge: Gauge, name: str, watched: bool, when: When) -> list[str]:
    """A peak at either end is told only of a `watched` state."""
    values = gauge.column(name)
    top, dust = highest(gauge.times, values), _DUST * np.abs(values).max()
    peak, final = (amount(value if abs(value) > dust else 0.0) for value in (top.value, values[-1]))
    told = watched or when.start < top.time < when.end
    return [peak, when.bare(top.time), final] if told else ["", "", final]


def outcome_blocks(reading: Reading, full: bool) -> list[Text]:
    if reading.planned is None:
        return []
    when, gauges = When.of(reading.record), [gauge for gauge in (reading.planned, reading.idle) if gauge]
    totals = [_totals(reading, gauge, when) for gauge in gauges]
    rows = [[key[0], *(column[key] for column in totals)] for key in totals[0]]
    header = ["", "this plan", "no control"][: 1 + len(gauges)]
    blocks = _cut(Table(header, rows), "totals are", full) if len(rows) + len(gauges) > 2 else []

    states = reading.model.states
    limited = {limit.quantity.name for limit in reading.limits if not limit.is_floor}
    if len(states) > _MOST_ROWS[full]:
        states = tuple(sorted(states, key=lambda state: (state.name not in limited, not state.infected)))
    rows = [[state.name] for state in states]
    for row, state in zip(rows[: _MOST_ROWS[full]], states, strict=False):
        for gauge in gauges:
            row += _state(gauge, state.name, state.infected or state.name in limited, when)
    on = "at t" if when.origin is None else "on"
    header = ["state", "peak", on, "final", "peak, no control", on, "final, no control"]
    return blocks + _cut(Table(header[: 1 + 3 * len(gauges)], rows, (1, 3, 4, 6)), "states are", full)


def _during(spans: list[Span], when: When) -> str:
    if len(spans) > _MOST_SPANS:
        return f", {len(spans)} times in {when.span(spans[0][0], spans[-1][1])}"
    return " " * bool(spans) + ", ".join(when.span(*span) for span in spans)


def _verdict(standing: Standing, slack: float, when: When) -> str:
    if standing.excess > slack:
        return "BROKEN" + _during(standing.passed, when)
    return "binds" + _during(standing.reached, when) if standing.excess > -NEAR else "has room"


def _is_news(limit: Limit, standing: Standing, when: When) -> bool:
    """A state that only starts at its floor of 0 is not held by it."""
    soon = when.start + 0.02 * (when.end - when.start)
    return not limit.is_floor or standing.excess > NEAR or any(last > soon for _, last in standing.reached)


def limit_blocks(reading: Reading, full: bool) -> list[Text]:
    planned, idle, record = reading.planned, reading.idle, reading.record
    if planned is None:
        return []
    when, slack = When.of(record), max(NEAR, 10 * record.options.get("tol", 0))
    found = [(limit, planned.standing(limit, slack)) for limit in reading.limits]
    found = [(limit, standing) for limit, standing in found if _is_news(limit, standing, when)]
    found.sort(key=lambda pair: (pair[1].excess <= slack, pair[1].excess <= -NEAR))

    def value(standing: Standing) -> str:
        return amount(standing.bound if abs(standing.excess) < 1e-6 else standing.value)

    rows = []
    for limit, standing in found:
        relation = f"{limit.relation} {amount(standing.bound)}"
        stated = relation if limit.label == limit.name else f"{limit.label} {relation}"
        uncontrolled = value(idle.standing(limit)) if idle else ""
        rows.append([limit.name, stated, value(standing), uncontrolled, _verdict(standing, slack, when)])
    broken = [k for k, (_, standing) in enumerate(found) if standing.excess > slack]
    header = ["constraint", "limit", "this plan", "no control", ""]
    return _cut(Table(header, rows, (2, 3), broken), "constraints are", full)
