"""Run jobs in other processes, so that a crash or a hang costs one job."""

import contextlib
import math
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from typing import IO, Any

from transcribe.errors import InputError
from transcribe.jobs.channel import GREETING, receive, send
from transcribe.jobs.exits import NO_DISK, NO_MEMORY
from transcribe.jobs.job import Failure, Job, crashed, lost
from transcribe.jobs.version import require_version
from transcribe.system.endings import fault_of, was_killed
from transcribe.system.trees import APART

_GRACE = 3.0  # seconds, and a tenth of the limit, in which a solver can stop by itself and say how far it got
_IDLE = 3.0  # seconds after which an unused worker ends: on Dask, nobody else would end it
_ENVIRONMENT = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "PYTHONUNBUFFERED"), "1")


class _Worker:
    def __init__(self) -> None:
        self._guard = subprocess.Popen(
            [sys.executable, "-Pm", "transcribe.jobs.guard"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ENVIRONMENT,
            **APART,  # Ctrl-C is for the command, which then ends its workers
        )
        assert self._guard.stdin is not None
        self._calls = self._guard.stdin
        self._replies: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        # Only a thread can wait for a pipe with a time limit on every system.
        threading.Thread(target=self._listen, args=[self._guard.stdout], daemon=True).start()
        with contextlib.suppress(OSError):  # if it has already ended, `run` says why
            send(self._calls, pickle.dumps(sys.path))

    def _listen(self, stream: IO[bytes]) -> None:
        try:
            with stream, contextlib.suppress(EOFError, OSError):
                if any(line.endswith(GREETING) for line in stream):
                    while True:
                        self._replies.put(receive(stream))
        finally:
            self._replies.put(None)

    def run(self, job: Job, call: bytes, cancelled: Callable[[], bool]) -> Any:
        begun = False
        try:
            send(self._calls, call)
            require_version(self._reply(math.inf, cancelled))
            begun = True
            return self._reply(math.inf if job.limit is None else 1.1 * job.limit + _GRACE, cancelled)
        except InputError:
            self.close()
            raise
        except TimeoutError:
            return Failure(
                "timeout", f"The run was stopped after its time limit of {job.limit:g} s. Raise the limit."
            )
        except (EOFError, OSError):
            status = self.close()
        if was_killed(status):
            return lost("The run's process was killed, perhaps for want of memory.")
        if status == NO_DISK:
            return lost("The run's process has no disk space for temporary files. Make room, or set TMPDIR.")
        if status == NO_MEMORY:
            return lost("The run's process ran out of memory. Free some, or use fewer --workers.")
        cause = fault_of(status) or f"exit status {status}"
        if not begun:
            return lost(f"The run's process could not start ({cause}), perhaps for want of memory.")
        return crashed(cause)

    def _reply(self, seconds: float, cancelled: Callable[[], bool]) -> Any:
        deadline = time.monotonic() + seconds
        while True:
            with contextlib.suppress(queue.Empty):
                if (reply := self._replies.get(timeout=0.1)) is None:
                    raise EOFError
                return pickle.loads(reply)
            if cancelled():
                raise InterruptedError
            if time.monotonic() > deadline:
                raise TimeoutError

    def close(self) -> int:
        """Once this returns, the worker, whatever it started and its temporary files are gone."""
        with contextlib.suppress(OSError):  # it closes even if a last call cannot be sent
            self._calls.close()
        return self._guard.wait()


class Workers:
    """Runs a job for each thread that asks. Workers are kept between jobs, for their built solvers."""

    def __init__(self) -> None:
        self._idle: dict[_Worker, threading.Timer] = {}
        self._lock = threading.Lock()

    def run(self, job: Job, cancelled: Callable[[], bool]) -> Any:
        """The job's value, or a Failure."""
        call = pickle.dumps(job.call)
        worker = (None if job.alone else self._taken()) or _Worker()
        outcome = worker.run(job, call, cancelled)
        if job.alone or isinstance(outcome, Failure):
            worker.close()
        else:
            with self._lock:
                timer = self._idle[worker] = threading.Timer(_IDLE, self._retire, [worker])
                timer.daemon = True
                timer.start()
        return outcome

    def _taken(self) -> _Worker | None:
        with self._lock, contextlib.suppress(KeyError):
            worker, timer = self._idle.popitem()
            timer.cancel()
            return worker
        return None

    def _retire(self, worker: _Worker) -> None:
        with self._lock:
            if self._idle.pop(worker, None):
                worker.close()

    def close(self) -> None:
        while worker := self._taken():
            worker.close()
