"""Other values for parameters, which may be named plainly, by one member, or by a whole indexed name."""

from collections.abc import Collection, Mapping
from typing import Any

from transcribe.errors import InputError, suggest
from transcribe.statement.members import sets_named
from transcribe.statement.sets import canonical


def _stem(key: str) -> str:
    return key.partition("[")[0].strip()


def overridden(
    tables: Mapping[str, Any], known: Collection[str], changes: Mapping[str, Any], source: str
) -> dict[str, Any]:
    """The new [parameters]. `known` has every name, with the sets written out."""
    stated, sets = dict(tables.get("parameters", {})), tables.get("sets", {}).keys()
    keys = {canonical(key): key for key in stated}
    members = [key for key in stated if "[" in key and sets.isdisjoint(sets_named(key))]
    wholes: dict[str, list[str]] = {}
    for key in stated.keys() - {*members}:
        wholes.setdefault(_stem(key), []).append(key)
    keys |= {stem: found[0] for stem, found in wholes.items() if len(found) == 1}
    varied = {*map(canonical, tables.get("scenarios", {}))}
    # Whole names go first, so that a member which is changed with them has the last word.
    for given in sorted(changes, key=lambda given: canonical(given) in known):
        name = canonical(given)
        if name not in keys and name not in known:
            hint = suggest(given, dict.fromkeys([*known, *keys]))
            raise InputError(f"{source}: '{given}' is not a parameter. {hint}")
        if name in varied:
            raise InputError(f"{source}: '{given}' takes its values from [scenarios]. Change them there.")
        for member in members:
            if _stem(member) == name and name not in known:
                del stated[member]
        stated[keys.get(name, name)] = changes[given]
    return stated
