"""Run jobs in other processes, so that a crash or a hang costs one job."""

import contextlib
import math
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from multiprocessing import Pipe
from typing import Any

from transcribe.jobs.job import NO_DISK, NO_MEMORY, Failure, Job, lost

_GRACE = 3.0  # seconds, and a tenth of the limit, in which a solver can stop by itself and say how far it got
_IDLE = 3.0  # seconds after which an unused worker ends: on Dask, nobody else would end it
_ENVIRONMENT = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "PYTHONUNBUFFERED"), "1")


class _Worker:
    def __init__(self) -> None:
        self._connection, theirs = Pipe()
        with theirs:
            self._guard = subprocess.Popen(
                [sys.executable, "-Pm", "transcribe.jobs.serve", str(theirs.fileno())],
                stdin=subprocess.PIPE,
                stdout=2,  # standard output is for the command's result alone
                pass_fds=[theirs.fileno()],
                env=os.environ | _ENVIRONMENT,
                start_new_session=True,  # Ctrl-C is for the command, which then ends its workers
            )
        with contextlib.suppress(ConnectionError):  # if it has already ended, `run` says why
            self._connection.send(sys.path)

    def run(self, job: Job, call: bytes, cancelled: Callable[[], bool]) -> Any:
        begun = False
        try:
            self._connection.send_bytes(call)
            self._reply(math.inf, cancelled)
            begun = True
            return self._reply(math.inf if job.limit is None else 1.1 * job.limit + _GRACE, cancelled)
        except TimeoutError:
            return Failure(
                "timeout", f"The run was stopped after its time limit of {job.limit:g} s. Raise the limit."
            )
        except (EOFError, OSError):
            status = self.close()
        if status - 128 in (signal.SIGKILL, signal.SIGTERM):
            return lost("The run's process was killed, perhaps for want of memory.")
        if status == NO_DISK:
            return lost("The run's process has no disk space for temporary files. Make room, or set TMPDIR.")
        if status == NO_MEMORY:
            return lost("The run's process ran out of memory. Free some, or use fewer --workers.")
        cause = signal.strsignal(status - 128) if 128 < status < 160 else f"exit status {status}"
        if not begun:
            return lost(f"The run's process could not start ({cause}), perhaps for want of memory.")
        return Failure("error", f"The run's process crashed ({cause}). Run this solver alone to see why.")

    def _reply(self, seconds: float, cancelled: Callable[[], bool]) -> Any:
        deadline = time.monotonic() + seconds
        while not self._connection.poll(0.1):
            if cancelled():
                raise InterruptedError
            if time.monotonic() > deadline:
                raise TimeoutError
        return self._connection.recv()

    def close(self) -> int:
        """Once this returns, the worker, whatever it started and its temporary files are gone."""
        assert self._guard.stdin is not None
        self._guard.stdin.close()
        self._connection.close()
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
