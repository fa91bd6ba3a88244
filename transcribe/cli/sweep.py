"""transcribe sweep"""

import argparse

from transcribe.api.studies import sweep
from transcribe.cli.arguments import (
    add_fit,
    add_problem,
    add_running,
    add_solving,
    numbers,
    options_of,
    pairs,
    problem_of,
)
from transcribe.cli.output import add_output, presenting, venue_of
from transcribe.cli.terminal import Terminal
from transcribe.cli.usage import add
from transcribe.errors import InputError
from transcribe.studies.sweep import MAX_POINTS, TWICE


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    values = "a parameter's values, as a,b,c or start:stop:count; several make a grid"
    add(parser, "--over NAME=VALUES ...", values, required=True)
    add_solving(parser)
    add_fit(parser)
    add_running(parser)
    add_output(parser, "report.html, results.csv, results.json, the plot and each run as it ends", plots=True)


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    given = pairs("--over", arguments.over)
    if len(given) < len(arguments.over) or given.keys() & pairs("--set", arguments.set):
        raise InputError(TWICE)
    over = {name: numbers(f"--over {name}", text, MAX_POINTS) for name, text in given.items()}
    options = options_of(arguments) | venue_of(arguments) | {"against": arguments.against}
    with presenting(arguments):
        study = sweep(problem_of(arguments), over, progress=terminal.progress, **options)
    terminal.result(repr(study), study.to_dict(), arguments.out)
    return 0 if study.solved else 1
