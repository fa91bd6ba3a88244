"""transcribe growth"""

import argparse
from dataclasses import asdict
from pathlib import Path

from transcribe.cli.arguments import FORMATS, add_table, codes, moment
from transcribe.cli.terminal import Terminal
from transcribe.cli.usage import add, add_json
from transcribe.data import Selection
from transcribe.data.selection import OPTIONS
from transcribe.fitting.growth import early_growth
from transcribe.records.record import json_ready
from transcribe.report.summaries import paragraph
from transcribe.report.tables import aligned, figure


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add(parser, "FILE", FORMATS, dest="data")
    add(parser, "--column HEADER", "the column that grows; with one column a date, any name", required=True)
    add_table(parser)
    add(parser, "--origin DATE", "day 0 (default: the first date used)", type=moment)
    add_json(parser)


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    table = {name: getattr(arguments, name) for name in OPTIONS}
    selection = Selection([arguments.column], where=codes(arguments.where), **table)
    growth = early_growth(Path(arguments.data), selection, arguments.since, arguments.until, arguments.origin)
    first_case = f"t = {figure(growth.first_case_time, '.4g')}"
    first_case += f", on {growth.first_case_date}" if growth.first_case_date else ""
    curve = f"{growth.column} = {growth.level:.5g} exp({growth.rate:z.5g} t)"
    rows = [
        ("fit", f"{curve}, on {growth.points} points, with t = 0 at {growth.origin}"),
        ("growth rate", f"{growth.rate:z.4f} (standard error {figure(growth.rate_error, '.2g')})"),
        ("doubling time", figure(growth.doubling_time, ".4g")),
        ("first case", "-" if growth.first_case_time is None else first_case),
    ]
    warnings = [paragraph(warning, "Warning: ") for warning in growth.warnings]
    terminal.result("\n".join([aligned(rows), *warnings]), json_ready(asdict(growth)))
    return 0
