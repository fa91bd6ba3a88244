"""The program of a worker: it makes the calls that come on its standard input, and replies to each."""

import contextlib
import io
import os
import pickle
import sys
import tempfile
import traceback
from typing import IO, Any

from transcribe.workers.channel import GREETING, decode, encode, receive, send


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


def _outcome(message: bytes) -> tuple[Any, BaseException | None]:
    function, arguments = decode(message)
    try:
        return function(*arguments), None
    except BaseException as error:  # a time limit is no Exception
        error.add_note(f"In the worker:\n{traceback.format_exc()}")
        return None, error


def main() -> int:
    calls, replies = _private_streams()
    tempfile.tempdir = os.environ["TMPDIR"]  # the guard's, even where it is full
    with contextlib.suppress(EOFError, ConnectionError):
        replies.write(GREETING)
        sys.path[:] = pickle.loads(receive(calls))
        while True:
            send(replies, encode(_outcome(receive(calls))))
    return 0
