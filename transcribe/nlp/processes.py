"""Run a solver's program in a scratch folder, and tell a crash from want of disk or memory."""

import contextlib
import errno
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from transcribe.errors import Shortage
from transcribe.nlp.ipopt import Settings
from transcribe.nlp.status import out_of_memory
from transcribe.ode.kernels import LESS_MEMORY
from transcribe.system.endings import fault_of, signal_of
from transcribe.system.files import remove_folder, short_name
from transcribe.system.trees import kill
from transcribe.watch import OutOfTime

GRACE = 0.3  # seconds past the time limit in which a program can stop by itself and give its last iterate
LONGEST_WAIT = 1e6  # seconds: the system's timers overflow not far above
_PROBE = bytes(65_536)  # over a block of any usual file system, so it fails wherever a file was cut short
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)
# Windows has no words of its own for some of these, and says "Unknown error".
_NO_ROOM_WORDS = [words for words in map(os.strerror, _NO_ROOM) if not words.startswith("Unknown")]
# A program has only its last words to tell the cause: those of libc, the loader, C++, Fortran and Python.
_NO_MEMORY_WORDS = (
    "cannot allocate memory",
    "failed to map segment",
    "bad_alloc",
    "out of memory",
    "not enough memory",
    "insufficient virtual memory",
    "allocation would exceed memory limit",
    "memory allocation",
    "memoryerror",
)


class Crash(Exception):
    """A solver's program died. The message says how, and has a remedy."""


@dataclass(frozen=True)
class Ended:
    name: str
    status: int  # no sign of failure by itself: Gekko's program exits with 1 after a success
    log: str

    @property
    def killer(self) -> str | None:
        number, fault = signal_of(self.status), fault_of(self.status)
        return f"{number.name}: {fault}" if number else fault

    def fault(self) -> Shortage | Crash:
        """Why the program gave no answer."""
        sent, log = signal_of(self.status), f"{self.log} {self.killer or ''}".lower()
        for cause in _NO_ROOM_WORDS:
            if cause.lower() in log:
                return _no_disk(cause)
        if sent and sent.name == "SIGXFSZ":
            return _no_disk(os.strerror(errno.EFBIG))
        if any(words in log for words in _NO_MEMORY_WORDS):
            return out_of_memory(self.name)
        if sent and sent.name == "SIGKILL":
            cause = "was killed (SIGKILL), most likely for want of memory"
            return Shortage(f"{self.name} {cause}. {LESS_MEMORY}")
        how = self.killer or f"exit status {self.status}"
        return Crash(f"{self.name} crashed ({how}). Try another back end; --verbose shows its log.")


def _no_disk(cause: str | None) -> Shortage:
    remedy = "Free some disk space, or set TMPDIR to a folder that has room."
    return Shortage(f"The solver cannot write its temporary files ({cause}). {remedy}")


@contextlib.contextmanager
def needing_disk() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise _no_disk(error.strerror) from None


@contextlib.contextmanager
def working_in(folder: Path) -> Iterator[Path]:
    """Name a shortage that the block meets, and remove `folder` after it."""
    try:
        yield folder
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise _no_disk(error.strerror) from None
        raise
    finally:
        remove_folder(folder)


def scratch_folder() -> contextlib.AbstractContextManager[Path]:
    with needing_disk():
        return working_in(Path(tempfile.mkdtemp(prefix="transcribe-")))


def run_program(
    name: str, command: Sequence[str], folder: Path, settings: Settings, environment: Mapping[str, str]
) -> Ended:
    """Raises Crash, Shortage or OutOfTime, and OSError only if the program cannot be started."""
    limit = max(settings.watch.remaining, 0) + GRACE
    try:
        with settings.watch.timing("solve"):
            status, log = _finished(command, folder, environment, limit if limit < LONGEST_WAIT else None)
    except subprocess.TimeoutExpired:
        raise OutOfTime from None
    except OSError as error:
        if error.errno in (errno.ENOMEM, errno.EAGAIN):
            raise Shortage(f"There is no memory to start {name} ({error.strerror}). {LESS_MEMORY}") from None
        raise
    if settings.verbose:
        sys.stdout.write(log)
    _require_room(folder)
    ended = Ended(name, status, log)
    if ended.killer:
        raise ended.fault()
    return ended


def _finished(
    command: Sequence[str], folder: Path, environment: Mapping[str, str], limit: float | None
) -> tuple[int, str]:
    with subprocess.Popen(
        command,
        cwd=short_name(folder),
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
    ) as process:
        try:
            log = "".join(process.communicate(timeout=limit))
        finally:  # also on Ctrl-C, and before the folder goes
            kill(process)
    return process.returncode, log


def _require_room(folder: Path) -> None:
    """On a full disk a program may cut its answer short, and still report success."""
    with needing_disk(), tempfile.TemporaryFile(dir=folder) as probe:
        probe.write(_PROBE)
