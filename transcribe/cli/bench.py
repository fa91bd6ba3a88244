"""transcribe bench"""

import argparse
from typing import Any

from transcribe.api.studies import bench
from transcribe.benchmark.suite import DEFAULT
from transcribe.cli.arguments import add_running
from transcribe.cli.output import add_output, venue_of
from transcribe.cli.terminal import Terminal
from transcribe.cli.usage import add

_CHOICES = {
    "backends": "run these back ends, or your own module:function, in place of the suite's",
    "solvers": "run these NLP solvers in place of the suite's",
    "tags": "run only the problems that have one of these tags",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    suite = "a TOML file, or `collection` (default: four problem families on a ladder of tolerances)"
    add(parser, "SUITE", f"{suite}; each built-in suite takes minutes", nargs="?", default=DEFAULT)
    group = parser.add_argument_group("what runs")
    for name, meaning in _CHOICES.items():
        add(group, f"--{name[:-1]} --{name} NAME ...", meaning, dest=name)
    add_running(parser)
    add_output(parser, "report.html, the results as CSV, JSON, Markdown and LaTeX, and each run as it ends")


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    typed = {name: getattr(arguments, name) for name in _CHOICES}
    chosen: dict[str, Any] = {name: ",".join(words).split(",") for name, words in typed.items() if words}
    study = bench(arguments.suite, progress=terminal.progress, **venue_of(arguments), **chosen)
    terminal.result(repr(study), study.to_dict(), arguments.out)
    return 0 if study.passed else 1
