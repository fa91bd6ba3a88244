"""transcribe verify"""

import argparse

from transcribe.api.studies import verify
from transcribe.cli.arguments import add_fit, add_problem, changes_of
from transcribe.cli.output import add_output, presenting, venue_of
from transcribe.cli.terminal import Terminal
from transcribe.cli.usage import add
from transcribe.options import MODES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    answer = "a result, or a CSV file with t and each control"
    add(parser, "FILE", f"{answer}; free parameters' values go in --set, and they stay free", nargs="?")
    group = parser.add_argument_group("scoring")
    add(group, "--tol TOL", "relative tolerance on the objective (default 1e-6)", type=float)
    add(group, "--mode NAME", f"of a game: {', '.join(MODES)} (default nash)")
    add(group, "--against FILE", "everyone else's strategy, for a best response")
    add_fit(parser)
    add_output(parser, "report.html, result.json, trajectory.csv and the plots", plots=True)


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    # The changes are left to `verify`, which tells a free parameter's value from a change of the problem.
    options = {"tol": arguments.tol, "mode": arguments.mode, "against": arguments.against}
    options |= changes_of(arguments) | venue_of(arguments)
    with presenting(arguments):
        result = verify(arguments.problem, arguments.file, **options)
    terminal.result(repr(result), result.to_dict(), arguments.out)
    return 0 if result.solved else 1
