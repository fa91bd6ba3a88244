"""Run a job in a worker process, so that a crash or a hang costs one job."""

import math
import pickle
from collections.abc import Callable
from functools import partial
from typing import Any

from transcribe.jobs.job import Failure, Job, attempted, crashed, lost
from transcribe.jobs.version import DIGEST, require_version
from transcribe.system.endings import fault_of, was_killed
from transcribe.workers.exits import NO_DISK, NO_MEMORY
from transcribe.workers.worker import Died, Workers

_GRACE = 3.0  # seconds, and a tenth of the limit, in which a solver can stop by itself and say how far it got
_loaded: list[Any] = []  # in a worker: the call that is to run next, or why it cannot


def _load(call: bytes) -> str:
    _loaded.append(attempted(partial(pickle.loads, call)))
    return DIGEST


def _run_loaded() -> Any:
    call = _loaded.pop()
    try:
        return call if isinstance(call, Failure) else attempted(call)
    except SystemExit as ending:  # a solver's own, whose status Windows could not tell from a kill
        return crashed(f"exit status {ending.code if isinstance(ending.code, int) else 1}")


def run_job(workers: Workers, job: Job, cancelled: Callable[[], bool]) -> Any:
    """The job's value, or a Failure."""
    call, begun = pickle.dumps(job.call), False
    with workers.lend(fresh=job.alone) as worker:
        try:
            worker.submit(_load, call)
            digest = worker.result(cancelled=cancelled)
            begun = True  # the imports are done, and the time limit starts
            if digest != DIGEST:
                worker.close()
            require_version(digest)
            worker.submit(_run_loaded)
            outcome = worker.result(math.inf if job.limit is None else 1.1 * job.limit + _GRACE, cancelled)
        except TimeoutError:
            cause = f"The run was stopped after its time limit of {job.limit:g} s"
            return Failure("timeout", f"{cause}. Raise the limit.")
        except Died:
            return _failure(worker.close(), begun)
        if isinstance(outcome, Failure):
            worker.close()
        return outcome


def _failure(status: int, begun: bool) -> Failure:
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
