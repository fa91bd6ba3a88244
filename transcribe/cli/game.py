"""transcribe game"""

import argparse

from transcribe.cli.arguments import add_problem, add_solving, options_of, problem_of
from transcribe.cli.output import add_output, folder_of
from transcribe.cli.terminal import Terminal
from transcribe.options import Options
from transcribe.studies.anarchy import compare_modes
from transcribe.studies.game_view import GAME_FILES, game_files, game_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    add_solving(parser, game=False)
    add_output(parser, "report.html, game.json, the plot and each mode's result", plots=True)


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    problem = problem_of(arguments)
    with folder_of(arguments, GAME_FILES, problem) as folder:
        anarchy = compare_modes(problem, Options.named(**options_of(arguments)), terminal.progress)
        if folder:
            terminal.progress("drawing the plot")
            folder.write(game_files(anarchy))
    terminal.result(game_table(anarchy), anarchy.to_dict(), arguments.out)
    return 1 if anarchy.faults else 0
