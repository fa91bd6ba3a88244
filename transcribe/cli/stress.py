"""transcribe stress"""

import argparse

from transcribe.cli.arguments import values_of
from transcribe.cli.output import add_output, folder_of
from transcribe.cli.terminal import Terminal
from transcribe.records.identity import Identity, Question
from transcribe.records.record import read_record
from transcribe.report.result_files import STRESS_FILES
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
    questions = [
        Question(policy.problem, policy.options, data=policy.data),
        Question(fit.problem, data=fit.data),
    ]
    identity = Identity(
        "stress", questions, {"set": values, "draws": arguments.draws, "seed": arguments.seed}
    )
    with folder_of(arguments, identity, STRESS_FILES) as folder:
        stress = stress_policy(policy, fit, arguments.draws, arguments.seed, values, terminal.progress)
        if folder:
            folder.write(stress_files(stress))
    terminal.result(stress_table(stress), stress.to_dict(), arguments.out)
    return 1 if stress.failed else 0
