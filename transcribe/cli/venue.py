"""A study's options that say where it runs and writes, as the keywords of its function."""

import argparse
from typing import Any

from transcribe.cli.terminal import Terminal

_KEYWORDS = ("workers", "scheduler", "out", "force", "plot_format")


def venue_of(arguments: argparse.Namespace, terminal: Terminal | None = None) -> dict[str, Any]:
    """Those that this command has. With `terminal`, progress is shown there."""
    given = {name: getattr(arguments, name) for name in _KEYWORDS if name in arguments}
    return given | ({"progress": terminal.progress} if terminal else {})
