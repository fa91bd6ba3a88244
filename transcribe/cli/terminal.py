"""Standard output for the result, and standard error for everything else."""

import errno
import io
import os
import shutil
import sys
import time
from contextlib import suppress
from typing import Any, TextIO

from transcribe.errors import DISK_FULL
from transcribe.report.tables import json_text, one_line


class OutputLost(Exception):
    """Standard output takes no more. The message is empty where its reader, such as `head`, had enough."""


def _write(stream: TextIO, text: str) -> None:
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "replace").decode(encoding))
        stream.flush()
    except OSError:
        # Python flushes once more as it exits, and would complain of what is still buffered.
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise


def _use_utf8(stream: TextIO) -> None:
    """In a file or a pipe, for which Windows would choose a code page that has no β."""
    if isinstance(stream, io.TextIOWrapper) and not stream.isatty():
        stream.reconfigure(encoding="utf-8")


def _tell(text: str) -> None:
    """A result must not be lost for want of a place to comment on it."""
    with suppress(OSError):
        _write(sys.stderr, text)


class Terminal:
    def __init__(self, as_json: bool) -> None:
        self.as_json, self._out = as_json, sys.stdout
        self._began = self._shown = time.monotonic()
        self._width = 0  # of the progress line on show

    def progress(self, activity: str) -> None:
        """One line that overwrites itself, on a terminal only, once the wait is noticeable."""
        now = time.monotonic()
        if sys.stderr.isatty() and now - self._began > 0.5 and now - self._shown > 0.1:
            room = shutil.get_terminal_size().columns - 1
            line = one_line(f"{now - self._began:5.1f} s  {activity}")[:room]
            _tell(f"\r{line:<{self._width}}")  # spaces, since Windows' console would print an escape code
            self._shown, self._width = now, len(line)

    def _clear(self) -> None:
        if self._width:
            _tell(f"\r{'':<{self._width}}\r")
            self._width = 0

    def require_output(self) -> None:
        if self._out is None:
            raise OutputLost(f"standard output is closed. To discard it, send it to {os.devnull}.")

    def print(self, text: str, is_file: bool = False) -> None:
        """A file's text is UTF-8 even where another encoding was asked for."""
        self._clear()
        self.require_output()
        try:
            if is_file or not os.environ.get("PYTHONIOENCODING"):
                _use_utf8(self._out)
            _write(self._out, text.rstrip("\n") + "\n")
        except OSError as error:
            if isinstance(error, BrokenPipeError) or error.errno == errno.EINVAL:  # as Windows reports it
                raise OutputLost from None
            remedy = "Free some disk space, or send" if error.errno in DISK_FULL else "Send"
            cause = f"standard output cannot be written ({error.strerror})."
            raise OutputLost(f"{cause} {remedy} it elsewhere.") from None

    def result(self, text: str, document: Any, folder: object = None) -> None:
        """Print `document` under --json, and else `text`, with where the files went."""
        written = f"\n\nWritten to {folder}" if folder else ""
        self.print(json_text(document) if self.as_json else text + written)

    def fail(self, message: str) -> None:
        self._clear()
        _tell(f"transcribe: {one_line(message)}\n")
        if self.as_json:
            with suppress(OutputLost):
                self.print(json_text({"status": "error", "message": message}))
