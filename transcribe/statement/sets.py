"""Indexed entries, written out member by member. A member's name, such as S[old], is then an ordinary one."""

import re
from collections.abc import Container, Mapping
from typing import Any

from transcribe.errors import FieldError
from transcribe.statement.indexed_fit import expanded_fit
from transcribe.statement.indexed_text import Writer
from transcribe.statement.members import Axis, Bound, Places, Sets
from transcribe.statement.schema import INDEXED, MAX_EXPANDED, MAX_STATES, checked_tables

_NAMING = ("parameters", "inputs", "definitions", "states", "controls")
_LISTS = ("times", "values", "levels", "at")  # a list is their ordinary value
_WORDS = ("between", "scale", "column")  # their text is no expression


def respelled(name: str, known: Container[str]) -> str:
    """S_0 and S[0] stand for each other, so that a script outlives its problem's move to a numbered set."""
    numbered = re.fullmatch(r"(.+)(?:_(\d+)|\[(\d+)\])", name)
    if name in known or not numbered:
        return name
    other = f"{numbered[1]}[{numbered[2]}]" if numbered[2] else f"{numbered[1]}_{numbered[3]}"
    return other if other in known else name


def canonical(name: str) -> str:
    found = INDEXED.fullmatch(name)
    return f"{found[1]}[{','.join(part.strip() for part in found[2].split(','))}]" if found else name


def _writer(tables: Mapping[str, Any], sets: Sets) -> Writer:
    """One that knows every name. Sizes are checked here, before anything is written out."""
    shapes: dict[str, list[list[Axis]]] = {}
    plain = {"t"}  # outside brackets it is time, even in "S[t in town]"
    keys = {table: tables.get(table, {}) for table in _NAMING}
    keys["game.population"] = tables.get("game", {}).get("population", {})
    for table, entries in keys.items():
        count, limit = 0, MAX_STATES if table in ("states", "controls") else MAX_EXPANDED
        for key in entries:
            base, axes = sets.axes(key, f"{table}.{key}", {})
            count += sets.size(axes) if any(axis.over for axis in axes) else 0
            if axes:
                shapes.setdefault(base, []).append(axes)
            else:
                plain.add(base)
        if count > limit:
            cause = f"has {count} entries with its sets, over the limit of {limit}."
            raise FieldError(table, f"{cause} Use fewer members.")
    return Writer(sets, shapes, plain)


class _Expander:
    def __init__(self, tables: Mapping[str, Any]) -> None:
        self.sets = Sets(tables["sets"])
        self.writer = _writer(tables, self.sets)

    def entries(
        self, stated: Mapping[str, Any], field: str, outer: Bound, merging: bool = False
    ) -> dict[str, Any]:
        """An entry for one member has the last word over one for its whole set: key by key, if `merging`."""
        single = {key: value for key, value in stated.items() if self._is_one_member(key, field, outer)}
        own = {name: key for key in single for name, _, _ in self.sets.each(key, field, outer)}
        found: dict[str, Any] = {}
        for key in [key for key in stated if key not in single]:
            for name, bound, places in self.sets.each(key, f"{field}.{key}", outer):
                if name in found:
                    raise FieldError(f"{field}.{key}", f"states {name} a second time. Remove one of them.")
                value = stated[key]
                if name in own:  # what it replaces is not read: x[a - 1] has no meaning for the first
                    value = _without(value, single[own[name]]) if merging else None
                found[name] = self.value(value, f"{field}.{key}", bound, places)
        for name, key in own.items():
            value = self.value(single[key], f"{field}.{key}", outer, [])
            found[name] = (found.get(name) or {}) | value if isinstance(value, dict) else value
        return found

    def _is_one_member(self, key: str, field: str, outer: Bound) -> bool:
        axes = self.sets.axes(key, f"{field}.{key}", outer)[1]
        return bool(axes) and not any(axis.over for axis in axes)

    def value(self, value: Any, field: str, bound: Bound, places: Places, key: str = "") -> Any:
        """As it is for one member. `key` is the one that it stands under."""
        if isinstance(value, Mapping):
            if key == "set":
                return self.entries(value, field, bound)
            return {k: self.value(each, f"{field}.{k}", bound, places, k) for k, each in value.items()}
        if isinstance(value, list):
            if places and (key not in _LISTS or (value and isinstance(value[0], list))):
                return self.value(self._item(value, field, places, key), field, bound, places[1:], key)
            return [self.value(each, field, bound, []) for each in value]
        if isinstance(value, str) and key not in _WORDS:
            return self.writer.text(value, field, bound)
        return value

    def _item(self, values: list[Any], field: str, places: Places, key: str) -> Any:
        over, place = places[0]
        if len(values) != (count := len(self.sets.members[over])):
            cause = f"has a list of {len(values)}, and {over} has {count} members."
            raise FieldError(field, f"{cause} Give one value for each.")
        if len(places) > 1 and key not in _LISTS and not isinstance(values[place], list):
            remedy = f"Give a list of lists, with a row for each member of {over}."
            raise FieldError(field, f"has {len(places)} indices. {remedy}")
        return values[place]


def _without(entry: Any, replaced: Any) -> dict[str, Any] | None:
    if not (isinstance(entry, Mapping) and isinstance(replaced, Mapping)):
        return None
    return {key: value for key, value in entry.items() if key not in replaced}


def _require_no_index(tables: Mapping[str, Any]) -> None:
    remedy = 'Add one, as in [sets] age = ["young", "old"].'
    if "by" in tables.get("fit", {}):
        raise FieldError("fit.by", f"joins a set to a column, and there is no set. {remedy}")
    for table in (*_NAMING, "events"):
        for key in filter(INDEXED.fullmatch, tables.get(table, {})):
            raise FieldError(f"{table}.{key}", f"has an index, and there is no set. {remedy}")


def written_out(tables: Mapping[str, Any], text: str, field: str) -> str:
    """An expression from outside the file, with its members and sums as `expanded` would write them."""
    return _Expander(tables).writer.text(text, field, {}) if "sets" in tables else text


def expanded(tables: Mapping[str, Any]) -> Mapping[str, Any]:
    """The tables without sets. A fit gains `rows`: each observed member's own filter."""
    if "sets" not in tables:
        _require_no_index(tables)
        return tables
    expander, found = _Expander(tables), {key: value for key, value in tables.items() if key != "sets"}
    for table in (*_NAMING, "events", "constraints", "objective"):
        if table in tables:
            found[table] = expander.entries(tables[table], table, {}, merging=table in ("states", "controls"))
    if "time" in tables:
        found["time"] = expander.value(tables["time"], "time", {}, [])
    if "scenarios" in tables:
        stated = expander.value(tables["scenarios"], "scenarios", {}, [])
        found["scenarios"] = {canonical(name): values for name, values in stated.items()}
    if "game" in tables:
        found["game"] = {"population": expander.entries(tables["game"]["population"], "game.population", {})}
    if "fit" in tables:
        found["fit"] = expanded_fit(tables["fit"], expander.sets, expander.value)
    if expander.writer.definitions:
        found["definitions"] = found.get("definitions", {}) | expander.writer.definitions
    rows = found.get("fit", {}).pop("rows", None)  # no file may state it, so the schema does not know it
    found = checked_tables(found, expanded=True)
    return found if rows is None else found | {"fit": found["fit"] | {"rows": rows}}
