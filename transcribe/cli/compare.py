"""transcribe compare"""

import argparse

from transcribe.api import compare
from transcribe.cli.arguments import add_fit, add_problem, add_solving, options_of, problem_of
from transcribe.cli.output import add_output, as_typed, folder_of
from transcribe.cli.terminal import Terminal
from transcribe.methods.backends import COMPARED
from transcribe.report.result_files import comparison_files, comparison_names


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    parser.add_argument(
        "--backend",
        dest="backends",
        action="extend",
        nargs="+",
        metavar="NAME",
        help=f"the back ends to compare (default {' '.join(COMPARED)})",
    )
    add_solving(parser, backend=False)
    add_fit(parser, forecast=True)
    add_output(
        parser, "report.html, comparison.json, the overlaid plots and each back end's result", plots=True
    )


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    problem = problem_of(arguments)
    backends = [name for word in arguments.backends or COMPARED for name in word.split(",")]
    with folder_of(arguments, as_typed(arguments, problem), comparison_names(problem, backends)) as folder:
        comparison = compare(
            problem,
            backends=backends,
            against=arguments.against,
            progress=terminal.progress,
            **options_of(arguments),
        )
        if folder:
            terminal.progress("drawing the plots")
            folder.write(comparison_files(comparison))
    terminal.result(repr(comparison), comparison.to_dict(), arguments.out)
    return 0 if comparison.agree else 1
