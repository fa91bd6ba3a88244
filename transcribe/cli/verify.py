"""transcribe verify"""

import argparse

from transcribe.cli.arguments import add_fit, add_problem, changes_of
from transcribe.cli.output import add_output, presenting
from transcribe.cli.terminal import Terminal
from transcribe.cli.venue import venue_of
from transcribe.options import MODES
from transcribe.study_api import verify


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    parser.add_argument(
        "file",
        nargs="?",
        metavar="FILE",
        help=(
            "a result, or a CSV file with t and each control; free parameters' values go in --set, and "
            "they stay free"
        ),
    )
    group = parser.add_argument_group("scoring")
    group.add_argument("--tol", type=float, help="relative tolerance on the objective (default 1e-6)")
    group.add_argument("--mode", metavar="NAME", help=f"of a game: {', '.join(MODES)} (default nash)")
    group.add_argument("--against", metavar="FILE", help="everyone else's strategy, for a best response")
    add_fit(parser)
    add_output(parser, "report.html, result.json, trajectory.csv and the plots", plots=True)


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    # The changes are left to `verify`, which tells a free parameter's value from a change of the problem.
    with presenting(arguments):
        result = verify(
            arguments.problem,
            arguments.file,
            tol=arguments.tol,
            mode=arguments.mode,
            against=arguments.against,
            **changes_of(arguments),
            **venue_of(arguments),
        )
    terminal.result(repr(result), result.to_dict(), arguments.out)
    return 0 if result.solved else 1
