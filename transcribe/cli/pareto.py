"""transcribe pareto"""

import argparse

from transcribe.cli.arguments import add_problem, add_solving, options_of, problem_of
from transcribe.cli.output import add_output
from transcribe.cli.running import add_running, numbers, resumption, running
from transcribe.cli.terminal import Terminal
from transcribe.options import Options
from transcribe.studies.pareto import MAX_POINTS, POINTS, plan_front
from transcribe.studies.study_files import FRONT_FILES, front_document, front_files, front_text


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
    add_output(parser, "front.csv, results.csv, results.json, the plot and each run as it ends")


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    weights = None if arguments.weights is None else numbers("--weights", arguments.weights, MAX_POINTS)
    problem, options = problem_of(arguments), Options(**options_of(arguments))
    plan = plan_front(problem, options, arguments.integrals, weights, arguments.points, arguments.against)
    with running(arguments, terminal, plan.identity(), FRONT_FILES) as (runner, folder):
        front = plan.run(runner)
        if folder:
            folder.write(front_files(front))
    terminal.result(front_text(front) + resumption(runner), front_document(front), arguments.out)
    return 0 if front.solved else 1
