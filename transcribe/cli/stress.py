"""transcribe stress"""

import argparse

from transcribe.api.studies import stress
from transcribe.cli.arguments import moment, values_of
from transcribe.cli.output import add_output, venue_of
from transcribe.cli.terminal import Terminal
from transcribe.cli.usage import add
from transcribe.studies.stress import DRAWS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add(parser, "POLICY", "the stored result of a problem with constraints")
    add(parser, "--fit RESULT", "the stored result of a fit", required=True)
    add(parser, "--draws N", f"how many (default {DRAWS})", type=int, default=DRAWS)
    add(parser, "--seed SEED", "of the draws (default 0)", type=int, default=0)
    fixing = "give a parameter a value in every draw, such as the true limit of a plan that keeps a margin"
    add(parser, "--set NAME=VALUE ...", fixing)
    beginning = "when in the fit the policy begins (default: on its own date, else at the fit's end)"
    add(parser, "--at TIME", beginning, type=moment)
    add_output(parser, "stress.json and the plot", plots=True)


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    options = {"draws": arguments.draws, "seed": arguments.seed, "at": arguments.at} | venue_of(arguments)
    values = values_of("--set", arguments.set)
    study = stress(arguments.policy, arguments.fit, set=values, progress=terminal.progress, **options)
    terminal.result(repr(study), study.to_dict(), arguments.out)
    return 1 if study.failed else 0
