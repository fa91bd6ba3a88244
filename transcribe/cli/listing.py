"""transcribe list"""

import argparse

from transcribe.cli.terminal import Terminal, add_json
from transcribe.report.tables import aligned
from transcribe.statement.files import built_in_names, load


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_json(parser)


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    problems = {name: load(name) for name in built_in_names()}
    entries = [
        {"name": name, "kind": problem.kind, "description": problem.description}
        for name, problem in problems.items()
    ]
    terminal.result(aligned([list(entries[0]), *(list(entry.values()) for entry in entries)]), entries)
    return 0
