"""transcribe compare"""

import argparse

from transcribe.api import compare
from transcribe.cli.arguments import add_fit, add_problem, add_solving, options_of, problem_of
from transcribe.cli.output import add_output, folder_of
from transcribe.cli.terminal import Terminal
from transcribe.cli.usage import add
from transcribe.methods.backends import COMPARED
from transcribe.report.result_files import comparison_files, comparison_names


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    usual = " ".join(COMPARED)
    add(parser, "--backend NAME ...", f"the back ends to compare (default {usual})", dest="backends")
    add_solving(parser, backend=False)
    add_fit(parser, forecast=True)
    written = "report.html, comparison.json, the overlaid plots and each back end's result"
    add_output(parser, written, plots=True)


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    problem = problem_of(arguments)
    backends = [name for word in arguments.backends or COMPARED for name in word.split(",")]
    with folder_of(arguments, comparison_names(problem, backends), problem) as folder:
        options = options_of(arguments) | {"against": arguments.against}
        comparison = compare(problem, backends=backends, progress=terminal.progress, **options)
        if folder:
            terminal.progress("drawing the plots")
            folder.write(comparison_files(comparison))
    terminal.result(repr(comparison), comparison.to_dict(), arguments.out)
    return 0 if comparison.agree else 1
