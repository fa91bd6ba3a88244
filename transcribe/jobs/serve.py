"""The program of a worker: a process that runs jobs, under a guard that cleans up after it.

A solver may be deep in C, or waiting for a program of its own, when the command dies. So the worker cannot
be the one to notice. The guard only waits for its standard input to close, which even kill -9 brings about.
"""

import contextlib
import errno
import os
import pickle
import shutil
import signal
import sys
import tempfile
from multiprocessing.connection import Connection
from typing import Any

from transcribe.errors import shortage_of
from transcribe.jobs.job import NO_DISK, NO_MEMORY, Failure, attempted


def _serve(connection: Connection) -> None:
    os.register_at_fork(after_in_child=connection.close)  # or a solver's child would hide a crash
    with contextlib.suppress(EOFError, ConnectionError):
        sys.path[:] = connection.recv()
        while True:
            call: Any = attempted(lambda: pickle.loads(connection.recv_bytes()))
            connection.send(None)  # the imports are done, and the time limit starts
            connection.send(call if isinstance(call, Failure) else attempted(call))


def _guarded(descriptor: int) -> int:
    """The guard's exit status is the worker's, or 128 and the signal that ended it."""
    scratch = tempfile.mkdtemp(prefix="transcribe-")
    worker = os.fork()
    if worker == 0:
        os.setpgid(0, 0)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.environ["TMPDIR"] = tempfile.tempdir = scratch
        _serve(Connection(descriptor))
        return 0
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # it still has to clean up
    os.close(descriptor)
    with contextlib.suppress(OSError):
        os.setpgid(worker, worker)  # whichever of the two comes first
    sys.stdin.buffer.read()
    with contextlib.suppress(OSError):
        os.killpg(worker, signal.SIGKILL)
    status = os.waitstatus_to_exitcode(os.waitpid(worker, 0)[1])
    shutil.rmtree(scratch, ignore_errors=True)
    return status if status >= 0 else 128 - status


def main(descriptor: int) -> int:
    try:
        return _guarded(descriptor)
    except SystemExit as ending:  # a solver's own; leave at once, or the guard's kill would hide its status
        return ending.code if isinstance(ending.code, int) else 1
    except Exception as error:
        if shortage_of(error) is None:
            raise
        return NO_DISK if isinstance(error, OSError) and error.errno != errno.ENOMEM else NO_MEMORY


if __name__ == "__main__":
    os._exit(main(int(sys.argv[1])))
