"""The options --out and --force, and the folder that they ask for."""

import argparse
from collections.abc import Collection
from contextlib import AbstractContextManager, nullcontext

from transcribe.cli.terminal import add_json
from transcribe.records.folder import OutputFolder, output_folder
from transcribe.records.identity import Identity, Question
from transcribe.statement.problem import Problem

_PRESENTATION = ("out", "force", "json", "verbose")  # no answer depends on these


def add_output(parser: argparse.ArgumentParser, written: str) -> None:
    group = parser.add_argument_group("output")
    add_json(group)
    group.add_argument("--out", metavar="DIR", help=f"write {written} there")
    group.add_argument("--force", action="store_true", help="replace other results in that folder")


def as_typed(arguments: argparse.Namespace, *problems: Problem) -> Identity:
    """The request of a command that reuses nothing. It may run again on a file that has been updated."""
    settings = {name: value for name, value in arguments.typed.items() if name not in _PRESENTATION}
    return Identity(arguments.command, [Question(problem) for problem in problems], settings)


def folder_of(
    arguments: argparse.Namespace, identity: Identity, outputs: Collection[str]
) -> AbstractContextManager[OutputFolder | None]:
    if arguments.out is None:
        return nullcontext()
    return output_folder(arguments.out, identity, outputs, arguments.force)
