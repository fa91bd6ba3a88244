"""transcribe pareto"""

import argparse

from transcribe.cli.arguments import add_problem, add_solving, options_of, problem_of
from transcribe.cli.output import add_output
from transcribe.cli.running import add_running, numbers
from transcribe.cli.terminal import Terminal
from transcribe.cli.venue import venue_of
from transcribe.studies.pareto import MAX_POINTS, POINTS
from transcribe.study_api import pareto


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    parser.add_argument(
        "integrals",
        nargs="*",
        metavar="INTEGRAL",
        help="two named integrals, both minimised; leave them out if the problem has just two",
    )
    parser.add_argument(
        "--points",
        type=int,
        default=POINTS,
        metavar="N",
        help=f"weighted sums; gaps are filled to the spacing of as many points (default {POINTS})",
    )
    parser.add_argument(
        "--weights",
        metavar="VALUES",
        help="your own weights of the first integral, as a,b,c or start:stop:count",
    )
    add_solving(parser)
    add_running(parser)
    add_output(parser, "front.csv, results.csv, results.json, the plot and each run as it ends", plots=True)


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    weights = None if arguments.weights is None else numbers("--weights", arguments.weights, MAX_POINTS)
    study = pareto(
        problem_of(arguments),
        arguments.integrals,
        points=arguments.points,
        weights=weights,
        against=arguments.against,
        **options_of(arguments),
        **venue_of(arguments, terminal),
    )
    terminal.result(repr(study), study.to_dict(), arguments.out)
    return 0 if study.solved else 1
