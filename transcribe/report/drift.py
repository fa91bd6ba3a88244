"""A replay as text for a terminal."""

from transcribe.report.summaries import paragraph, title
from transcribe.report.tables import aligned, figure, one_line
from transcribe.runs.replay import Replay


def drift_table(replay: Replay) -> str:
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
