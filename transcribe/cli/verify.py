"""transcribe verify"""

import argparse
import math
from dataclasses import asdict

from transcribe.cli.arguments import add_fit, add_problem, number_or_text, pairs, problem_of
from transcribe.cli.output import add_output, folder_of
from transcribe.cli.terminal import Terminal
from transcribe.errors import InputError, quoted
from transcribe.options import MODES, Options
from transcribe.records.identity import Identity, Question
from transcribe.records.record import names_record
from transcribe.report.result_files import RECORD_FILES, plot_files, plot_names, record_files
from transcribe.report.summaries import summary
from transcribe.runs.given_policy import policy_from
from transcribe.runs.score import BACKEND, score
from transcribe.runs.solve import checked_request
from transcribe.statement.problem import Problem, model_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    parser.add_argument(
        "file",
        nargs="?",
        metavar="FILE",
        help=(
            "a result, or a CSV file with t and each control; free parameters' values go in --set, and "
            "they stay free"
        ),
    )
    group = parser.add_argument_group("scoring")
    group.add_argument("--tol", type=float, help="relative tolerance on the objective (default 1e-6)")
    group.add_argument("--mode", metavar="NAME", help=f"of a game: {', '.join(MODES)} (default nash)")
    group.add_argument("--against", metavar="FILE", help="everyone else's strategy, for a best response")
    add_fit(parser)
    add_output(parser, "result.json, trajectory.csv and the plots")


def _problem_and_answer(arguments: argparse.Namespace) -> tuple[Problem, dict[str, float]]:
    """A free parameter that is set is part of the answer. Were it fixed, any value of it would pass."""

    def setting(words: list[str]) -> Problem:
        return problem_of(argparse.Namespace(**vars(arguments) | {"set": words}))

    given, free = pairs("--set", arguments.set), model_of(setting([])).parameter_names
    values = {}
    for name in given.keys() & free:
        value = number_or_text(given[name])
        if isinstance(value, str) or not math.isfinite(value):
            raise InputError(
                f"--set: {name} is free, and {quoted(given[name])} is no number. Give its value."
            )
        values[name] = value
    return setting([f"{name}={value}" for name, value in given.items() if name not in free]), values


def _require_file(problem: Problem, path: str | None) -> None:
    controls = model_of(problem).control_names
    if path is None and controls:
        raise InputError(f"FILE: is missing. Give a CSV file or a result with {', '.join(controls)}.")
    if path is not None and not controls and not names_record(path):
        raise InputError(
            f"{path}: is no result, and {problem.name} has no controls. Leave it out, and use --set."
        )


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    problem, parameters = _problem_and_answer(arguments)
    options = Options(tol=arguments.tol, mode=arguments.mode)
    model, data, against = checked_request(problem, options, arguments.against)
    _require_file(problem, arguments.file)
    policy = policy_from(model, arguments.file, parameters).policy
    mode = options.mode or "nash" if problem.kind == "game" else None
    scoring = {"backend": BACKEND, "tol": options.tol, "mode": mode}
    # By the answer itself: a file of the same name may hold another control next time.
    identity = Identity(
        "verify",
        [Question(problem, scoring, against, None if data is None else asdict(data))],
        {"controls": policy.controls, "parameters": {**problem.parameters, **policy.parameters}},
    )
    with folder_of(arguments, identity, [*plot_names(problem, optimised=False), *RECORD_FILES]) as folder:
        record = score(problem, options, policy, against or None)
        if folder:
            folder.write(plot_files([record]) | record_files(record))
    terminal.result(summary(record), record.to_dict(), arguments.out)
    return 0 if record.solved else 1
