"""Arguments, declared as a usage line writes them."""

import argparse
from typing import Any

Group = argparse._ActionsContainer


def add(group: Group, usage: str, help: str, **settings: Any) -> None:
    """`--sum` is a switch, `--steps N` takes a value, and `--set PAIR ...` several. FILE is positional."""
    words = usage.removesuffix(" ...").split()
    flags = [word for word in words if word.startswith("--")]
    if usage.endswith(" ..."):
        settings |= {"action": "extend", "nargs": "+"}
    if words[-1] not in flags:
        settings["metavar"] = words[-1]
    elif "choices" not in settings:
        settings.setdefault("action", "store_true")
    group.add_argument(*flags or [settings.pop("dest", usage.lower())], help=help, **settings)


def add_json(group: Group) -> None:
    add(group, "--json", "print one JSON document and nothing else")


def add_source(group: Group) -> None:
    add(group, "PROBLEM", "a built-in name (see `transcribe list`) or a file")
