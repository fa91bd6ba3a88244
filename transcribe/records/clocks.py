"""Where the clock of a stored result stands against that of a problem. Only dates can tell."""

import datetime
from contextlib import suppress

from transcribe.records.record import Record
from transcribe.statement.observations import with_observations
from transcribe.statement.problem import Problem, scope_of


def origin_of(record: Record) -> datetime.date | None:
    """The date of its t = 0."""
    dated = (record.data or {}).get("origin")
    return datetime.date.fromisoformat(dated) if dated else scope_of(record.problem).origin


def origin_in(problem: Problem) -> datetime.date | None:
    """A fit that states none takes it from its data."""
    origin = scope_of(problem).origin
    if origin is None and problem.kind == "fit" and (dated := with_observations(problem)[1].origin):
        return datetime.date.fromisoformat(dated)
    return origin


def offset(record: Record, problem: Problem) -> int | None:
    """The problem's time at the record's t = 0, if both have dates."""
    theirs = origin_of(record)
    ours = theirs and origin_in(problem)
    return (theirs - ours).days if theirs and ours else None


def day(origin: datetime.date | None, time: float) -> str:
    """For a message: a date where the time is one, and else its number."""
    if origin and float(time).is_integer():
        with suppress(OverflowError):
            return str(origin + datetime.timedelta(time))
    return f"t = {time:zg}"
