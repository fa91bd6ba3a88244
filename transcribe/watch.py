"""The clock of one solve: its time limit, where the time went, and what it is doing now."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class OutOfTime(BaseException):
    """The time limit has passed. Like Ctrl-C, it must get through a library's `except Exception`."""


class Watch:
    def __init__(self, limit: float | None = None, progress: Callable[[str], None] | None = None) -> None:
        self._began = time.perf_counter()
        self._limit = math.inf if limit is None else limit
        self._progress = progress
        self._stage: str | None = None
        self.seconds = {"solve": 0.0, "verify": 0.0}
        self.iterations = 0

    def restart(self) -> None:
        self._began = time.perf_counter()

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._began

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
        self._stage, began = stage, time.perf_counter()
        try:
            yield
        finally:
            self._stage = None
            self.seconds[stage] += time.perf_counter() - began

    @contextmanager
    def interrupting(self) -> Iterator[None]:
        """Hold the time limit over a library's Python code, which never looks at the clock."""
        self.check()
        main = threading.current_thread() is threading.main_thread()
        if (
            math.isinf(self._limit)
            or not main
            or not hasattr(signal, "setitimer")
            or signal.getitimer(signal.ITIMER_REAL)[0]
        ):
            yield
            return
        previous = signal.signal(signal.SIGALRM, lambda *_: self.check())
        signal.setitimer(signal.ITIMER_REAL, max(self.remaining, 0) + 0.01, 0.1)
        try:
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, previous)
