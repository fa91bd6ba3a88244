"""Collect what this thread writes to a standard stream, while other threads' writes go through."""

import contextlib
import io
import sys
import threading
from collections import deque
from collections.abc import Iterator
from typing import Any, Literal

_thread = threading.local()  # under a stream's name: its collector, and whether it is still shown


class _Tap:
    """Stands in for a stream, or for the collector of a thread that has one."""

    def __init__(self, stream: Any, name: str) -> None:
        self._tapped, self._name = stream, name

    def _listener(self) -> tuple[io.StringIO | None, bool]:
        return getattr(_thread, self._name, None) or (None, True)

    def write(self, text: str) -> int:
        heard, shown = self._listener()
        if heard:
            heard.write(text)
        return self._tapped.write(text) if shown and self._tapped else len(text)

    def flush(self) -> None:
        if self._tapped and self._listener()[1]:
            self._tapped.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._tapped, name)


# `print` holds no reference to its stream, so freeing a tap that another thread is using would crash Python.
_taps: deque[_Tap] = deque(maxlen=32)


def _tap_on(stream: Any, name: str) -> _Tap:
    for tap in tuple(_taps):
        if tap._name == name and (stream is tap or stream is tap._tapped):
            return tap
    _taps.append(tap := _Tap(stream, name))
    return tap


@contextlib.contextmanager
def overheard(heard: io.StringIO, name: Literal["stdout", "stderr"], shown: bool = False) -> Iterator[None]:
    stream, outer = getattr(sys, name), getattr(_thread, name, None)
    tap = _tap_on(stream, name)
    try:
        setattr(_thread, name, (heard, shown))
        setattr(sys, name, tap)
        yield
    finally:
        setattr(_thread, name, outer)
        if getattr(sys, name) is tap:  # or another thread has set a stream of its own since
            setattr(sys, name, stream)
