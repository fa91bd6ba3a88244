"""transcribe replay"""

import argparse

from transcribe.cli.terminal import Terminal, add_json
from transcribe.report.drift import drift_table
from transcribe.runs.replay import replay


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "result", metavar="RESULT", help="a result.json, a comparison.json, or the folder of one"
    )
    parser.add_argument("--data", metavar="FILE", help="a fit's data file, where it has moved")
    add_json(parser)
    parser.epilog = "Exit status: 0 if the answer and the data are unchanged, 1 if not, 2 for bad input."


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    replays = replay(arguments.result, arguments.data, terminal.progress)
    unchanged = all(one.unchanged for one in replays)
    document = {"unchanged": unchanged, "replays": [one.to_dict() for one in replays]}
    terminal.result("\n\n".join(map(drift_table, replays)), document)
    return 0 if unchanged else 1
