"""transcribe show"""

import argparse
import json
import re

from transcribe.cli.terminal import Terminal
from transcribe.cli.usage import add_json, add_source
from transcribe.statement.files import BUILT_IN, MAX_FILE_BYTES, load, locate
from transcribe.statement.problem import json_tables
from transcribe.text import read_text

_BESIDE = re.compile(r'(?m)(^data = |\{ file = )"(.*?)"')


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_source(parser)
    add_json(parser)


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    problem, path = load(arguments.problem), locate(arguments.problem)
    text = read_text(path, MAX_FILE_BYTES)
    if path.parent == BUILT_IN:  # so that a copy, saved anywhere, still finds its data and matrices
        text = _BESIDE.sub(
            lambda key: key[1] + json.dumps((BUILT_IN / key[2]).as_posix(), ensure_ascii=False), text
        )
    if terminal.as_json:
        terminal.result(text, json_tables(problem))
    else:
        terminal.print(text, is_file=True)
    return 0
