"""Where jobs run: on this machine, or on a Dask cluster."""

import pickle
import threading
import time
from collections.abc import Callable, Collection
from concurrent import futures
from dataclasses import replace
from typing import Any, Protocol

from transcribe.errors import InputError, some_of
from transcribe.jobs.job import Job, lost
from transcribe.jobs.version import DIGEST, RESUME, require_version
from transcribe.jobs.worker import run_job
from transcribe.workers.worker import Workers, cores

MAX_WORKERS = 256
_USUAL_WORKERS = 8  # at most, unless asked: each holds the solvers in memory
_CONNECT = 5  # seconds
_PATIENCE = 60  # seconds without any Dask worker
_NAMED = 5  # workers in a message
_IDLE = 3.0  # seconds after which an unused worker ends: on Dask, nobody else would end it
_ON_DASK = Workers(idle=_IDLE)  # those of the Dask worker that has imported this module


class Pool(Protocol):
    @property
    def size(self) -> int:
        """How many jobs can run at once."""

    def submit(self, job: Job) -> Any:
        """A handle on the job."""

    def finished(self, handles: Collection[Any]) -> dict[Any, Any]:
        """The value or Failure of those that have ended, after a short wait for one."""

    def close(self) -> None:
        """End whatever still runs."""


class LocalPool:
    def __init__(self, size: int | None) -> None:
        if size is not None and not 1 <= size <= MAX_WORKERS:
            raise InputError(f"--workers: {size} is past the limits. Give a number from 1 to {MAX_WORKERS}.")
        self.size = size or min(cores(), _USUAL_WORKERS)
        self._threads = futures.ThreadPoolExecutor(self.size)
        self._workers, self._closing = Workers(idle=_IDLE), threading.Event()

    def submit(self, job: Job) -> Any:
        return self._threads.submit(run_job, self._workers, job, self._closing.is_set)

    def finished(self, handles: Collection[Any]) -> dict[Any, Any]:
        done = futures.wait(handles, 0.5, futures.FIRST_COMPLETED).done
        return {handle: handle.result() for handle in done}

    def close(self) -> None:
        self._closing.set()
        self._threads.shutdown(cancel_futures=True)
        self._workers.close()


def _sealed(function: Callable[..., Any], *arguments: Any) -> bytes:
    """A call for `pickle.loads` to make. Dask then imports nothing of ours before it is under way."""

    class Call:
        def __reduce__(self) -> tuple[Any, ...]:
            return function, arguments

    return pickle.dumps(Call())


def _run_if_same_version(digest: str, job: bytes) -> Any:
    """In a worker process as at home, so that time limits, crashes and threads are the same."""
    from distributed import get_worker

    require_version(digest)  # for each job, since workers come and go
    host = get_worker()
    task = host.state.tasks[host.get_current_task()]
    # Dask cannot stop a running task. It only marks it, once the client has gone.
    return run_job(_ON_DASK, pickle.loads(job), lambda: task.state == "cancelled")


class DaskPool:
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            remedy = "Run: pip install 'epi-transcribe[dask]'"
            raise InputError(f"--scheduler: needs Dask, which is not installed. {remedy}") from None
        self._dask, self._address = distributed, address
        try:
            self._client = distributed.Client(address, timeout=_CONNECT, set_as_default=False)
        except (OSError, ValueError) as error:
            cause = f"no Dask scheduler answers at '{address}' ({error})"
            remedy = "Start one with `dask scheduler`, and give the address that it prints."
            raise InputError(f"--scheduler: {cause}. {remedy}") from None
        self._staffed = self._counted = time.monotonic()
        self.size = self._threads()
        try:
            self._require_one_version()
        except InputError:
            self.close()
            raise

    def _require_one_version(self) -> None:
        """Name the workers that would refuse a job."""
        try:
            answers = self._client.run(pickle.loads, _sealed(require_version, DIGEST), on_error="return")
        except OSError:
            raise self._gone("no longer answers") from None
        refusals = (InputError, ImportError, AttributeError)  # another release may not have the function
        others = sorted(name for name, said in answers.items() if isinstance(said, refusals))
        if others:
            named = some_of(others, _NAMED)
            cause = f"these Dask workers have another version of transcribe, or none: {named}"
            raise InputError(f"--scheduler: {cause}. Install this one there, restart them, {RESUME}")

    def _threads(self) -> int:
        try:
            count = sum(self._client.nthreads().values()) if self._client.status == "running" else 0
        except OSError:
            count = 0
        self._counted = time.monotonic()
        if count:
            self._staffed = self._counted
        elif self._counted - self._staffed > _PATIENCE:
            raise self._gone(f"has had no worker for {_PATIENCE} s")
        return max(count, 1)

    def _gone(self, cause: str) -> InputError:
        return InputError(f"--scheduler: '{self._address}' {cause}. Start the cluster, {RESUME}")

    def submit(self, job: Job) -> Any:
        if self._client.status != "running":
            raise self._gone("no longer answers")
        call = _sealed(_run_if_same_version, DIGEST, pickle.dumps(replace(job, status=None)))
        return self._client.submit(pickle.loads, call, pure=False)

    def finished(self, handles: Collection[Any]) -> dict[Any, Any]:
        if time.monotonic() - self._counted > 2:  # workers come and go
            self.size = self._threads()
        done = [handle for handle in handles if handle.status not in ("pending", "lost")]
        if not done:
            time.sleep(0.01)
        return {handle: self._outcome(handle) for handle in done}

    def _outcome(self, handle: Any) -> Any:
        try:
            return handle.result(timeout=_PATIENCE)
        except (futures.CancelledError, OSError):
            raise self._gone("no longer answers") from None
        except self._dask.KilledWorker:  # Dask has by now tried it on several
            return lost("Each Dask worker that took this run was lost.")
        except InputError:
            self._require_one_version()
            raise
        except Exception as error:
            self._require_one_version()
            cause = f"cannot run a job ({error}); its workers need this version of transcribe"
            raise self._gone(cause) from None

    def close(self) -> None:
        self._client.close()
