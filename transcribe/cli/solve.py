"""transcribe solve"""

from __future__ import annotations

import argparse
from dataclasses import replace
from typing import TYPE_CHECKING

from transcribe.api import solve
from transcribe.api.results import Result
from transcribe.cli.arguments import add_fit, add_problem, add_solving, options_of, problem_of, values_of
from transcribe.cli.output import add_output, folder_of
from transcribe.cli.terminal import Terminal
from transcribe.cli.usage import add
from transcribe.errors import InputError
from transcribe.records.record import read_record
from transcribe.report.markup import Heading
from transcribe.report.result_files import STRESS_FILES, Files, record_files, record_view, solve_names
from transcribe.report.summaries import paragraph
from transcribe.report.tables import json_text

if TYPE_CHECKING:
    from transcribe.studies.stress import Stress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    add_solving(parser)
    risk = "with --params-from FIT: the cheapest plan that breaks a constraint in this share of its draws"
    add(parser, "--risk P", risk, type=float)
    add_fit(parser, forecast=True)
    add_output(parser, "report.html, result.json, trajectory.csv and the plots", plots=True)


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    problem = problem_of(arguments)
    outputs = [*solve_names(problem), *(STRESS_FILES if arguments.params_from else ())]
    with folder_of(arguments, outputs, problem) as folder:
        options = {"profile": folder is not None and problem.kind == "fit"} | options_of(arguments)
        if arguments.risk is not None:  # which values come from the fit; applied again, these change nothing
            options |= {"params_from": arguments.params_from, "at": arguments.at}
            options["set"] = values_of("--set", arguments.set)
        result = solve(problem, against=arguments.against, check=False, progress=terminal.progress, **options)
        stress, warnings = None, list[str]()
        if arguments.params_from and arguments.risk is None:
            stress, warnings = _stressed(result, arguments, terminal)
        if folder:
            terminal.progress("drawing the plots")
            folder.write(_view(result, stress, warnings) | record_files(result))
    texts = [repr(result), *(paragraph(warning, "Warning: ") for warning in warnings)]
    document = result.to_dict() | {"warnings": [*result.warnings, *warnings]}
    if stress:
        from transcribe.studies.stress_view import stress_table

        texts, document = [*texts, stress_table(stress)], document | {"stress": stress.to_dict()}
    terminal.result("\n\n".join(texts), document, arguments.out)
    return 0 if result.solved else 1


def _stressed(
    result: Result, arguments: argparse.Namespace, terminal: Terminal
) -> tuple[Stress | None, list[str]]:
    """A policy made from a fit comes with how often the fit's uncertainty breaks its constraints."""
    from transcribe.studies.stress import can_stress, stress_policy

    fit = read_record(arguments.params_from)
    if not can_stress(result, fit):
        return None, []
    values = values_of("--set", arguments.set)
    try:
        return stress_policy(result, fit, values=values, at=arguments.at, progress=terminal.progress), []
    except InputError as error:
        return None, [f"The policy was not tried on the fit's uncertainty: {error}"]


def _view(result: Result, stress: Stress | None, warnings: list[str]) -> Files:
    if stress is None:
        return record_view(replace(result, warnings=(*result.warnings, *warnings)) if warnings else result)
    from transcribe.report.page import Code  # Matplotlib is slow to import
    from transcribe.studies.stress_view import stress_table
    from transcribe.studies.study_plots import stress_figure

    more = (Heading("Under the fit's uncertainty", 3), Code(stress_table(stress)))
    files = record_view(result, more, {"stress": stress_figure(stress)})
    return files | {"stress.json": json_text(stress.to_dict())}
