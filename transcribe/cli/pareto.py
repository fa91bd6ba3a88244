"""transcribe pareto"""

import argparse

from transcribe.api.studies import pareto
from transcribe.cli.arguments import add_problem, add_running, add_solving, numbers, options_of, problem_of
from transcribe.cli.output import add_output, venue_of
from transcribe.cli.terminal import Terminal
from transcribe.cli.usage import add
from transcribe.studies.pareto import MAX_POINTS, POINTS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    pair = "two named integrals, both minimised; leave them out if the problem has just two"
    add(parser, "INTEGRAL", pair, dest="integrals", nargs="*")
    points = f"weighted sums; gaps are filled to the spacing of as many points (default {POINTS})"
    add(parser, "--points N", points, type=int, default=POINTS)
    add(parser, "--weights VALUES", "your own weights of the first integral, as a,b,c or start:stop:count")
    add_solving(parser)
    add_running(parser)
    add_output(parser, "front.csv, results.csv, results.json, the plot and each run as it ends", plots=True)


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    weights = None if arguments.weights is None else numbers("--weights", arguments.weights, MAX_POINTS)
    problem, options = problem_of(arguments), options_of(arguments) | venue_of(arguments)
    options |= {"points": arguments.points, "weights": weights, "against": arguments.against}
    study = pareto(problem, arguments.integrals, progress=terminal.progress, **options)
    terminal.result(repr(study), study.to_dict(), arguments.out)
    return 0 if study.solved else 1
