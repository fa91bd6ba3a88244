"""The program that starts a worker, and cleans up after it.

A solver may be deep in C, or waiting for a program of its own, when the command dies. So the worker cannot
be the one to notice. The guard only hands on its standard input until that closes, which even kill -9 brings
about.
"""

import os
import signal
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import IO

from transcribe.system.endings import passed_on
from transcribe.system.files import remove_folder
from transcribe.system.trees import STOP_SIGNALS, start_tree

_CHUNK = 65_536  # bytes: what a pipe usually holds
# This very package, by its file: putting its folder on the path could let in a user's random.py.
_PROGRAM = """
import sys
from importlib import import_module, util
spec = util.spec_from_file_location("transcribe", sys.argv[1])
spec.loader.exec_module(sys.modules.setdefault("transcribe", util.module_from_spec(spec)))
from transcribe.workers.exits import exit_with
exit_with(lambda: import_module("transcribe.workers." + sys.argv[2]).main())
"""


def command(module: str) -> list[str]:
    """The command that runs `main` of a module in this folder."""
    return [sys.executable, "-Pc", _PROGRAM, str(Path(__file__).parents[1] / "__init__.py"), module]


def _hand_on(pipe: IO[bytes]) -> None:
    while chunk := os.read(0, _CHUNK):
        with suppress(OSError):  # the worker has ended, and its status is yet to be read
            pipe.write(chunk)
            pipe.flush()


def _until_one_ends(*waits: Callable[[], object]) -> None:
    ended = threading.Event()

    def waiting(wait: Callable[[], object]) -> None:
        with suppress(OSError):
            wait()
        ended.set()

    for wait in waits:
        threading.Thread(target=waiting, args=[wait], daemon=True).start()
    ended.wait()


def main() -> int:
    """The worker's exit status, or 128 and the signal that ended it."""
    for number in STOP_SIGNALS:  # it still has to clean up; the worker would inherit SIG_IGN
        signal.signal(number, lambda *_: None)
    scratch = tempfile.mkdtemp(prefix="transcribe-")
    try:
        environment = os.environ | dict.fromkeys(("TMPDIR", "TEMP", "TMP"), scratch)
        tree = start_tree(command("serve"), environment)
        try:
            assert tree.root.stdin is not None
            _until_one_ends(tree.root.wait, partial(_hand_on, tree.root.stdin))
        finally:
            status = tree.end()
    finally:
        remove_folder(scratch)
    return passed_on(status)
