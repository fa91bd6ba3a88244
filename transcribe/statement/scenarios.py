"""Scenarios, as copies of whatever depends on them. In the second, I is I[2], and S[old] is S[old,2]."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from transcribe.errors import FieldError, quoted, suggest
from transcribe.statement.names import reachable
from transcribe.statement.parser import tokens
from transcribe.statement.schema import MAX_STATES
from transcribe.statement.scope import Scope

MAX_SCENARIOS = 200
COST = "scenario_cost"  # the definition that holds each one's objective
_COPIED = ("parameters", "inputs", "definitions", "states")
_WORDS = ("between", "scale")


def in_scenario(name: str, number: int) -> str:
    return f"{name[:-1]},{number}]" if name.endswith("]") else f"{name}[{number}]"


def out_of_scenario(name: str) -> str:
    """Also of a field, such as states.I[2].max."""
    return re.sub(r"(?:\[\d+\]|,\d+(\]))(\.\w+)?$", r"\1\2", name)


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, Mapping | list):
        for each in [v for k, v in value.items() if k not in _WORDS] if isinstance(value, Mapping) else value:
            yield from _texts(each)
    elif isinstance(value, str):
        yield value


def _reads(value: Any, field: str) -> set[str]:
    return {token for text in _texts(value) for token in tokens(text, field)}


def _renamed(value: Any, copied: set[str], number: int) -> Any:
    if isinstance(value, Mapping):
        return {key: each if key in _WORDS else _renamed(each, copied, number) for key, each in value.items()}
    if isinstance(value, list):
        return [_renamed(each, copied, number) for each in value]
    if not isinstance(value, str) or copied.isdisjoint(words := tokens(value, "scenarios")):
        return value
    pairs = zip(words, [*words[1:], ""], strict=True)
    return " ".join(in_scenario(w, number) if w in copied and after != "(" else w for w, after in pairs)


def _checked(tables: Mapping[str, Any]) -> tuple[dict[str, list[Any]], list[float]]:
    varied, parameters = dict(tables["scenarios"]), tables.get("parameters", {})
    weights = None if "weights" in parameters else varied.pop("weights", None)
    for other in {"fit", "game"} & tables.keys():
        cause = f"cannot stand beside [{other}]. Remove it, and sweep over those values."
        raise FieldError("scenarios", cause)
    if not varied:
        raise FieldError("scenarios", "varies no parameter. List its values, as in beta = [0.3, 0.5].")
    count = len(next(iter(varied.values())))
    for name, values in (varied | ({} if weights is None else {"weights": weights})).items():
        field = f"scenarios.{name}"
        if name in varied and name not in parameters:
            if member := next((key for key in parameters if key.startswith(f"{name}[")), None):
                remedy = f'Give each member a list of its own, as in "{member}" = [1, 2].'
                raise FieldError(field, f"is indexed. {remedy}")
            raise FieldError(field, f"{quoted(name)} is not a parameter. {suggest(name, parameters)}")
        if isinstance(parameters.get(name), Mapping):
            raise FieldError(field, "is a free parameter. Give it a value in [parameters].")
        if len(values) != count:
            cause = f"has {len(values)} values, and the first list {count}."
            raise FieldError(field, f"{cause} Give one a scenario.")
    states = len(tables["states"])
    if not 1 <= count <= min(MAX_SCENARIOS, MAX_STATES // max(states, 1)):
        limit = f"from 1 to {MAX_SCENARIOS}, with at most {MAX_STATES} states in all"
        raise FieldError("scenarios", f"has {count} scenarios of {states} states. Give {limit}.")
    scope = Scope(tables)
    shares = [scope.constant(weight, "scenarios.weights") for weight in weights or [1] * count]
    if min(shares) < 0 or not sum(shares) > 0:
        raise FieldError("scenarios.weights", "must be 0 or more, and not all 0. Correct them.")
    return varied, [share / sum(shares) for share in shares]


def _dependent(tables: Mapping[str, Any], varied: Mapping[str, Any]) -> set[str]:
    readers: dict[str, list[str]] = {}
    for table in _COPIED[:-1]:
        for name, entry in tables.get(table, {}).items():
            for read in _reads(entry, f"{table}.{name}"):
                readers.setdefault(read, []).append(name)
    return reachable([*varied, *tables["states"]], readers)


def with_scenarios(tables: Mapping[str, Any]) -> Mapping[str, Any]:
    """`scenarios` is left as the weights, the names that vary, and the name of each one's cost."""
    if "scenarios" not in tables:
        return tables
    varied, weights = _checked(tables)
    copied, numbers, found = _dependent(tables, varied), range(1, len(weights) + 1), dict(tables)
    constraints, found["controls"] = dict(tables.get("constraints", {})), {}
    for name, entry in tables.get("controls", {}).items():
        moving = [key for key in ("min", "max") if _reads(entry.get(key), name) & copied]
        for key in moving:
            constraints[f"{name}.{key}"] = f"{name} {'>=' if key == 'min' else '<='} {entry[key]}"
        found["controls"][name] = {key: value for key, value in entry.items() if key not in moving}
    free = {name: entry for name, entry in tables.get("parameters", {}).items() if isinstance(entry, Mapping)}
    shared = {"time": tables.get("time", {}), "controls": found["controls"], "parameters": free}
    for table, entries in shared.items():
        for name, entry in entries.items():
            for read in _reads(entry, f"{table}.{name}") & copied:
                cause = f"is the same in every scenario, so it cannot depend on '{read}'. Use a number."
                raise FieldError(f"{table}.{name}", cause)
    for table in _COPIED:
        found[table] = {}
        for name, entry in tables.get(table, {}).items():
            for number in numbers if name in copied else ():
                own = varied[name][number - 1] if name in varied else entry
                found[table][in_scenario(name, number)] = _renamed(own, copied, number)
            if name not in copied:
                found[table][name] = entry
    found["constraints"] = {}
    for name, text in constraints.items():
        own = {in_scenario(name, number): _renamed(text, copied, number) for number in numbers}
        found["constraints"] |= own if _reads(text, name) & copied else {name: text}
    found["events"] = {}
    for name, entry in tables.get("events", {}).items():
        for number in numbers:
            event = _renamed(entry, copied, number)
            sets = {in_scenario(state, number): new for state, new in event["set"].items()}
            found["events"][in_scenario(name, number)] = event | {"set": sets}
    cost = COST
    while any(cost in tables.get(table, {}) or in_scenario(cost, 1) in found[table] for table in _COPIED):
        cost += "_"
    for sense, text in tables.get("objective", {}).items():
        found["definitions"] |= {in_scenario(cost, k): f"{_renamed(text, copied, k)}" for k in numbers}
        mean = " + ".join(f"{weight!r}*{in_scenario(cost, k)}" for k, weight in enumerate(weights, 1))
        found["objective"] = {**found["objective"], sense: mean}
    return found | {"scenarios": {"weights": weights, "varied": list(varied), "cost": cost}}
