"""The options --out, --force and --plot-format: the folder that they ask for, or a study's keywords."""

import argparse
from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from transcribe.cli.usage import add, add_json
from transcribe.records.folder import OutputFolder
from transcribe.records.identity import Identity, Question
from transcribe.report.presentation import COMMAND, PLOT_FORMATS, Destination, setting
from transcribe.statement.problem import Problem
from transcribe.system.shell import command_line

_PRESENTATION = ("out", "force", "json", "verbose", "plot_format")  # no answer depends on these


def add_output(parser: argparse.ArgumentParser, written: str, plots: bool = False) -> None:
    """A command whose page names it writes its files inside `folder_of` or `presenting`."""
    group = parser.add_argument_group("output")
    add_json(group)
    add(group, "--out DIR", f"write {written} there")
    add(group, "--force", "replace other results in that folder")
    if plots:
        also = "write each plot in this format too, beside its PNG; may be repeated"
        add(group, "--plot-format", also, action="append", type=str.lower, choices=PLOT_FORMATS)
    parser.set_defaults(parser=parser)


def _words(action: argparse.Action, value: object) -> list[str]:
    if not action.option_strings:
        return [str(value)]
    if isinstance(value, bool):
        return [action.option_strings[0 if value else -1]]
    flag, texts = action.option_strings[0], map(str, value if isinstance(value, list) else [value])
    return [word for text in texts for word in ([f"{flag}={text}"] if text[:1] == "-" else [flag, text])]


def presenting(arguments: argparse.Namespace) -> AbstractContextManager[None]:
    """Inside it, a page names the command: the same request, spelled from what was parsed."""
    given = [a for a in arguments.parser._actions if a.dest in arguments.typed.keys() - {*_PRESENTATION}]
    words = [word for action in given for word in _words(action, arguments.typed[action.dest])]
    return setting(COMMAND, command_line(["transcribe", arguments.command, *words]))


@contextmanager
def folder_of(
    arguments: argparse.Namespace, outputs: Collection[str], *problems: Problem
) -> Iterator[OutputFolder | None]:
    """Of a command that reuses nothing. It may run again on a file that has been updated."""
    settings = {name: value for name, value in arguments.typed.items() if name not in _PRESENTATION}
    identity = Identity(arguments.command, [Question(problem) for problem in problems], settings)
    place = Destination(arguments.out, arguments.force, getattr(arguments, "plot_format", None))
    with presenting(arguments), place.held(identity, outputs) as folder:
        yield folder


def venue_of(arguments: argparse.Namespace) -> dict[str, Any]:
    """The options that say where a study runs and writes, as the keywords of its function."""
    keywords = ("workers", "scheduler", "out", "force", "plot_format")
    return {name: getattr(arguments, name) for name in keywords if name in arguments}
