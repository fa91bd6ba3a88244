"""transcribe sweep"""

import argparse

from transcribe.cli.arguments import add_fit, add_problem, add_solving, options_of, pairs, problem_of
from transcribe.cli.output import add_output
from transcribe.cli.running import add_running, numbers, resumption, running
from transcribe.cli.terminal import Terminal
from transcribe.errors import InputError
from transcribe.options import Options
from transcribe.studies.study_files import SWEEP_FILES, sweep_document, sweep_files, sweep_text
from transcribe.studies.sweep import MAX_POINTS, plan_sweep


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
    add_output(parser, "results.csv, results.json, the plot and each run as it ends")


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    given = pairs("--over", arguments.over)
    if len(given) < len(arguments.over) or given.keys() & pairs("--set", arguments.set):
        raise InputError(
            "--over: a parameter is given twice, here or in --set. Give all its values in one --over."
        )
    over = {name: numbers(f"--over {name}", text, MAX_POINTS) for name, text in given.items()}
    plan = plan_sweep(problem_of(arguments), Options(**options_of(arguments)), over, arguments.against)
    with running(arguments, terminal, plan.identity(), SWEEP_FILES) as (runner, folder):
        sweep = plan.run(runner)
        if folder:
            folder.write(sweep_files(sweep))
    terminal.result(sweep_text(sweep) + resumption(runner), sweep_document(sweep), arguments.out)
    return 0 if sweep.solved else 1
