"""transcribe bench"""

import argparse

from transcribe.benchmark.report import FILES, bench_files, bench_text
from transcribe.benchmark.runs import run_suite
from transcribe.benchmark.suite import DEFAULT, read_suite
from transcribe.benchmark.tables import document
from transcribe.cli.output import add_output
from transcribe.cli.running import add_running, resumption, running
from transcribe.cli.terminal import Terminal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "suite",
        nargs="?",
        default=DEFAULT,
        metavar="SUITE",
        help="a TOML file (default: the four problem families on the four solvers, which takes minutes)",
    )
    add_running(parser)
    add_output(parser, "report.html, the results as CSV, JSON, Markdown and LaTeX, and each run as it ends")


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    suite = read_suite(arguments.suite)
    with running(arguments, terminal, suite.identity(), FILES) as (runner, folder):
        benchmark = run_suite(suite, runner)
        if folder:
            terminal.progress("writing the report")
            folder.write(bench_files(benchmark))
    terminal.result(bench_text(benchmark) + resumption(runner), document(benchmark), arguments.out)
    return 0 if benchmark.passed else 1
