"""transcribe simulate"""

import argparse
import os

from transcribe.api import simulate
from transcribe.cli.arguments import add_fit, add_problem, number_or_text, problem_of, values_of
from transcribe.cli.output import add_output, as_typed, folder_of
from transcribe.cli.terminal import Terminal
from transcribe.errors import InputError
from transcribe.ode.stepping.methods import DEFAULT_STEPS, INNER, METHODS
from transcribe.report.result_files import RECORD_FILES, plot_files, plot_names, record_files
from transcribe.runs.given_policy import Given


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    group = parser.add_argument_group("simulating")
    group.add_argument(
        "--control",
        action="extend",
        nargs="+",
        metavar="NAME=VALUE|FILE",
        help=(
            "a number or an expression in t; or a CSV file or a stored result (default: the guess, else "
            "no effort)"
        ),
    )
    group.add_argument(
        "--method", default=METHODS[0], metavar="NAME", help=f"{', '.join(METHODS)} (default {METHODS[0]})"
    )
    group.add_argument(
        "--steps",
        "--intervals",
        type=int,
        metavar="N",
        help=f"of a fixed-step method (default {DEFAULT_STEPS})",
    )
    group.add_argument("--step", type=float, metavar="H", help="their length, instead of their number")
    group.add_argument(
        "--inner", metavar="NAME", help=f"implicit Euler's iteration: {', '.join(INNER)} (default {INNER[0]})"
    )
    add_fit(parser)
    add_output(parser, "result.json, trajectory.csv and the plots")


def _given(words: list[str]) -> Given:
    files = [word for word in words if "=" not in word or os.path.exists(word)]
    if files and (
        len(words) > 1 or (isinstance(number_or_text(files[0]), float) and not os.path.exists(files[0]))
    ):
        raise InputError(
            f"--control: '{files[0]}' is not NAME=VALUE. Give values, as in u=0.1, or one file alone."
        )
    return files[0] if files else values_of("--control", words)


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    problem = problem_of(arguments)
    outputs = [*plot_names(problem, optimised=False), *RECORD_FILES]
    with folder_of(arguments, as_typed(arguments, problem), outputs) as folder:
        stepping = {name: getattr(arguments, name) for name in ("method", "steps", "step", "inner")}
        result = simulate(problem, _given(arguments.control or []), check=False, **stepping)
        if folder:
            terminal.progress("drawing the plots")
            folder.write(plot_files([result]) | record_files(result))
    terminal.result(repr(result), result.to_dict(), arguments.out)
    return 0 if result.succeeded else 1
