"""transcribe solve"""

import argparse

from transcribe.api import solve
from transcribe.cli.arguments import (
    add_fit,
    add_output,
    add_problem,
    add_solving,
    folder_of,
    options_of,
    problem_of,
)
from transcribe.cli.terminal import Terminal
from transcribe.presentation.result_files import plot_files, record_files


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    add_solving(parser)
    add_fit(parser)
    add_output(parser, "result.json, trajectory.csv and the plots")


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    problem = problem_of(arguments)
    folder = folder_of(arguments, "solve", problem)
    options = {"profile": folder is not None and problem.kind == "fit"} | options_of(arguments)
    result = solve(problem, against=arguments.against, check=False, progress=terminal.progress, **options)
    if folder:
        terminal.progress("drawing the plots")
        folder.write(plot_files([result]) | record_files(result))
    terminal.result(repr(result), result.to_dict(), arguments.out)
    return 0 if result.solved else 1
