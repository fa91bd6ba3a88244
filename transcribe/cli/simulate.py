"""transcribe simulate"""

import argparse
import os

from transcribe.api import simulate
from transcribe.cli.arguments import add_fit, add_problem, number_or_text, problem_of, values_of
from transcribe.cli.output import add_output, folder_of
from transcribe.cli.terminal import Terminal
from transcribe.cli.usage import add
from transcribe.errors import InputError
from transcribe.ode.stepping.methods import DEFAULT_STEPS, INNER, METHODS
from transcribe.report.result_files import RECORD_FILES, figure_files, plot_names, record_files
from transcribe.runs.given_policy import Given


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    group = parser.add_argument_group("simulating")
    control = "a number or an expression in t; or a CSV file or a stored result"
    add(group, "--control NAME=VALUE|FILE ...", f"{control} (default: the guess, else no effort)")
    add(group, "--method NAME", f"{', '.join(METHODS)} (default {METHODS[0]})", default=METHODS[0])
    add(group, "--steps --intervals N", f"of a fixed-step method (default {DEFAULT_STEPS})", type=int)
    add(group, "--step H", "their length, instead of their number", type=float)
    add(group, "--inner NAME", f"implicit Euler's iteration: {', '.join(INNER)} (default {INNER[0]})")
    add_fit(parser)
    add_output(parser, "result.json, trajectory.csv and the plots")


def _given(words: list[str]) -> Given:
    files = [word for word in words if "=" not in word or os.path.exists(word)]
    stray = files and isinstance(number_or_text(files[0]), float) and not os.path.exists(files[0])
    if stray or (files and len(words) > 1):
        remedy = "Give values, as in u=0.1, or one file alone."
        raise InputError(f"--control: '{files[0]}' is not NAME=VALUE. {remedy}")
    return files[0] if files else values_of("--control", words)


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    problem = problem_of(arguments)
    outputs = [*plot_names(problem, optimised=False), *RECORD_FILES]
    with folder_of(arguments, outputs, problem) as folder:
        stepping = {name: getattr(arguments, name) for name in ("method", "steps", "step", "inner")}
        result = simulate(problem, _given(arguments.control or []), check=False, **stepping)
        if folder:
            from transcribe.report.plots import figures  # Matplotlib is slow to import

            terminal.progress("drawing the plots")
            folder.write(figure_files(figures([result])) | record_files(result))
    terminal.result(repr(result), result.to_dict(), arguments.out)
    return 0 if result.succeeded else 1
