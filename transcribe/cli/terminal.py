"""Standard output for the result, and standard error for everything else."""

import shutil
import sys
import time
from typing import Any, TextIO

from transcribe.report.tables import json_text, one_line


def _write(stream: TextIO, text: str) -> None:
    encoding = stream.encoding or "utf-8"
    stream.write(text.encode(encoding, "replace").decode(encoding))
    stream.flush()


class Terminal:
    def __init__(self, as_json: bool) -> None:
        self.as_json, self._out = as_json, sys.stdout
        self._began = self._shown = time.monotonic()
        self._showing = False

    def progress(self, activity: str) -> None:
        """One line that overwrites itself, on a terminal only, once the wait is noticeable."""
        now = time.monotonic()
        if sys.stderr.isatty() and now - self._began > 0.5 and now - self._shown > 0.1:
            line = one_line(f"{now - self._began:5.1f} s  {activity}")[
                : shutil.get_terminal_size().columns - 1
            ]
            _write(sys.stderr, f"\r{line}\x1b[K")
            self._shown, self._showing = now, True

    def _clear(self) -> None:
        if self._showing:
            _write(sys.stderr, "\r\x1b[K")
            self._showing = False

    def print(self, text: str) -> None:
        self._clear()
        _write(self._out, text.rstrip("\n") + "\n")

    def result(self, text: str, document: Any, folder: object = None) -> None:
        """Print `document` under --json, and else `text`, with where the files went."""
        written = f"\n\nWritten to {folder}" if folder else ""
        self.print(json_text(document) if self.as_json else text + written)

    def fail(self, message: str) -> None:
        self._clear()
        _write(sys.stderr, f"transcribe: {one_line(message)}\n")
        if self.as_json:
            self.print(json_text({"status": "error", "message": message}))
