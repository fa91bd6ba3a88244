"""transcribe sweep"""

import argparse

from transcribe.cli.arguments import add_fit, add_problem, add_solving, options_of, pairs, problem_of
from transcribe.cli.output import add_output, presenting
from transcribe.cli.running import add_running, numbers
from transcribe.cli.terminal import Terminal
from transcribe.cli.venue import venue_of
from transcribe.errors import InputError
from transcribe.studies.sweep import MAX_POINTS, TWICE
from transcribe.study_api import sweep


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    parser.add_argument(
        "--over",
        action="extend",
        nargs="+",
        required=True,
        metavar="NAME=VALUES",
        help="a parameter's values, as a,b,c or start:stop:count; several make a grid",
    )
    add_solving(parser)
    add_fit(parser)
    add_running(parser)
    add_output(parser, "report.html, results.csv, results.json, the plot and each run as it ends", plots=True)


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    given = pairs("--over", arguments.over)
    if len(given) < len(arguments.over) or given.keys() & pairs("--set", arguments.set):
        raise InputError(TWICE)
    over = {name: numbers(f"--over {name}", text, MAX_POINTS) for name, text in given.items()}
    options = options_of(arguments) | venue_of(arguments, terminal)
    with presenting(arguments):
        study = sweep(problem_of(arguments), over, against=arguments.against, **options)
    terminal.result(repr(study), study.to_dict(), arguments.out)
    return 0 if study.solved else 1
