"""transcribe export"""

import argparse
import os
import re
from collections.abc import Callable
from pathlib import Path

from transcribe.cli.arguments import add_fit, add_problem, options_of, problem_of
from transcribe.cli.terminal import Terminal
from transcribe.errors import InputError
from transcribe.export.plan import NotExported, planned
from transcribe.export.writer import LIBRARIES, script
from transcribe.options import Options
from transcribe.text import write_whole


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    group = parser.add_argument_group("the script")
    group.add_argument("--to", required=True, choices=LIBRARIES, help="the library that it is written in")
    group.add_argument("--tol", type=float, help="the accuracy to aim at, relative (default 1e-6)")
    group.add_argument(
        "--intervals", type=int, metavar="N", help="an even mesh (default: chosen to meet --tol)"
    )
    group.add_argument("--degree", type=int, metavar="D", help="Radau points an interval (default 3)")
    group.add_argument("--mode", metavar="NAME", help="of a game: best-response (the default) or social")
    group.add_argument(
        "--against",
        metavar="FILE",
        help="everyone else's strategy: a result or a CSV file (default: the guess)",
    )
    group.add_argument("--out", metavar="PATH", help="write it to this file, or into this folder")
    group.add_argument("--force", action="store_true", help="replace another file of that name")
    add_fit(parser)


def _destination(out: str, name: str, library: str) -> Path:
    path = Path(out)
    if os.path.isdir(out) or out.endswith(("/", os.sep)) or not (path.suffix or os.path.exists(out)):
        return path / f"{re.sub(r'[^A-Za-z0-9]+', '_', name)[:60].strip('_') or 'problem'}_{library}.py"
    if path.stem in (*LIBRARIES, "numpy"):
        raise InputError(f"{out}: a script of that name would import itself. Choose another --out.")
    return path


def _require_free(path: Path, replaceable: Callable[[bytes], bool]) -> None:
    if os.path.exists(path) and not (path.is_file() and replaceable(path.read_bytes())):
        raise InputError(f"{path}: exists already. Choose another --out, or add --force to replace it.")


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    problem = problem_of(arguments)
    path = None if arguments.out is None else _destination(arguments.out, problem.name, arguments.to)
    if path and not arguments.force:
        # Every script names us. Whether one of ours is this same script shows only once it is made.
        _require_free(path, lambda content: b"transcribe" in content)
    try:
        plan = planned(problem, Options.named(**options_of(arguments)), arguments.against, terminal.progress)
    except NotExported as refusal:
        terminal.fail(f"{problem.name}: no script is written: {refusal}")
        return 1
    text = script(plan, arguments.to)
    if problem.kind == "game" and not arguments.mode:
        print("This is the best response, not the Nash equilibrium, which no script states. See --mode.")
    if path is None:
        terminal.print(text)
        return 0
    if not arguments.force:
        _require_free(path, lambda content: content == text.encode())
    write_whole(path, text)
    terminal.print(f"Written to {path}")
    return 0
