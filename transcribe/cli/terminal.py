"""Standard output for the result, and standard error for everything else."""

import argparse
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


def add_json(parser: argparse._ActionsContainer) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON document and nothing else")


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


def _tell(text: str) -> None:
    """A result must not be lost for want of a place to comment on it."""
    with suppress(OSError):
        _write(sys.stderr, text)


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
            _tell(f"\r{line}\x1b[K")
            self._shown, self._showing = now, True

    def _clear(self) -> None:
        if self._showing:
            _tell("\r\x1b[K")
            self._showing = False

    def require_output(self) -> None:
        if self._out is None:
            raise OutputLost(f"standard output is closed. To discard it, send it to {os.devnull}.")

    def print(self, text: str) -> None:
        self._clear()
        self.require_output()
        try:
            _write(self._out, text.rstrip("\n") + "\n")
        except BrokenPipeError:
            raise OutputLost from None
        except OSError as error:
            remedy = "Free some disk space, or send" if error.errno in DISK_FULL else "Send"
            raise OutputLost(
                f"standard output cannot be written ({error.strerror}). {remedy} it elsewhere."
            ) from None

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
