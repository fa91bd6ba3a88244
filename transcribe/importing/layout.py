"""A problem's tables as TOML for people: one line an entry, with its label beside it."""

import json
import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

_WIDTH = 110
_LONGEST_LABEL = 80


def _plain(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{_key(key)} = {_value(each)}' for key, each in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return json.dumps(_plain(value) if isinstance(value, str) else value, ensure_ascii=False)


def toml_text(tables: Mapping[str, Any], labels: Mapping[str, str], notes: Sequence[str]) -> str:
    """`labels` are by key. `notes` open the file."""

    def line(key: str, value: Any) -> str:
        label = _plain(labels.get(key, ""))[:_LONGEST_LABEL]
        return f"{_key(key)} = {_value(value)}" + f"  # {label}" * bool(label)

    def section(title: str, table: Mapping[str, Any]) -> list[str]:
        inner = {key: each for key, each in table.items() if title == "fit" and isinstance(each, Mapping)}
        own = "\n".join([f"[{title}]", *(line(key, each) for key, each in table.items() if key not in inner)])
        return [own, *(block for key, each in inner.items() for block in section(f"{title}.{key}", each))]

    opening = [f"# {text}" for note in notes for text in textwrap.wrap(_plain(note), _WIDTH - 2)]
    opening += [f"{key} = {_value(value)}" for key, value in tables.items() if isinstance(value, str)]
    blocks = ["\n".join(opening)]
    for title, table in tables.items():
        blocks += section(title, table) if isinstance(table, Mapping) and table else []
    return "\n\n".join(blocks) + "\n"
