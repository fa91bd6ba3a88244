"""An output folder belongs to one request, so that other results are never overwritten silently."""

import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from transcribe.errors import InputError
from transcribe.text import write_whole

_MANIFEST = ".transcribe.json"
_RESULT_NAMES = (
    "result.json",
    "comparison.json",
    "trajectory.csv",
    "results.json",
    "results.csv",
    "report.html",
)


class OutputFolder:
    """Checked when made, which is before any work. `request` says what was asked, as JSON values.

    The same request may write there again. With `force` another may, and replaces the earlier files.
    """

    def __init__(self, path: str | Path, request: Any, force: bool = False) -> None:
        self.path, self.force = Path(path), force
        self._digest = hashlib.sha256(json.dumps(request, sort_keys=True, default=str).encode()).hexdigest()
        try:
            nearest = next(folder for folder in (self.path, *self.path.absolute().parents) if folder.exists())
        except OSError as error:
            raise InputError(f"{path}: cannot be used ({error.strerror}). Choose another --out.") from None
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise InputError(f"{path}: {nearest} is not a folder that can be written. Choose another --out.")
        try:
            manifest = json.loads((self.path / _MANIFEST).read_text(encoding="utf-8"))
            digest, self._files = manifest["request"], [str(name) for name in manifest["files"]]
        except (OSError, ValueError, KeyError, TypeError):
            digest, self._files = None, []
        self.resumes = digest == self._digest
        if not self.resumes and (any((self.path / name).exists() for name in (*self._files, *_RESULT_NAMES))):
            self._refuse_unless_forced()
        self._stale = [] if self.resumes else self._files

    def _refuse_unless_forced(self) -> None:
        if not self.force:
            raise InputError(
                f"{self.path}: holds other results. Choose another --out, or add --force to replace them."
            )

    def claim(self, names: list[str]) -> None:
        """Take these files for this request, and remove what an earlier request left."""
        if any((self.path / name).exists() for name in names if name not in self._files):
            self._refuse_unless_forced()
        for name in self._stale:
            file = self.path / name
            if file.resolve().is_relative_to(self.path.resolve()) and file.is_file():
                file.unlink()
        self._files, self._stale = sorted({*self._files} - {*self._stale} | {*names}), []
        write_whole(self.path / _MANIFEST, json.dumps({"request": self._digest, "files": self._files}))

    def write(self, files: Mapping[str, str | bytes]) -> None:
        self.claim(list(files))
        for name, content in files.items():
            write_whole(self.path / name, content)
