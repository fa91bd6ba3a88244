"""The shape of a problem file: which tables and keys exist, and the type of each value."""

import datetime
import math
import numbers
import os
import re
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from typing import Any

import numpy as np

from transcribe.errors import FieldError, quoted, require_at_most, suggest
from transcribe.statement.noise import LIKELIHOODS
from transcribe.statement.parser import NAME, RESERVED
from transcribe.statement.terms import Term

FORMAT = 1
MAX_STATES = 1000
MAX_ENTRIES = 20_000
MAX_EXPANDED = 250_000  # entries of one table, once its sets are expanded
INDEXED = re.compile(r"\s*([^][]*?)\s*\[([^][]*)\]\s*")
_DEEPEST = 6
_UNEXPANDED = ContextVar("unexpanded", default=False)

Reader = Callable[[Any, str], Any]


def _text(value: Any, field: str) -> str:
    if not isinstance(value, str | Term | os.PathLike):
        raise FieldError(field, f"must be text, not {quoted(value)}. Put it in quotes.")
    return str(value)


def _value(value: Any, field: str) -> float | str:
    if isinstance(value, str | Term):
        return str(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise FieldError(field, f"must be a number or an expression in quotes, not {quoted(value)}.")
    if isinstance(value, numbers.Integral):
        if abs(int(value)) >= 10**308:
            raise FieldError(field, "is too large. Keep numbers under 1e308.")
        return int(value) if abs(int(value)) < 2**53 else float(value)
    if math.isnan(value):
        raise FieldError(field, "is NaN. Give a number.")
    return float(value) if math.isfinite(value) else str(float(value))  # "inf" survives JSON


def _flag(value: Any, field: str) -> bool:
    if not isinstance(value, bool):
        raise FieldError(field, f"must be true or false, not {quoted(value)}.")
    return value


def _date(value: Any, field: str) -> datetime.date:
    try:
        return datetime.datetime.fromisoformat(str(value).strip()).date()
    except ValueError:
        raise FieldError(field, f"must be a date such as 2020-03-01, not {quoted(value)}.") from None


def _moment(value: Any, field: str) -> datetime.date | float | str:
    text = str(value).strip()
    dated = len(text) >= 10 and text[4] == text[7] == "-" and text[:4].isdigit()
    return _date(value, field) if dated and not re.match(r" *[-+]", text[10:]) else _value(value, field)


def _format(value: Any, field: str) -> int:
    if value != FORMAT or isinstance(value, bool):
        raise FieldError(field, f"is {quoted(value)}, and this version reads {FORMAT}. Upgrade transcribe.")
    return FORMAT


def _one_of(*choices: str) -> Reader:
    def read(value: Any, field: str) -> str:
        word = _text(value, field).strip().lower()
        if word not in choices:
            raise FieldError(field, f"{quoted(value)} is not known. {suggest(word, choices)}")
        return word

    return read


def _list_of(item: Reader) -> Reader:
    def read(value: Any, field: str) -> list[Any]:
        items = value if isinstance(value, list | tuple | range | np.ndarray) else [value]
        return [item(entry, f"{field}[{index}]") for index, entry in enumerate(items)]

    return read


def _table(keys: Mapping[str, Reader], required: tuple[str, ...] = ()) -> Reader:
    def read(value: Any, field: str) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            raise FieldError(field, f"must be a table with the keys {', '.join(keys)}, not {quoted(value)}.")
        prefix = f"{field}." if field else ""
        for key in value:
            if key not in keys:
                raise FieldError(f"{prefix}{key}"[:100], f"unknown key. {suggest(str(key), keys)}")
        for key in required:
            if value.get(key) is None:
                raise FieldError(f"{prefix}{key}", "is missing. Add it.")
        return {key: keys[key](entry, prefix + key) for key, entry in value.items() if entry is not None}

    return read


def _entries(
    entry: Reader, *, symbols: bool = True, limit: int = MAX_ENTRIES, indexable: bool = False
) -> Reader:
    indexable |= symbols

    def read(value: Any, field: str) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            raise FieldError(field, f"must be a table of names, not {quoted(value)}.")
        most = MAX_EXPANDED if limit == MAX_ENTRIES and any("[" in str(key) for key in value) else limit
        require_at_most(most, len(value), "entries", field)
        for key in map(str, value) if symbols else ():
            name = indexed[1] if (indexed := INDEXED.fullmatch(key)) else key
            if name in RESERVED:
                raise FieldError(f"{field}.{name}", f"'{name}' is reserved. Choose another name.")
            if not NAME.fullmatch(name):
                cause = f"{quoted(key)} is not a name. Use letters, digits and _, with a letter first."
                raise FieldError(field, cause)
        # An indexed entry is checked member by member, once its sets are expanded.
        later = _UNEXPANDED.get() and indexable
        readers = {name: _plain if later and INDEXED.fullmatch(str(name)) else entry for name in value}
        return {str(name): readers[name](item, f"{field}.{name}") for name, item in value.items()}

    return read


def _plain(value: Any, field: str, depth: int = 0) -> Any:
    """Lists and tables of values."""
    if depth > _DEEPEST:
        raise FieldError(field[:100], "is nested too deeply. Give one list for each index.")
    if isinstance(value, Mapping):
        return {str(k): _plain(v, f"{field}.{k}", depth + 1) for k, v in value.items() if v is not None}
    if isinstance(value, list | tuple | range | np.ndarray):
        return [_plain(item, field, depth + 1) for item in value]
    if isinstance(value, os.PathLike):
        return str(value)
    return value if isinstance(value, bool | datetime.date) else _value(value, field)


def _members(value: Any, field: str) -> int | list[str]:
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value)
    if not isinstance(value, list | tuple | range | np.ndarray):
        raise FieldError(field, f'must be a list such as ["young", "old"], or a count, not {quoted(value)}.')
    return _list_of(_code)(value, field)


def _either(plain: Reader, table: Reader) -> Reader:
    return lambda value, field: (table if isinstance(value, Mapping) else plain)(value, field)


def _by_column(entry: Reader) -> Reader:
    return _either(entry, _entries(entry, symbols=False))


def _headers(value: Any, field: str) -> str:
    return ",".join(_list_of(_text)(value, field))


def _code(value: Any, field: str) -> str:
    return str(_value(value, field))


_RANGE = {"guess": _value, "min": _value, "max": _value}
_PRIOR = _table({"mean": _value, "median": _value, "sd": _value}, ("sd",))
_FREE = {**_RANGE, "prior": _PRIOR, "scale": _one_of("linear", "log")}
_STATE = {"initial": _value, "rate": _value, **_RANGE, "infected": _flag, "history": _value}
_CONTROL = {**_RANGE, "hold": _value, "levels": _list_of(_value), "max_change": _value, "history": _value}
_EVENT = {"at": _list_of(_moment), "every": _value, "set": _entries(_value)}
_INPUT = {"times": _list_of(_moment), "values": _list_of(_value), "between": _one_of("step", "linear")}
_FIT = {
    "data": _text,
    "time": _headers,
    "from": _moment,
    "until": _moment,
    "noise": _one_of("poisson", "gaussian"),
    "observe": _entries(_value, symbols=False),
    "variance": _by_column(_value),
    "likelihood": _by_column(_one_of(*LIKELIHOODS)),
    "dispersion": _by_column(_value),
    "sd": _by_column(_either(_value, _table({"column": _text}, ("column",)))),
    "replicates": _flag,
    "by": _entries(_text),
    "increments": _list_of(_text),
    "columns": _entries(_text, symbols=False),
    "where": _entries(_list_of(_code), symbols=False),
    "sum": _flag,
    "dates": _one_of("day-first", "month-first"),
    "decimal": _one_of("point", "comma"),
    "sheet": _text,
    "member": _text,
    "weeks": _one_of("iso", "mmwr"),
    "synthetic": _flag,
}
_DOCUMENT = {
    "format": _format,
    "name": _text,
    "description": _text,
    "time": _table({"start": _moment, "end": _either(_moment, _table(_RANGE)), "origin": _date}),
    "parameters": _entries(_either(_value, _table(_FREE))),
    "inputs": _entries(_table(_INPUT, ("times", "values"))),
    "definitions": _entries(_value),
    "states": _entries(_table(_STATE, ("initial", "rate")), limit=MAX_STATES),
    "controls": _entries(_table(_CONTROL), limit=MAX_STATES),
    "events": _entries(_table(_EVENT, ("at", "set")), symbols=False, indexable=True),
    "sets": _entries(_members),
    "scenarios": _entries(_list_of(_value)),
    "constraints": _entries(_text, symbols=False),
    "objective": _table({"minimize": _value, "maximize": _value}),
    "game": _table({"population": _entries(_text)}, ("population",)),
    "fit": _table(_FIT, ("observe",)),
}


def checked_sets(sets: Mapping[str, Any]) -> dict[str, int | list[str]]:
    return _entries(_members)(sets, "sets")


def checked_tables(tables: Mapping[str, Any], expanded: bool = False) -> dict[str, Any]:
    """A plain copy of `tables` in which every key is known and every value has its type."""
    token = _UNEXPANDED.set(not expanded)
    try:
        return _table(_DOCUMENT, ("states",))(tables, "")
    finally:
        _UNEXPANDED.reset(token)
