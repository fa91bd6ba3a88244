"""A process that makes one call at a time, and a pool that keeps such processes between calls."""

import contextlib
import io
import math
import os
import pickle
import queue
import subprocess
import sys
import tempfile
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from typing import IO, Any

from transcribe.system.trees import APART
from transcribe.workers.channel import GREETING, decode, encode, receive, send
from transcribe.workers.guard import command

_GLANCE = 0.1  # seconds between looks at the clock; on Windows, Ctrl-C gets through only then
_IN_WORKER = "TRANSCRIBE_WORKER"
# More threads cost more than they save here.
_ENVIRONMENT = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "PYTHONUNBUFFERED", _IN_WORKER), "1")


def cores() -> int:
    return (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()) or 1


def spare_core() -> bool:
    """Not in a worker, since its owner has shared out the cores already."""
    return cores() > 1 and _IN_WORKER not in os.environ


class Died(Exception):
    """The worker ended without a reply. Its `close` gives the exit status."""


class Worker:
    """With `quiet`, it keeps what it prints, and neither reads nor holds the working directory."""

    def __init__(self, quiet: bool = False) -> None:
        self._log = tempfile.TemporaryFile(buffering=0) if quiet else None  # noqa: SIM115
        if self._log:
            weakref.finalize(self, self._log.close)
        self._guard = subprocess.Popen(
            command("guard"),
            cwd=tempfile.gettempdir() if quiet else None,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env={"OMP_THREAD_LIMIT": "1"} | os.environ | _ENVIRONMENT,
            **APART,  # Ctrl-C is for the owner, which then ends its workers
        )
        assert isinstance(self._guard.stdin, io.BufferedWriter)
        self._calls = self._guard.stdin
        _PIPES.add(self._calls.raw)
        self._replies: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self.busy = False  # a call has been submitted, and its result has not been taken
        # Only a thread can wait for a pipe with a time limit on every system.
        threading.Thread(target=self._listen, args=[self._guard.stdout], daemon=True).start()
        self._send(pickle.dumps([folder for folder in sys.path if os.path.isabs(folder) or not quiet]))

    def _listen(self, stream: IO[bytes]) -> None:
        try:
            with stream, contextlib.suppress(EOFError, OSError):
                if any(line.endswith(GREETING) for line in stream):
                    while True:
                        self._replies.put(receive(stream))
        finally:
            self._replies.put(None)

    def _send(self, message: bytes) -> None:
        with contextlib.suppress(OSError):  # if it has ended, `result` says so
            send(self._calls, message)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> None:
        """Start a call, and return without waiting for it. All of it must be picklable."""
        self.busy = True
        self._send(encode((function, arguments)))

    @property
    def done(self) -> bool:
        """Whether `result` would return at once."""
        return not self._replies.empty()

    def result(self, seconds: float = math.inf, cancelled: Callable[[], bool] = bool) -> Any:
        """The call's value. Raises what the call does, Died, or TimeoutError, after which it still runs."""
        deadline = time.monotonic() + seconds
        while True:
            with contextlib.suppress(queue.Empty):
                reply = self._replies.get(timeout=min(max(deadline - time.monotonic(), 0), _GLANCE))
                break
            if cancelled():
                raise Died
            if time.monotonic() > deadline:
                raise TimeoutError
        if reply is None:
            self._replies.put(None)  # for whoever asks again
            raise Died
        self.busy = False
        value, error = decode(reply)
        if error is not None:
            raise error
        return value

    def printed(self) -> str:
        """What a quiet worker has printed since it was last asked."""
        assert self._log
        self._log.seek(0)
        log = self._log.read().decode(errors="replace")
        self._log.seek(0)
        self._log.truncate()
        return log

    @property
    def alive(self) -> bool:
        return not self._calls.closed and self._guard.poll() is None

    def close(self) -> int:
        """Its exit status. Once this returns, it, whatever it started and its temporary files are gone."""
        with contextlib.suppress(OSError):  # it closes even if a last call cannot be sent
            self._calls.close()
        return self._guard.wait()


class Workers:
    """Lends a worker to each thread that asks. One that is given back is kept, for its built solvers."""

    def __init__(self, quiet: bool = False, idle: float = threading.TIMEOUT_MAX) -> None:
        """`idle` is the seconds after which an unused worker ends."""
        self._quiet, self._seconds = quiet, idle
        self._idle: dict[Worker, threading.Timer] = {}

    @contextlib.contextmanager
    def lend(self, fresh: bool = False) -> Iterator[Worker]:
        """A worker that is still busy when the block ends is killed. A `fresh` one serves no other block."""
        worker = (None if fresh else self._take()) or Worker(self._quiet)
        try:
            yield worker
        finally:  # on Ctrl-C too
            if fresh or worker.busy or not worker.alive:
                worker.close()
            else:
                timer = self._idle[worker] = threading.Timer(self._seconds, self._retire, [worker])
                timer.daemon = True
                timer.start()

    def _take(self) -> Worker | None:
        with contextlib.suppress(KeyError):
            while True:
                worker, timer = self._idle.popitem()  # atomic, as is `pop`, so a worker has one taker
                timer.cancel()
                if worker.alive:
                    return worker
                worker.close()
        return None

    def _retire(self, worker: Worker) -> None:
        if self._idle.pop(worker, None):
            worker.close()

    def close(self) -> None:
        while worker := self._take():
            worker.close()


def _close_pipes() -> None:
    """A fork must neither use its parent's workers nor keep them alive."""
    for pipe in _PIPES:
        pipe.close()


_PIPES: weakref.WeakSet[io.RawIOBase] = weakref.WeakSet()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_pipes)
