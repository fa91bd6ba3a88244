"""A problem's statement as typeset equations, table by table, as the user wrote it."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from transcribe.report.markup import Heading, Paragraph
from transcribe.report.mathml import END, START, THIN, fenced, grid, name, row, sign, tag, typeset, words
from transcribe.report.page import Block, Equations
from transcribe.statement.problem import Problem, json_tables
from transcribe.statement.schema import INDEXED

_MOST_LINES = 80  # of one table
_MOST_ITEMS = 16  # of a list, or of a matrix's side
_TABLES = ("states", "definitions", "controls", "constraints", "events", "inputs", "sets", "scenarios")

Line = tuple[str, list[str]]  # a label, and the MathML of each clause
Entries = Mapping[str, Any]


def _value(value: Any, dated: bool = False) -> str:
    if isinstance(value, Mapping):
        return row(sign(",").join(_equal(words(key), each) for key, each in value.items()))
    if not isinstance(value, list):
        return typeset(f"{value:z.10g}" if isinstance(value, float) else str(value), dated)
    if value and all(isinstance(each, list) for each in value):
        if max(len(value), *map(len, value)) > _MOST_ITEMS:
            return words(f"{len(value)} × {len(value[0])} values")
        return fenced(grid([[_value(item, dated) for item in each] for each in value]))
    return fenced(*_shortened([_value(each, dated) for each in value]))


def _shortened(items: list[str]) -> list[str]:
    return items if len(items) <= _MOST_ITEMS else [*items[: _MOST_ITEMS - 2], sign("…"), items[-1]]


def _equal(left: str, value: Any, dated: bool = False) -> str:
    return row(left, sign("="), _value(value, dated))


def _key(key: str) -> tuple[str, list[str]]:
    """S[a in age] is S with the subscript a, and the clause a ∈ age."""
    if not (found := INDEXED.fullmatch(key)):
        return name(key), []
    indices = [part.split() for part in found[2].split(",")]
    bound = [parts for parts in indices if parts[1:2] == ["in"]]
    below = ",".join(parts[0] if parts in bound else " ".join(parts) for parts in indices)
    return name(f"{found[1]}[{below}]"), [row(name(p[0]), sign("∈"), name(p[-1])) for p in bound]


def _range(symbol: str, entry: Entries) -> list[str]:
    if "max" not in entry:
        return [row(symbol, sign("≥"), _value(entry["min"]))] if "min" in entry else []
    lower = [_value(entry["min"]), sign("≤")] if "min" in entry else []
    return [row(*lower, symbol, sign("≤"), _value(entry["max"]))]


def _phrases(entry: Entries, **phrases: str) -> list[str]:
    return [row(words(f"{text} "), _value(entry[key])) for key, text in phrases.items() if key in entry]


def _state(symbol: str, entry: Entries) -> list[str]:
    slope = tag("mfrac", row(words("d"), THIN, symbol), row(words("d"), THIN, name("t")))
    sides = {"rate": slope, "initial": row(symbol, fenced(START))}
    clauses = [_equal(left, entry[key]) for key, left in sides.items() if key in entry]
    clauses += _range(symbol, entry) + _phrases(entry, history="before the start")
    return clauses + [words("infected")] * (entry.get("infected") is True)


def _control(symbol: str, entry: Entries) -> list[str]:
    levels = entry.get("levels")
    clauses = [row(symbol, sign("∈"), fenced(*map(_value, levels), ends="{}"))] if levels else []
    said = _phrases(entry, hold="held for", max_change="changing by at most", history="before the start")
    return (clauses + _range(symbol, entry) or [symbol]) + said


def _parameter(symbol: str, entry: Any) -> list[str]:
    if not isinstance(entry, Mapping):
        return [_equal(symbol, entry)]
    free = [row(*(_range(symbol, entry) or [symbol]), words(", free"))]
    scale = [words("log scale")] * (entry.get("scale") == "log")
    return free + _phrases(entry, prior="with the prior") + scale


def _input(symbol: str, entry: Entries) -> list[str]:
    linear = entry.get("between") == "linear"
    times = _equal(row(words("at " if linear else "from "), name("t")), entry.get("times", []), dated=True)
    return [_equal(symbol, entry.get("values", [])), times, *[words("linear between")] * linear]


def _entries(table: str, entries: Entries) -> Iterator[Line]:
    for key, entry in entries.items():
        symbol, indices = _key(key)
        if table == "constraints":
            yield key, [_value(entry)]
        elif table == "events":
            yield key, _event(entry)
        elif table == "sets":
            members = range(1, entry + 1) if isinstance(entry, int) else entry
            listed = _shortened([words(str(member)) for member in members])
            yield "", [row(symbol, sign("="), fenced(*listed, ends="{}"))]
        elif isinstance(entry, Mapping) and table in _CLAUSES:
            yield "", [*_CLAUSES[table](symbol, entry), *indices]
        else:
            yield "", [_equal(symbol, entry), *indices]


def _event(entry: Entries) -> list[str]:
    times = entry.get("at", [])
    times = times[0] if isinstance(times, list) and len(times) == 1 else times
    clauses = [_equal(row(words("at "), name("t")), times, dated=True), *_phrases(entry, every="and every")]
    for key, value in entry.get("set", {}).items():
        symbol, indices = _key(key)
        clauses += [row(symbol, sign("←"), _value(value)), *indices]
    return clauses


_CLAUSES = {"states": _state, "controls": _control, "parameters": _parameter, "inputs": _input}


def _time(time: Entries) -> Iterator[Line]:
    clauses, end = [_equal(START, time.get("start", 0), dated=True)], time.get("end")
    if end is not None:
        clauses += _parameter(END, end) if isinstance(end, Mapping) else [_equal(END, end, dated=True)]
    yield "", clauses + [words(f"t counts days from {time.get('origin')}")] * ("origin" in time)


def _observed(fit: Entries) -> Iterator[Line]:
    for column, expression in fit["observe"].items():
        yield column, [_value(expression)]
    for key in ("noise", "likelihood", "variance", "sd", "dispersion"):
        for column, value in fit[key].items() if isinstance(fit.get(key), Mapping) else [("", fit.get(key))]:
            if value is not None:
                shown = words(value) if key in ("noise", "likelihood") else _value(value)
                yield key + f" of {column}" * bool(column), [shown]


def equation_blocks(problem: Problem) -> list[Block]:
    tables = json_tables(problem)
    sections: dict[str, Iterable[Line]] = {
        "Objective": [(sense, [_value(cost)]) for sense, cost in tables.get("objective", {}).items()],
        "Observed": _observed(tables["fit"]) if "fit" in tables else [],
        "Everyone does as the agent does": _entries("game", tables.get("game", {}).get("population", {})),
        **{table.title(): _entries(table, tables.get(table, {})) for table in _TABLES},
        "Time": _time(tables.get("time", {})),
        "Parameters": _entries("parameters", tables.get("parameters", {})),
    }
    blocks: list[Block] = []
    for heading, section in sections.items():
        if lines := list(section):
            left = len(lines) - _MOST_LINES
            blocks += [Heading(heading, 3), Equations(lines[:_MOST_LINES], flowing=heading == "Parameters")]
            blocks += [Paragraph(f"The problem file has {left} more.")] * (left > 0)
    return blocks
