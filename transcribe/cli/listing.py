"""transcribe list"""

import argparse
import textwrap
from pathlib import Path
from typing import Any

from transcribe.cli.terminal import Terminal
from transcribe.cli.usage import add, add_json
from transcribe.errors import FieldError, quoted, suggest
from transcribe.report.tables import aligned
from transcribe.statement.files import built_in_names, load, read_toml

# Read as plain TOML, since the reader of suites would import the solvers.
COLLECTION = Path(__file__).resolve().parents[1] / "benchmark" / "collection.toml"
_FEATURED = "featured"
_HEADINGS = {"control": "Control", "game": "Games", "fit": "Fits", "model": "Models, to simulate"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add(parser, "--all", "list every built-in, and the tags")
    tagged = "list those with this tag; repeat it to narrow the list"
    add(parser, "--tag TAG", tagged, action="append", default=[])
    add_json(parser)


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    labels = _labels()
    tags = sorted({tag for label in labels.values() for tag in label["tags"]})
    for tag in arguments.tag:
        if tag not in tags:
            raise FieldError("--tag", f"no built-in has the tag {quoted(tag)}. {suggest(tag, tags)}")
    brief = not (arguments.all or arguments.tag or arguments.json)
    entries = []
    for name, label in labels.items():
        # A model has nothing to optimise, so it is not in the collection and has no tags.
        featured = _FEATURED in label["tags"] or not label["tags"]
        if {*arguments.tag} <= {*label["tags"]} and (featured or not brief):
            problem = load(name)
            entries.append({"name": name, "kind": problem.kind, "description": problem.description, **label})
    note = f"{len(entries)} of {len(labels)} built-ins."
    if brief:
        note += " `transcribe list --all` has the rest, and the tags for `--tag`."
    elif not arguments.tag:
        note += "\n" + textwrap.fill(f"Tags for `--tag`: {', '.join(tags)}.", 100, break_on_hyphens=False)
    terminal.result("\n\n".join([*_sections(entries), note]), entries)
    return 0


def _labels() -> dict[str, dict[str, Any]]:
    """Each built-in's tags and source, from its first entry in the collection."""
    listed = [entry for group in read_toml(COLLECTION)["group"] for entry in group["problems"]]
    first = {each["problem"]: {"tags": each["tags"], "source": each["source"]} for each in reversed(listed)}
    return {name: first.get(name, {"tags": [], "source": None}) for name in built_in_names()}


def _sections(entries: list[dict[str, Any]]) -> list[str]:
    """One for each kind, with the columns aligned across them."""
    lines = aligned([[entry["name"], entry["description"]] for entry in entries]).splitlines()
    sections = []
    for kind, heading in _HEADINGS.items():
        if own := [f"  {line}" for line, entry in zip(lines, entries, strict=True) if entry["kind"] == kind]:
            sections.append("\n".join([heading, *own]))
    return sections
