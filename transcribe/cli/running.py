"""The options of the commands that make many runs, and the runner that they ask for."""

import argparse
import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

import numpy as np

from transcribe.cli.output import folder_of
from transcribe.cli.terminal import Terminal
from transcribe.errors import InputError, quoted
from transcribe.jobs.journal import journal_of
from transcribe.jobs.pools import DaskPool, LocalPool, Pool
from transcribe.jobs.runner import Runner
from transcribe.records.folder import JOURNAL, OutputFolder
from transcribe.records.identity import Identity


def add_running(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("where it runs").add_mutually_exclusive_group()
    group.add_argument(
        "--workers", type=int, metavar="N", help="local processes (default: one a core, up to 8)"
    )
    group.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler, in place of local processes")


@contextmanager
def running(
    arguments: argparse.Namespace, terminal: Terminal, identity: Identity, outputs: Sequence[str]
) -> Iterator[tuple[Runner, OutputFolder | None]]:
    """`identity` says what is asked, and nothing of where it runs. `outputs` are the files to come."""
    with folder_of(arguments, identity, [JOURNAL, *outputs]) as folder, ExitStack() as stack:
        pool: Pool = (
            LocalPool(arguments.workers) if arguments.scheduler is None else DaskPool(arguments.scheduler)
        )
        stack.callback(pool.close)
        journal = stack.enter_context(journal_of(folder)) if folder else None
        yield Runner(pool, journal, terminal.progress, retry=arguments.force), folder


def resumption(runner: Runner) -> str:
    """A sentence to end the text with, where runs were not made now."""
    count = runner.resumed
    return f"\n\nResumed: {count} of these runs came from the folder, and did not run again." if count else ""


def numbers(flag: str, text: str, most: int) -> list[float]:
    """From a,b,c or start:stop:count."""
    parts = text.split(":")
    try:
        values = [float(word) for word in (parts[:2] if len(parts) == 3 else text.split(","))]
        count = int(parts[2]) if len(parts) == 3 else None
    except ValueError:
        values = []
    if not values or not all(map(math.isfinite, values)):
        raise InputError(
            f"{flag}: {quoted(text)} is neither a list such as 0.1,0.5,0.9 nor start:stop:count such as "
            "0.1:0.9:5."
        )
    if count is not None:
        if not 2 <= count <= most:
            raise InputError(f"{flag}: a count of {count} is past the limits. Give one from 2 to {most}.")
        values = [
            float(f"{value:.15g}") for value in np.linspace(values[0], values[1], count)
        ]  # 0.3, as typed
    return list(dict.fromkeys(values))
