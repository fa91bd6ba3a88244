"""transcribe stress"""

import argparse

from transcribe.cli.arguments import moment, values_of
from transcribe.cli.output import add_output
from transcribe.cli.terminal import Terminal
from transcribe.cli.venue import venue_of
from transcribe.studies.stress import DRAWS
from transcribe.study_api import stress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("policy", metavar="POLICY", help="the stored result of a problem with constraints")
    parser.add_argument("--fit", required=True, metavar="RESULT", help="the stored result of a fit")
    parser.add_argument("--draws", type=int, default=DRAWS, metavar="N", help=f"how many (default {DRAWS})")
    parser.add_argument("--seed", type=int, default=0, help="of the draws (default 0)")
    parser.add_argument(
        "--set",
        action="extend",
        nargs="+",
        metavar="NAME=VALUE",
        help="give a parameter a value in every draw, such as the true limit of a plan that keeps a margin",
    )
    parser.add_argument(
        "--at",
        type=moment,
        metavar="TIME",
        help="when in the fit the policy begins (default: on its own date, else at the fit's end)",
    )
    add_output(parser, "stress.json and the plot", plots=True)


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    study = stress(
        arguments.policy,
        arguments.fit,
        draws=arguments.draws,
        seed=arguments.seed,
        set=values_of("--set", arguments.set),
        at=arguments.at,
        **venue_of(arguments, terminal),
    )
    terminal.result(repr(study), study.to_dict(), arguments.out)
    return 1 if study.failed else 0
