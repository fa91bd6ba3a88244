"""One run, and the ways in which it can end without a value."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from transcribe.errors import InputError


@dataclass(frozen=True, eq=False)
class Job:
    """`call` can be pickled and returns JSON values. `key` tells it from the request's other jobs."""

    key: str
    call: Callable[..., Any]
    after: str | None = None  # the job whose value, if it has one, is passed as `previous`
    limit: float | None = None  # seconds that the call allows itself; it is killed somewhat later
    alone: bool = False  # in a process that runs nothing else


@dataclass(frozen=True)
class Failure:
    status: str  # a record's: `error` or `timeout`
    message: str
    lost: bool = False  # ended from outside, which says nothing about the job: a resumed command runs it


def lost(cause: str) -> Failure:
    return Failure(
        "error", f"{cause} Run the same command again: with --out, only what is missing runs.", True
    )


def attempted(call: Callable[[], Any]) -> Any:
    """The call's value, or a Failure in place of whatever it raises."""
    try:
        return call()
    except InputError as error:
        return Failure("error", str(error))
    except Exception as error:
        return Failure("error", f"The run raised {type(error).__name__}: {str(error)[:1000]}")
