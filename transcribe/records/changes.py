"""A problem with a user's changes: other parameters, freed ones, other data, or a fit's results."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from transcribe.errors import InputError, suggest
from transcribe.records.continuation import continuing
from transcribe.records.record import Record, read_record
from transcribe.statement.problem import Problem, core_tables, revised
from transcribe.statement.scatter import by_column
from transcribe.statement.sets import canonical

# Keyword arguments that set a key of [fit], and that key.
_FIT_KEYS = {"column": "columns", "since": "from"} | {
    key: key
    for key in (
        "data",
        "time",
        "where",
        "sum",
        "until",
        "dates",
        "decimal",
        "sheet",
        "member",
        "weeks",
        "increments",
        "likelihood",
    )
}
CHANGES = ("set", "free", "params_from", "at", *_FIT_KEYS)


def stored(source: Record | str | Path) -> Record:
    return source if isinstance(source, Record) else read_record(source)


def changed(problem: Problem, changes: Mapping[str, Any]) -> Problem:
    """Apply the keywords of `changes` that are in CHANGES. `set` has the last word."""
    given = {key: changes[key] for key in CHANGES if changes.get(key) not in (None, False, [], {})}
    if "params_from" in given:
        problem = continuing(problem, stored(given["params_from"]), changes.get("at"))
    elif changes.get("at") is not None:
        raise InputError("at: is a time of a stored result. Add --params-from RESULT.")
    fit = {_FIT_KEYS[key]: value for key, value in given.items() if key in _FIT_KEYS}
    if fit:
        problem = _with_fit(problem, fit)
    if "set" in given:
        if not isinstance(given["set"], Mapping):
            raise InputError("set: must map names to values, as in set={'tau': 0.3}.")
        problem = problem.with_parameters(given["set"])
    return _freed(problem, given["free"]) if "free" in given else problem


def _with_fit(problem: Problem, keys: dict[str, Any]) -> Problem:
    tables = problem.to_dict()
    if "fit" not in tables:
        raise InputError(
            f"{problem.name}: has no [fit] table, so it takes no data. Leave out the data options."
        )
    if "data" in keys:
        keys["data"] = str(Path(keys["data"]).expanduser().absolute())
        tables["fit"].pop("synthetic", None)
    for key in keys.keys() & {"columns", "where"}:
        keys[key] = (
            {**tables["fit"].get(key, {}), **keys[key]} if isinstance(keys[key], Mapping) else keys[key]
        )
    if "likelihood" in keys:
        _change_likelihood(tables["fit"], keys.pop("likelihood"))
    tables["fit"] |= keys
    return revised(problem, tables)


def _change_likelihood(fit: dict[str, Any], wanted: Any) -> None:
    """What belonged to the noise that was stated goes with it. A variance stays, as a normal's sd."""
    before = by_column(fit, "likelihood")
    spreads = {key: by_column(fit, key) for key in ("variance", "sd", "dispersion")}
    for key in ("noise", *spreads):
        fit.pop(key, None)
    fit["likelihood"] = before | dict(wanted) if isinstance(wanted, Mapping) else wanted
    for name, likelihood in by_column(fit, "likelihood").items():
        if likelihood == "normal" and name in spreads["variance"]:
            fit.setdefault("sd", {})[name] = f"sqrt({spreads['variance'][name]})"
        for key in ("sd", "dispersion") if likelihood == before.get(name) else ():
            if name in spreads[key]:
                fit.setdefault(key, {})[name] = spreads[key][name]


def _freed(problem: Problem, names: str | Iterable[str] | Mapping[str, Any]) -> Problem:
    """`names` may map each name to (min, max). Without bounds, a positive parameter stays positive."""
    names = [names] if isinstance(names, str) else names
    ranges = names if isinstance(names, Mapping) else dict.fromkeys(names)
    stated, changes = core_tables(problem).get("parameters", {}), {}
    for name, bounds in ((canonical(name), bounds) for name, bounds in ranges.items()):
        if name not in problem.parameters:
            raise InputError(
                f"free: '{name}' is not a parameter with a value. {suggest(name, problem.parameters)}"
            )
        value = problem.parameters[name]
        entry = (
            dict(stated[name])
            if isinstance(stated[name], dict)
            else {"guess": value, "min": 0 if value > 0 else None}
        )
        if bounds is not None:
            entry |= {"guess": min(max(value, bounds[0]), bounds[1]), "min": bounds[0], "max": bounds[1]}
        changes[name] = entry
    return problem.with_parameters(changes)


def without_scenarios(problem: Problem, names: Iterable[str] | None = None) -> Problem:
    """With these parameters, or all, back at their one value."""
    tables = problem.to_dict()
    varied = tables.pop("scenarios", {})
    left = {} if names is None else {key: each for key, each in varied.items() if canonical(key) not in names}
    return revised(problem, tables | ({"scenarios": left} if left.keys() - {"weights"} else {}))
