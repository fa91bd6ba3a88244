"""transcribe bench"""

import argparse

from transcribe.benchmark.suite import DEFAULT
from transcribe.cli.output import add_output
from transcribe.cli.running import add_running
from transcribe.cli.terminal import Terminal
from transcribe.cli.venue import venue_of
from transcribe.study_api import bench


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "suite",
        nargs="?",
        default=DEFAULT,
        metavar="SUITE",
        help="a TOML file (default: the four problem families on the four solvers, which takes minutes)",
    )
    add_running(parser)
    add_output(parser, "report.html, the results as CSV, JSON, Markdown and LaTeX, and each run as it ends")


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    study = bench(arguments.suite, **venue_of(arguments, terminal))
    terminal.result(repr(study), study.to_dict(), arguments.out)
    return 0 if study.passed else 1
