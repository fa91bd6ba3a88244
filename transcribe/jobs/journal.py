"""The finished jobs of an output folder, one line each, safe against kill -9 at any moment."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any, BinaryIO

from transcribe.errors import InputError
from transcribe.jobs.job import Failure
from transcribe.records.folder import OutputFolder

JOURNAL = "runs.jsonl"


class Journal:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.outcomes: dict[str, Any] = {}
        whole = 0
        file.seek(0)
        for line in file:
            if not line.endswith(b"\n"):
                break
            whole += len(line)
            try:
                entry = json.loads(line)
                self.outcomes[entry["key"]] = (
                    Failure(**entry["failure"]) if "failure" in entry else entry["value"]
                )
            except (ValueError, KeyError, TypeError):
                continue  # its job runs again
        file.truncate(whole)  # the next line must not continue a torn one

    def add(self, key: str, outcome: Any) -> None:
        entry = {"failure": asdict(outcome)} if isinstance(outcome, Failure) else {"value": outcome}
        line = memoryview(json.dumps({"key": key} | entry, allow_nan=False).encode() + b"\n")
        try:
            while line:
                line = line[os.write(self._file.fileno(), line) :]
            os.fsync(self._file.fileno())
        except OSError as error:
            raise InputError(
                f"{self._file.name}: cannot be written ({error.strerror}). Make room, and run the same "
                "command."
            ) from None


@contextmanager
def journal_of(folder: OutputFolder, outputs: Sequence[str]) -> Iterator[Journal]:
    """Hold the folder for this command alone. `outputs` are claimed now, so no work ends in a refusal."""
    import fcntl  # not on Windows, where the studies still run without a folder

    folder.path.mkdir(parents=True, exist_ok=True)
    lock = os.open(folder.path, os.O_RDONLY)
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)  # the system lifts it however the command ends
        except BlockingIOError:
            raise InputError(
                f"{folder.path}: another command is writing there. Wait for it, or choose another --out."
            ) from None
        folder.claim([JOURNAL, *outputs])
        with (folder.path / JOURNAL).open("a+b") as file:
            if not folder.resumes:
                file.truncate(0)
            yield Journal(file)
    finally:
        os.close(lock)
