"""transcribe replay"""

import argparse

from transcribe.cli.arguments import add_solver_option, options_of
from transcribe.cli.terminal import Terminal
from transcribe.cli.usage import add, add_json
from transcribe.options import Options
from transcribe.report.summaries import paragraph, title
from transcribe.report.tables import aligned, figure, one_line
from transcribe.runs.replay import Replay, replay


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add(parser, "RESULT", "a result.json, a comparison.json, or the folder of one")
    add(parser, "--data FILE", "a fit's data file, where it has moved")
    add(parser, "--solver NAME", "run this solver; needed where the record names a program")
    add_solver_option(parser, "needed for a stored option that may name a file or a library")
    add_json(parser)
    parser.epilog = "Exit status: 0 if the answer and the data are unchanged, 1 if not, 2 for bad input."


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    consent = Options.named(**options_of(arguments))
    replays = replay(arguments.result, arguments.data, terminal.progress, consent)
    unchanged = all(one.unchanged for one in replays)
    document = {"unchanged": unchanged, "replays": [one.to_dict() for one in replays]}
    terminal.result("\n\n".join(map(_drift_table, replays)), document)
    return 0 if unchanged else 1


def _drift_table(replay: Replay) -> str:
    stored, again = replay.stored, replay.replayed

    def mark(changed: bool) -> str:
        return "CHANGED" if changed else ""

    rows = [["", "stored", "replayed", "drift", ""]]
    rows.append(["status", stored.status, again.status, "", mark(stored.status != again.status)])
    for drift in replay.drifts:
        values = [figure(drift.stored, ".10g"), figure(drift.replayed, ".10g"), figure(drift.relative, ".1e")]
        rows.append([drift.name, *values, mark(drift.changed)])
    if again.data:
        checksums = [str(checksum)[:12] for checksum in replay.checksums]
        rows.append(["data, SHA-256", *checksums, "", mark(replay.data_changed)])
    for name, (old, new) in replay.versions.items():
        rows.append([name, str(old or "-"), str(new or "-"), "", "differs"])
    changed = ["answer"] * replay.answer_changed + ["data"] * replay.data_changed
    verdict = f"drift in the {' and the '.join(changed)}" if changed else "unchanged"
    notes = [] if again.succeeded else [paragraph(again.message)]
    notes += [] if replay.versions else ["The versions are the same."]
    return "\n\n".join([f"{title(again)}, {one_line(again.backend)}: {verdict}", aligned(rows), *notes])
