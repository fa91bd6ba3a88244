"""What a command line asks of its files beyond their content. No answer depends on it.

It is ambient, so that the functions which the commands call need no keyword for it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

PLOT_FORMATS = ("png", "svg", "pdf")


@dataclass(frozen=True)
class Presentation:
    command: str = ""  # as it was typed
    plot_formats: tuple[str, ...] = ()  # beside PNG, which scripts count on

    @staticmethod
    def current() -> "Presentation":
        return _CURRENT.get() or Presentation()

    @contextmanager
    def applied(self) -> Iterator[None]:
        token = _CURRENT.set(self)
        try:
            yield
        finally:
            _CURRENT.reset(token)


_CURRENT: ContextVar[Presentation | None] = ContextVar("presentation", default=None)
