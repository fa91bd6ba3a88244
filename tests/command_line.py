"""Run the command line as a user does."""

import contextlib
import io
import json
import sys
from dataclasses import dataclass

from transcribe.cli.main import main

PROGRAM = [sys.executable, "-m", "transcribe"]


def _refuse(constant):
    raise AssertionError(f"{constant} is not strict JSON")


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=_refuse)


def run(*words):
    """In this process, which spares the imports. Use PROGRAM where a process of its own matters."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main([str(word) for word in words])
    return Outcome(status, out.getvalue(), err.getvalue())
