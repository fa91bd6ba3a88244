"""The fields of a suite's tables, read so that a fault names its place."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from transcribe.errors import InputError, located, quoted, suggest

at = partial(located, kind=InputError)


def table_with(value: Any, keys: Mapping[str, Any]) -> dict[str, Any]:
    """`keys` gives each key's type, as `isinstance` takes it."""
    if not isinstance(value, dict):
        raise InputError(f"must be a table with the keys {', '.join(keys)}, not {quoted(value)}.")
    for key, entry in value.items():
        if key not in keys:
            raise InputError(f"{str(key)[:100]}: unknown key. {suggest(str(key), keys)}")
        if not isinstance(entry, keys[key]):
            wanted = "a table, as in { name = 1 }" if keys[key] is dict else "text in quotes"
            raise InputError(f"{key}: must be {wanted}, not {quoted(entry)}.")
    return value


def listed(table: Mapping[str, Any], key: str, default: Any = None) -> list[Any]:
    value = table.get(key, default)
    entries = list(value) if isinstance(value, list | tuple | range) else [value]
    if not entries:
        raise InputError(f"{key}: is empty. List something there.")
    return entries


def names(table: Mapping[str, Any], key: str) -> list[str]:
    """Each once, in order. There are none where the key is left out."""
    entries = [] if table.get(key) is None else listed(table, key)
    for entry in entries:
        if not isinstance(entry, str) or not entry.strip():
            raise InputError(f"{key}: must be names in quotes, not {quoted(entry)}.")
    return list(dict.fromkeys(entries))
