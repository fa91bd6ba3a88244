"""The finished jobs of an output folder, one line each, safe against kill -9 at any moment."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from typing import Any, BinaryIO

from transcribe.jobs.job import Failure
from transcribe.records.folder import OutputFolder
from transcribe.text import writing

# Release 0.1.0 stored a want of disk or memory like any failure, and only these words tell it.
_STORED_SHORTAGE = re.compile(
    "MemoryError|bad_alloc|Cannot allocate memory|No space left|quota exceeded|File too large|No usable temp"
)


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
                if "failure" not in entry:
                    self.outcomes[entry["key"]] = entry["value"]
                elif not _STORED_SHORTAGE.search(entry["failure"]["message"]):
                    self.outcomes[entry["key"]] = Failure(**entry["failure"])
            except (ValueError, KeyError, TypeError):
                continue  # its job runs again
        file.truncate(whole)  # the next line must not continue a torn one

    def add(self, key: str, outcome: Any) -> None:
        entry = {"failure": asdict(outcome)} if isinstance(outcome, Failure) else {"value": outcome}
        line = memoryview(json.dumps({"key": key} | entry, allow_nan=False).encode() + b"\n")
        with writing(self._file.name):
            while line:
                line = line[os.write(self._file.fileno(), line) :]
            os.fsync(self._file.fileno())

    def update(self, outcomes: Mapping[str, Any]) -> None:
        """Add those that it did not hold when it was opened. The later of two lines counts."""
        for key, outcome in outcomes.items():
            if self.outcomes.get(key) != outcome:
                self.add(key, outcome)


@contextmanager
def journal_of(folder: OutputFolder) -> Iterator[Journal]:
    path = folder.journal()
    with ExitStack() as stack:
        with writing(path):
            journal = Journal(stack.enter_context(path.open("a+b")))
        yield journal
