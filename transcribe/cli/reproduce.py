"""transcribe reproduce"""

import argparse

from transcribe.cli.output import add_output, folder_of
from transcribe.cli.terminal import Terminal
from transcribe.cli.usage import add
from transcribe.reproduce.report import REPORT_FILES, report_files, verdict_text
from transcribe.reproduce.reproduction import SOURCES, reproduce


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add(parser, "NAME", f"{', '.join(SOURCES)} (default: all)", nargs="?")
    hospitals = "Santé publique France's hospital file as downloaded, or an extract with date, icu and deaths"
    add(parser, "--data FILE", hospitals)
    add(parser, "--cases FILE", "ARS Occitanie's series, with date and cumulative_cases")
    add_output(parser, "report.html and results.json")


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    with folder_of(arguments, REPORT_FILES) as folder:
        reproduction = reproduce(arguments.name, arguments.data, arguments.cases, terminal.progress)
        if folder:
            terminal.progress("drawing the report")
            folder.write(report_files(reproduction))
    terminal.result(verdict_text(reproduction), reproduction.to_dict(), arguments.out)
    return 1 if reproduction.failed else 0
