"""transcribe stress"""

import argparse

from transcribe.cli.arguments import add_output, values_of
from transcribe.cli.terminal import Terminal
from transcribe.records.folder import OutputFolder
from transcribe.records.record import read_record
from transcribe.studies.stress import DRAWS, stress_policy
from transcribe.studies.stress_view import stress_files, stress_table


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
    add_output(parser, "stress.json and the plot")


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    policy, fit = read_record(arguments.policy), read_record(arguments.fit)
    values = values_of("--set", arguments.set)
    request = ["stress", policy.to_dict()["problem"], fit.to_dict()["problem"], values]
    request += [policy.options, arguments.draws, arguments.seed]
    folder = None if arguments.out is None else OutputFolder(arguments.out, request, arguments.force)
    stress = stress_policy(policy, fit, arguments.draws, arguments.seed, values, terminal.progress)
    if folder:
        folder.write(stress_files(stress))
    terminal.result(stress_table(stress), stress.to_dict(), arguments.out)
    return 1 if stress.failed else 0
