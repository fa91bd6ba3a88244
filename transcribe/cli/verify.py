"""transcribe verify"""

import argparse
import math

from transcribe.cli.arguments import (
    add_fit,
    add_output,
    add_problem,
    number_or_text,
    pairs,
    problem_of,
)
from transcribe.cli.terminal import Terminal
from transcribe.errors import InputError, quoted
from transcribe.options import MODES, Options
from transcribe.records.folder import OutputFolder
from transcribe.report.result_files import plot_files, record_files
from transcribe.report.summaries import summary
from transcribe.runs.score import score_file
from transcribe.statement.problem import Problem, model_of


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
    add_output(parser, "result.json, trajectory.csv and the plots")


def _problem_and_answer(arguments: argparse.Namespace) -> tuple[Problem, dict[str, float]]:
    """A free parameter that is set is part of the answer. Were it fixed, any value of it would pass."""

    def setting(words: list[str]) -> Problem:
        return problem_of(argparse.Namespace(**vars(arguments) | {"set": words}))

    given, free = pairs("--set", arguments.set), model_of(setting([])).parameter_names
    values = {}
    for name in given.keys() & free:
        value = number_or_text(given[name])
        if isinstance(value, str) or not math.isfinite(value):
            raise InputError(
                f"--set: {name} is free, and {quoted(given[name])} is no number. Give its value."
            )
        values[name] = value
    return setting([f"{name}={value}" for name, value in given.items() if name not in free]), values


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    problem, parameters = _problem_and_answer(arguments)
    options = Options(tol=arguments.tol, mode=arguments.mode)
    record = score_file(problem, options, arguments.file, parameters, arguments.against)
    document = record.to_dict()
    if arguments.out is not None:
        # By the answer itself: a file of the same name may hold another control next time.
        request = [document[key] for key in ("problem", "options", "against", "controls", "parameters")]
        OutputFolder(arguments.out, request, arguments.force).write(
            plot_files([record]) | record_files(record)
        )
    terminal.result(summary(record), document, arguments.out)
    return 0 if record.solved else 1
