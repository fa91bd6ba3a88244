"""The errors that a user can act on."""

import errno
import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the file, the field and a remedy."""


class FieldError(InputError):
    """Bad input, raised where the field is known and the file is not."""

    def __init__(self, field: str, cause: str) -> None:
        super().__init__(field, cause)
        self.field, self.cause = field, cause

    def __str__(self) -> str:
        return f"{self.field}: {self.cause}"


class Shortage(Exception):
    """The machine lacks disk or memory, which says nothing of the problem. The message has a remedy."""


class NoRoom(Shortage, InputError):
    """A full disk under a file that the user named. Callers catch any such file's fault as InputError."""


DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# Python, the loader and C++ libraries report these in words only.
_NO_MEMORY = ("bad_alloc", "can't start new thread", "failed to map segment", "Cannot allocate memory")
_NO_SCRATCH = "No usable temporary directory"


def shortage_of(error: BaseException | None) -> Shortage | None:
    """The want of disk or memory behind an exception, if that is its cause."""
    if error is None or isinstance(error, Shortage):
        return error
    if isinstance(error, OSError) and (error.errno in DISK_FULL or _NO_SCRATCH in str(error)):
        where = f" for {error.filename}" if error.filename else ""
        return Shortage(
            f"There is no disk space left{where} ({error.strerror}). Make room, or set TMPDIR to a folder "
            "that has some."
        )
    worded = isinstance(error, OSError | RuntimeError | ImportError)
    if isinstance(error, MemoryError) or (worded and any(words in str(error) for words in _NO_MEMORY)):
        return Shortage("The machine ran out of memory. Free some, or use fewer --intervals or --workers.")
    return shortage_of(error.__cause__)


@contextmanager
def located(place: object, kind: type[InputError] = FieldError) -> Iterator[None]:
    """Put `place`, such as a file's name, in front of any error of this kind."""
    try:
        yield
    except kind as error:
        raise InputError(f"{place}: {error}") from None


def require_at_most(limit: int, count: int, things: str, field: str) -> None:
    if count > limit:
        raise FieldError(field, f"has {count} {things}, over the limit of {limit}. Use fewer.")


def warn(text: str) -> None:
    """With no logging set up, this is plain text on standard error, from a command or from Python."""
    logging.getLogger("transcribe").warning("Warning: %s", text)


def some_of(words: Sequence[str], most: int) -> str:
    return ", ".join(words[:most]) + ", …" * (len(words) > most)


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    choices = list(known)
    folded = {choice.lower(): choice for choice in choices}
    near = get_close_matches(name.lower()[:100], folded, n=1, cutoff=0.5)
    if near:
        return f"Did you mean '{folded[near[0]]}'?"
    if not choices:
        return "There is none to choose from."
    return f"Choose from: {some_of(choices, 20)}."


def quoted(value: object) -> str:
    """A user's value, short and on one line, for a message."""
    text = repr(value)
    return text if len(text) <= 70 else text[:67] + "..."
