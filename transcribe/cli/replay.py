"""transcribe replay"""

import argparse

from transcribe.cli.arguments import add_solver_option, options_of
from transcribe.cli.terminal import Terminal
from transcribe.cli.usage import add, add_json
from transcribe.options import Options
from transcribe.report.drift import drift_table
from transcribe.runs.replay import replay


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add(parser, "RESULT", "a result.json, a comparison.json, or the folder of one")
    add(parser, "--data FILE", "a fit's data file, where it has moved")
    add(parser, "--solver NAME", "run this solver; needed where the record names a program")
    add_solver_option(parser, "needed for a stored option that may name a file or a library")
    add_json(parser)
    parser.epilog = "Exit status: 0 if the answer and the data are unchanged, 1 if not, 2 for bad input."


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    consent = Options.named(**options_of(arguments))
    replays = replay(arguments.result, arguments.data, terminal.progress, consent)
    unchanged = all(one.unchanged for one in replays)
    document = {"unchanged": unchanged, "replays": [one.to_dict() for one in replays]}
    terminal.result("\n\n".join(map(drift_table, replays)), document)
    return 0 if unchanged else 1
