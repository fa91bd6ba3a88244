"""transcribe export"""

import argparse
import os
import re
from pathlib import Path

from transcribe.cli.arguments import add_fit, add_problem, options_of, problem_of
from transcribe.cli.terminal import Terminal
from transcribe.cli.usage import add
from transcribe.errors import InputError
from transcribe.export.plan import NotExported, planned
from transcribe.export.writer import LIBRARIES, SCRIPT, closeness, restrictions, script
from transcribe.options import Options
from transcribe.records.folder import hand_over, require_replaceable
from transcribe.records.lock import held_briefly

_NL = "nl"
_NL_SUFFIXES = (".nl", ".col", ".row")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    group = parser.add_argument_group("the script")
    form = "the library that it is written in, or nl for any AMPL solver"
    add(group, "--to", form, required=True, choices=[*LIBRARIES, _NL])
    add(group, "--tol TOL", "the accuracy to aim at, relative (default 1e-6)", type=float)
    add(group, "--intervals N", "an even mesh (default: chosen to meet --tol)", type=int)
    add(group, "--degree D", "Radau points an interval (default 3)", type=int)
    add(group, "--mode NAME", "of a game: best-response (the default) or social")
    add(group, "--against FILE", "everyone else's strategy: a result or a CSV file (default: the guess)")
    add(group, "--out PATH", "write it to this file, or into this folder")
    add(group, "--force", "replace another file of that name")
    add_fit(parser)


def _destinations(out: str, name: str, form: str) -> list[Path]:
    path, stem = Path(out), re.sub(r"[^A-Za-z0-9]+", "_", name)[:60].strip("_") or "problem"
    if os.path.isdir(out) or out.endswith(("/", os.sep)) or not (path.suffix or os.path.exists(out)):
        path /= f"{stem}.nl" if form == _NL else f"{stem}_{form}.py"
    if form == _NL:
        if path.suffix != ".nl":
            raise InputError(f"{out}: solvers look for a name that ends in .nl. Give one, or a folder.")
        return [path.with_suffix(suffix) for suffix in _NL_SUFFIXES]
    if path.stem in (*LIBRARIES, "numpy"):
        raise InputError(f"{out}: a script of that name would import itself. Choose another --out.")
    return [path]


def _require_free(paths: list[Path], force: bool) -> None:
    """Before the solve. The folder is not held during it, so that several exports can share one."""
    with held_briefly(paths[0].parent):
        # Every script and .nl file names us. Whether one of ours is this same one shows only once it is made.
        allowed = force or (os.path.isfile(paths[0]) and b"transcribe" in paths[0].read_bytes())
        for path in paths:
            require_replaceable(path, allowed)


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    problem, form = problem_of(arguments), arguments.to
    paths = [] if arguments.out is None else _destinations(arguments.out, problem.name, form)
    if paths:
        _require_free(paths, arguments.force)
    if form == _NL:
        from transcribe.export.nl import NL, nl_files  # Pyomo is slow to import
    options = Options.named(**options_of(arguments))
    try:
        plan = planned(problem, options, NL if form == _NL else SCRIPT, arguments.against, terminal.progress)
    except NotExported as refusal:
        terminal.fail(f"{problem.name}: no {'.nl file' if form == _NL else 'script'} is written: {refusal}")
        return 1
    texts = nl_files(plan) if form == _NL else [script(plan, form)]
    if problem.kind == "game" and not arguments.mode:
        print("This is the best response, not the Nash equilibrium, which no script states. See --mode.")
    if form == _NL:  # it has no header to say this in
        names = "" if paths else " For the names of its variables and rows, add --out."
        print(f"Its objective is {closeness(plan)}.{names}", *restrictions(plan))
    if not paths:
        terminal.print(texts[0])
        return 0
    hand_over(paths[0].parent, {p.name: text for p, text in zip(paths, texts, strict=True)}, arguments.force)
    terminal.print(f"Written to {', '.join(map(str, paths))}")
    return 0
