"""transcribe solve"""

import argparse
from typing import Any

from transcribe.api import solve
from transcribe.cli.arguments import (
    add_fit,
    add_problem,
    add_risk,
    add_solving,
    options_of,
    origin_of,
    problem_of,
    values_of,
)
from transcribe.cli.output import add_output, as_typed, folder_of
from transcribe.cli.terminal import Terminal
from transcribe.errors import InputError
from transcribe.records.record import read_record
from transcribe.report.result_files import (
    STRESS_FILES,
    Files,
    plot_files,
    plot_names,
    record_files,
    record_names,
)
from transcribe.report.summaries import paragraph
from transcribe.result import Result


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    add_solving(parser)
    add_risk(parser)
    add_fit(parser, forecast=True)
    add_output(parser, "result.json, trajectory.csv and the plots")


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    problem = problem_of(arguments)
    outputs = [*plot_names(problem), *record_names(problem), *(STRESS_FILES if arguments.params_from else ())]
    with folder_of(arguments, as_typed(arguments, problem), outputs) as folder:
        options = {"profile": folder is not None and problem.kind == "fit"} | options_of(arguments)
        options |= origin_of(arguments) if arguments.risk is not None else {}
        result = solve(problem, against=arguments.against, check=False, progress=terminal.progress, **options)
        if arguments.params_from and arguments.risk is None:
            text, document, files = _stressed(result, arguments, terminal)
        else:
            text, document, files = repr(result), result.to_dict(), {}
        if folder:
            terminal.progress("drawing the plots")
            folder.write(files | plot_files([result]) | record_files(result))
    terminal.result(text, document, arguments.out)
    return 0 if result.solved else 1


def _stressed(
    result: Result, arguments: argparse.Namespace, terminal: Terminal
) -> tuple[str, dict[str, Any], Files]:
    """A policy made from a fit comes with how often the fit's uncertainty breaks its constraints."""
    from transcribe.studies.stress import can_stress, stress_policy
    from transcribe.studies.stress_view import stress_files, stress_table  # Matplotlib is slow to import

    fit, text, document = read_record(arguments.params_from), repr(result), result.to_dict()
    if not can_stress(result, fit):
        return text, document, {}
    values = values_of("--set", arguments.set)
    try:
        stress = stress_policy(result, fit, values=values, at=arguments.at, progress=terminal.progress)
    except InputError as error:
        warning = f"The policy was not tried on the fit's uncertainty: {error}"
        return (
            f"{text}\n\n{paragraph(warning, 'Warning: ')}",
            document | {"warnings": [*result.warnings, warning]},
            {},
        )
    files = dict(stress_files(stress)) if arguments.out else {}
    return f"{text}\n\n{stress_table(stress)}", document | {"stress": stress.to_dict()}, files
