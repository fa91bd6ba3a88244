"""One run, and the ways in which it can end without a value."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from transcribe.errors import InputError, shortage_of


@dataclass(frozen=True, eq=False)
class Job:
    """`call` can be pickled and returns JSON values. `key` tells it from the request's other jobs."""

    key: str
    call: Callable[..., Any]
    after: str | None = None  # the job whose value, if it has one, is passed as `previous`
    limit: float | None = None  # seconds that the call allows itself; it is killed somewhat later
    alone: bool = False  # in a process that runs nothing else
    status: Callable[[Any], str] | None = None  # of the record in its value; else any value is a success


@dataclass(frozen=True)
class Failure:
    status: str  # a record's: `error` or `timeout`
    message: str
    lost: bool = False  # killed, or short of disk or memory: no fault of the job, so it is not stored


def lost(cause: str) -> Failure:
    remedy = "Run the same command again: with --out, only what is missing runs."
    return Failure("error", f"{cause} {remedy}", lost=True)


def crashed(cause: str) -> Failure:
    return Failure("error", f"The run's process crashed ({cause}). Run this solver alone to see why.")


def attempted(call: Callable[[], Any]) -> Any:
    """The call's value, or a Failure in place of whatever it raises."""
    try:
        return call()
    except Exception as error:
        if shortage := shortage_of(error):
            return lost(str(shortage))
        if isinstance(error, InputError):
            return Failure("error", str(error))
        return Failure("error", f"The run raised {type(error).__name__}: {str(error)[:1000]}")
