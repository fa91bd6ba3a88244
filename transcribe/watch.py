"""The clock of one solve: its time limit, where the time went, and what it is doing now."""

import ctypes
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_AGAIN = 0.1  # seconds between interruptions, since a bare `except` swallows one
_thread = threading.local()

Progress = Callable[[str], None]  # is told what is being done now


class OutOfTime(BaseException):
    """The time limit has passed. Like Ctrl-C, it must get through a library's `except Exception`."""


def _now() -> float:
    return time.perf_counter() - getattr(_thread, "stopped", 0.0)


@contextmanager
def clocks_stopped() -> Iterator[None]:
    """The block's time does not count on the watches that this thread has begun before it."""
    began = _now()
    try:
        yield
    finally:
        _thread.stopped = time.perf_counter() - began


class Watch:
    def __init__(self, limit: float | None = None, progress: Progress | None = None) -> None:
        self._began = _now()
        self._limit = math.inf if limit is None else limit
        self._progress = progress
        self._stage: str | None = None
        self.seconds = {"solve": 0.0, "verify": 0.0}
        self.iterations = 0

    def restart(self) -> None:
        self._began = _now()

    @property
    def elapsed(self) -> float:
        return _now() - self._began

    @property
    def remaining(self) -> float:
        return self._limit - self.elapsed

    def share(self, share: float, most: float = math.inf) -> "Watch":
        """A clock for a part of the work, which must leave time for the rest."""
        return Watch(min(share * self.remaining, most), self._progress)

    def check(self) -> None:
        if self.remaining <= 0:
            raise OutOfTime

    def report(self, activity: str) -> None:
        if self._progress:
            self._progress(activity)

    def count(self, iterations: int) -> None:
        if self._stage != "verify":
            self.iterations += iterations

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        """Charge the block to `stage`, unless it is part of a stage already."""
        if self._stage:
            yield
            return
        self._stage, began = stage, _now()
        try:
            yield
        finally:
            self._stage = None
            self.seconds[stage] += _now() - began

    @contextmanager
    def interrupting(self) -> Iterator[None]:
        """Hold the time limit over a library's Python code, which never looks at the clock."""
        self.check()
        if self.remaining > threading.TIMEOUT_MAX:
            yield
            return
        working, raising = threading.Lock(), threading.Lock()
        thread = ctypes.c_ulong(threading.get_ident())

        def interrupt(wait: float) -> None:
            while not working.acquire(timeout=wait):
                with raising:
                    if working.locked():
                        # Unlike an alarm signal, this reaches any thread, and on every system.
                        ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(OutOfTime))
                wait = _AGAIN

        try:
            with working:
                threading.Thread(target=interrupt, args=[max(self.remaining, 0)], daemon=True).start()
                yield
        finally:
            with raising:  # an interruption that is under way strikes here, and none later
                pass
