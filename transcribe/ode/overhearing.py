"""Collect what this thread writes to standard error, while other threads' writes go through."""

import contextlib
import io
import sys
import threading
from collections import deque
from collections.abc import Iterator
from typing import Any

_thread = threading.local()


class _Tap:
    """Stands in for a stream, or for the collector of a thread that has one."""

    def __init__(self, stream: Any) -> None:
        self._tapped = stream

    def write(self, text: str) -> int:
        stream = getattr(_thread, "heard", None) or self._tapped
        return stream.write(text) if stream else len(text)

    def flush(self) -> None:
        if self._tapped and not getattr(_thread, "heard", None):
            self._tapped.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._tapped, name)


# `print` holds no reference to its stream, so freeing a tap that another thread is using would crash Python.
_taps: deque[_Tap] = deque(maxlen=16)


def _tap_on(stream: Any) -> _Tap:
    for tap in tuple(_taps):
        if stream is tap or stream is tap._tapped:
            return tap
    _taps.append(tap := _Tap(stream))
    return tap


@contextlib.contextmanager
def overheard(heard: io.StringIO) -> Iterator[None]:
    stream, outer = sys.stderr, getattr(_thread, "heard", None)
    tap = _tap_on(stream)
    try:
        sys.stderr, _thread.heard = tap, heard
        yield
    finally:
        _thread.heard = outer
        if sys.stderr is tap:  # or another thread has set a stream of its own since
            sys.stderr = stream
