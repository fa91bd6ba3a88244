"""Run a solver's library in a process of its own, which is kept for the next NLP.

There it can be stopped at any moment, its prints can be held back, and its crash is not the user's.
"""

import atexit
import contextlib
import os
import pickle
import queue
import subprocess
import sys
import tempfile
import threading
import weakref
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from transcribe.errors import InputError, Shortage, shortage_of
from transcribe.nlp.ipopt import NlpAnswer, NlpSolver, Settings
from transcribe.nlp.outcome import Unavailable
from transcribe.nlp.processes import GRACE, Ended, making_folder
from transcribe.nlp.program import Nlp
from transcribe.nlp.status import lacked_memory, out_of_memory
from transcribe.statement.expression import Expr, walk
from transcribe.system.trees import kill
from transcribe.watch import OutOfTime, Watch

_GLANCE = 0.1  # seconds between looks at the clock; on Windows, Ctrl-C gets through only then
_ONE_THREAD = {"OMP_THREAD_LIMIT": "1", "OPENBLAS_NUM_THREADS": "1"}  # more cost more than they save here
_PASSED_ON = (InputError, Shortage, Unavailable, OutOfTime, MemoryError)
# This very package, by its file: putting its folder on the path could let in a user's random.py.
_PROGRAM = """
import sys
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location
sys.modules["transcribe"] = module_from_spec(spec_from_file_location("transcribe", sys.argv[1]))
import_module(sys.argv[2]).serve()
"""


def serving(module: str) -> list[str]:
    """The command that calls `serve` of one of our modules in a new process."""
    return [sys.executable, "-Pc", _PROGRAM, str(Path(__file__).parents[1] / "__init__.py"), module]


def _listen(stream: IO[bytes], heard: Callable[[Any], None], ended: Callable[[], None]) -> None:
    def listen() -> None:
        try:
            with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError), stream:
                while True:
                    heard(pickle.load(stream))
        finally:
            ended()

    threading.Thread(target=listen, daemon=True).start()


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        return (
            (Expr, (value.op, value.args, value.name, value.value)) if type(value) is Expr else NotImplemented
        )


class _Process:
    def __init__(self) -> None:
        with making_folder():
            self._log = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._log.close)
        self.process = subprocess.Popen(
            serving(__name__),
            cwd=tempfile.gettempdir(),
            env={**_ONE_THREAD, **os.environ},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
        )
        assert self.process.stdin and self.process.stdout
        self._jobs = self.process.stdin
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        _listen(self.process.stdout, self._replies.put, lambda: self._replies.put(None))

    def reply(self, job: Any, watch: Watch) -> Any:
        """None if the process died."""
        with contextlib.suppress(OSError):
            _Pickler(self._jobs).dump(job)
            self._jobs.flush()
        while watch.remaining > -GRACE:
            with contextlib.suppress(queue.Empty):
                return self._replies.get(timeout=_GLANCE)
        raise OutOfTime

    def printed(self) -> str:
        """Since it was last asked."""
        self._log.seek(0)
        log = self._log.read().decode(errors="replace")
        self._log.seek(0)
        self._log.truncate()
        return log

    def stop(self) -> None:
        kill(self.process)
        with contextlib.suppress(OSError):
            self._jobs.close()


_idle: dict[int, list[_Process]] = {}  # by owner, since a fork must not share its parent's pipes


@atexit.register
def _stop_idle() -> None:
    for each in _idle.pop(os.getpid(), []):
        each.stop()


def _taken() -> _Process:
    with contextlib.suppress(LookupError):
        while (found := _idle[os.getpid()].pop()).process.poll() is not None:
            found.stop()
        return found
    try:
        return _Process()
    except OSError as error:
        raise shortage_of(error) or Unavailable(
            f"The solver's process cannot be started ({error.strerror}). Leave out --solver."
        ) from None


def solve_apart(name: str, solve: NlpSolver, nlp: Nlp, settings: Settings) -> NlpAnswer:
    """Raises what `solve` does, or Crash."""
    # With each node sent after its arguments, a deep expression needs no deep recursion.
    nodes = walk([output for block in nlp.blocks for output in block.outputs])
    watch, other = settings.watch, _taken()
    try:
        with watch.timing("solve"):
            reply = other.reply((nodes, solve, nlp, replace(settings, watch=Watch()), watch.remaining), watch)
        log = other.printed()
        if settings.verbose:
            sys.stdout.write(log)
        if reply is None:
            raise Ended(name, other.process.wait(), log).fault()
    except BaseException:  # Ctrl-C too
        other.stop()
        raise
    _idle.setdefault(os.getpid(), []).append(other)
    if isinstance(reply, BaseException):
        raise reply
    if lacked_memory(reply.outcome, log):
        raise out_of_memory(name)
    return reply


def serve() -> None:
    """The other process's part. It ends with its owner, even in the middle of a solve."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    jobs: queue.SimpleQueue[Any] = queue.SimpleQueue()
    calls = os.fdopen(os.dup(0), "rb")
    # On Windows, a library that looks at standard input as it loads would wait for the thread that reads it.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    _listen(calls, jobs.put, lambda: os._exit(1))
    while True:
        _, solve, nlp, settings, limit = jobs.get()
        try:
            reply = solve(nlp, replace(settings, watch=Watch(limit)))
        except _PASSED_ON as error:
            reply = error
        sys.stdout.flush()
        pickle.dump(reply, replies)
        replies.flush()
