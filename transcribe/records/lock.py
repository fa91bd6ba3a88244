"""Hold a folder for one writer. The system lifts the lock however that writer ends."""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import takewhile
from pathlib import Path

from transcribe.errors import InputError
from transcribe.text import writing

_LOCK_FILE = ".transcribe.lock"
_TIE = 0.2  # seconds in which a lock file that is stale, or on its way out, is cleared
_PAUSES = (0.01, 0.03, 0.1, 0.3, 1.0)  # seconds for another command to write a few files


class _InUse(InputError):
    pass


@contextmanager
def held(path: Path) -> Iterator[None]:
    """A missing folder is made, to be locked. It goes again if it stays empty."""
    missing = list(takewhile(lambda folder: not os.path.lexists(folder), (path, *path.parents)))
    with ExitStack() as on_folder, ExitStack() as tidying, ExitStack() as on_file:
        with writing(path):
            path.mkdir(parents=True, exist_ok=True)
            try:
                locked = _folder_locked(path, on_folder)
            except ImportError:
                locked = _file_locked(path / _LOCK_FILE, on_file)
        if not locked:
            raise _InUse(f"{path}: another command is writing there. Wait for it, or choose another --out.")
        for folder in reversed(missing):
            tidying.callback(remove_if_empty, folder)
        yield


@contextmanager
def held_briefly(path: Path) -> Iterator[None]:
    """For a command that only puts its files there. Several may share a folder, so each waits a moment."""
    with ExitStack() as stack:
        for pause in _PAUSES:
            with suppress(_InUse):
                stack.enter_context(held(path))
                break
            time.sleep(pause)
        else:
            stack.enter_context(held(path))
        yield


def _still_there(descriptor: int, path: Path) -> bool:
    """The last holder may have removed it between our opening and our locking it."""
    return os.path.samestat(os.fstat(descriptor), path.stat())


def _folder_locked(path: Path, stack: ExitStack) -> bool:
    """False if another writer has the folder. It leaves no file, and every release takes this lock."""
    import fcntl

    try:
        descriptor = os.open(path, os.O_RDONLY)
        stack.callback(os.close, descriptor)
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return _still_there(descriptor, path)
    except (BlockingIOError, FileNotFoundError):
        return False
    except OSError:  # some network file systems lock no folder
        return True


def _file_locked(file: Path, stack: ExitStack) -> bool:
    """The same without `fcntl`, as on Windows, which locks no folder. The file goes with the lock."""
    from filelock import FileLock, Timeout

    try:
        stack.enter_context(FileLock(file, timeout=_TIE))
    except (Timeout, FileNotFoundError):  # the last holder may have removed the folder
        return False
    return True


def remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
