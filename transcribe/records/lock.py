"""Hold a folder for one writer. The system lifts the lock however that writer ends."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import takewhile
from pathlib import Path

from transcribe.errors import InputError
from transcribe.text import writing


@contextmanager
def held(path: Path) -> Iterator[None]:
    """The lock is on the folder itself, so a missing one is made. It goes again if it stays empty."""
    missing = list(takewhile(lambda folder: not os.path.lexists(folder), (path, *path.parents)))
    with ExitStack() as lock, ExitStack() as tidying:
        with writing(path):
            path.mkdir(parents=True, exist_ok=True)
        if not _locked(path, lock):
            raise InputError(
                f"{path}: another command is writing there. Wait for it, or choose another --out."
            )
        for folder in reversed(missing):
            tidying.callback(remove_if_empty, folder)
        yield


def _locked(path: Path, stack: ExitStack) -> bool:
    """False if another writer has the folder. Without locks, as on Windows, work goes on unguarded."""
    try:
        import fcntl

        descriptor = os.open(path, os.O_RDONLY)
        stack.callback(os.close, descriptor)
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # The last holder may have removed the folder between our opening and our locking it.
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except (BlockingIOError, FileNotFoundError):
        return False
    except (ImportError, OSError):  # some network file systems lock no folder
        return True


def remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
