"""The program of a worker: it runs the jobs that come on its standard input, and replies to each."""

import contextlib
import io
import os
import pickle
import sys
import tempfile
from functools import partial
from typing import IO, Any

from transcribe.jobs.channel import GREETING, receive, send
from transcribe.jobs.exits import exit_with
from transcribe.jobs.job import Failure, attempted, crashed
from transcribe.jobs.version import DIGEST


def _private_streams() -> tuple[IO[bytes], IO[bytes]]:
    """Standard input and output. From now on a solver reads nothing, and prints to standard error."""
    nowhere = os.open(os.devnull, os.O_RDWR)  # first, so that it stands in for a closed standard error
    calls, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(nowhere, 0)
    os.dup2(2, 1)
    sys.stderr = sys.stderr or sys.stdout  # Python has none where it began closed
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a code page without β must not fail a run
    if hasattr(os, "register_at_fork"):  # a solver's child that kept it open would hide a crash
        os.register_at_fork(after_in_child=replies.close)
    return calls, replies


def _serve() -> int:
    calls, replies = _private_streams()
    tempfile.tempdir = os.environ["TMPDIR"]  # the guard's, even where it is full
    with contextlib.suppress(EOFError, ConnectionError):
        replies.write(GREETING)
        sys.path[:] = pickle.loads(receive(calls))
        while True:
            call: Any = attempted(partial(pickle.loads, receive(calls)))
            send(replies, pickle.dumps(DIGEST))  # the imports are done, and the time limit starts
            try:
                outcome = call if isinstance(call, Failure) else attempted(call)
            except SystemExit as ending:  # a solver's own, whose status Windows could not tell from a kill
                outcome = crashed(f"exit status {ending.code if isinstance(ending.code, int) else 1}")
            send(replies, pickle.dumps(outcome))
    return 0


if __name__ == "__main__":
    exit_with(_serve)
