"""transcribe import"""

import argparse
from pathlib import Path

from transcribe.cli.terminal import Terminal
from transcribe.cli.usage import add, add_json
from transcribe.records.folder import hand_over
from transcribe.report.summaries import paragraph
from transcribe.statement.problem import model_of
from transcribe.system.shell import command_line

_EXTRA = ("libsbml", "petab", "sympy", "yaml")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add(parser, "FILE", "an SBML model, or the YAML file of a PEtab problem")
    add(parser, "--nominal", "fix every parameter at its nominal value")
    add(parser, "--end T", "the final time (default: the data's, or 100)", type=float)
    group = parser.add_argument_group("output")
    add_json(group)
    add(group, "--out DIR", "write problem.toml and its data there", default=".")
    add(group, "--force", "replace other files of those names")


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    try:
        from transcribe.importing.translation import PROBLEM, translated
    except ModuleNotFoundError as error:
        if str(error.name).partition(".")[0] not in _EXTRA:
            raise
        terminal.fail(f'import needs {error.name}. Install it with pip install "epi-transcribe[petab]".')
        return 1
    found, folder = translated(Path(arguments.file), arguments.nominal, arguments.end), Path(arguments.out)
    hand_over(folder, found.files, arguments.force)
    files = [folder / name for name in found.files]
    model, file = model_of(found.problem), folder / PROBLEM
    sizes = {"states": len(model.states), "free_parameters": len(model.parameters)}
    command = command_line(["transcribe", "solve" if found.problem.kind == "fit" else "simulate", str(file)])
    heading = f"{found.problem.name}: {len(model.states)} states, {len(model.parameters)} free parameters"
    lines = [paragraph(heading), *(paragraph(note, "Note: ") for note in found.notes)]
    lines += [f"\nWritten to {' and '.join(map(str, files))}. Next: {command}"]
    document = {"problem": str(file), "files": [*map(str, files)], **sizes, "warnings": found.notes}
    terminal.result("\n".join(lines), document)
    return 0
