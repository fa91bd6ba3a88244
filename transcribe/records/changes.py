"""A problem with a user's changes: other parameters, freed ones, other data, or a fit's results."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from transcribe.errors import InputError, suggest, warn
from transcribe.records.clocks import day, origin_of
from transcribe.records.continuation import continuing, moment_of, require_aligned
from transcribe.records.record import Record, read_record
from transcribe.statement.problem import Problem, core_tables, model_of, parameter_table, revised
from transcribe.statement.scatter import by_column
from transcribe.statement.sets import canonical, expanded
from transcribe.system.shell import command_line

_SAME_NAME = "data time where sum until dates decimal sheet member weeks increments likelihood"
# Keyword arguments that set a key of [fit], and that key.
_FIT_KEYS = {"column": "columns", "since": "from"} | {key: key for key in _SAME_NAME.split()}
CHANGES = ("set", "free", "params_from", "at", *_FIT_KEYS)


def stored(source: Record | str | Path) -> Record:
    return source if isinstance(source, Record) else read_record(source)


def changed(problem: Problem, changes: Mapping[str, Any]) -> Problem:
    """Apply the keywords of `changes` that are in CHANGES. `set` has the last word."""
    given = {key: changes[key] for key in CHANGES if changes.get(key) not in (None, False, [], {})}
    fit = {_FIT_KEYS[key]: value for key, value in given.items() if key in _FIT_KEYS}
    if fit:  # first, since the data may be what dates the problem
        problem = _with_fit(problem, fit)
    if "params_from" not in given:
        if changes.get("at") is not None:
            raise InputError("at: is a time of a stored result. Add --params-from RESULT.")
        return _with_values(problem, given)
    earlier = stored(given["params_from"])
    moment = moment_of(earlier, problem, changes.get("at"))
    later = _with_values(continuing(problem, earlier, moment), given)
    require_aligned(later, earlier, moment)
    with suppress(InputError):  # a value that is set may be possible only beside the result's
        problem = _with_values(problem, given)
    _warn_of_replaced(problem, later, f"{earlier.problem.name} at {day(origin_of(earlier), moment.time)}")
    return later


def _with_values(problem: Problem, given: Mapping[str, Any]) -> Problem:
    if "set" in given:
        if not isinstance(given["set"], Mapping):
            raise InputError("set: must map names to values, as in set={'tau': 0.3}.")
        tables = problem.to_dict()
        states = expanded(tables)["states"]
        parameters = {name: value for name, value in given["set"].items() if canonical(name) not in states}
        for name, value in given["set"].items():
            if name not in parameters:
                tables["states"].setdefault(canonical(name), {})["initial"] = value
        # Together, since a bound and the initial value inside it may both move.
        problem = revised(problem, tables | {"parameters": parameter_table(problem, parameters)})
    return _freed(problem, given["free"]) if "free" in given else problem


def _fixed_values(problem: Problem) -> dict[str, str]:
    """Of the fixed parameters and the initial state, as --set takes them."""
    problem = without_scenarios(problem)
    model, stated = model_of(problem), core_tables(problem).get("parameters", {})
    numbers = {**problem.parameters, **dict(zip(model.state_names, model.initial_guess, strict=True))}
    values = {**stated, **{name: f"{value:z.7g}" for name, value in numbers.items()}}
    return {name: value for name, value in values.items() if name not in model.parameter_names}


def _warn_of_replaced(own: Problem, later: Problem, source: str) -> None:
    was, now = _fixed_values(own), _fixed_values(later)
    if not (names := [name for name in was if now.get(name, was[name]) != was[name]]):
        return
    lines = [f"the result of {source} replaces these values of {own.name}:"]
    for name in names:
        kind = "" if name in later.parameters else "initial "
        lines.append(f"  {kind}{name} = {now[name]}, in place of {was[name]}")
    example = command_line(["--set", f"{names[0]}={was[names[0]]}"])
    lines.append(f"To keep one, give it with --set, as in {example}.")
    warn("\n".join(lines))


def _with_fit(problem: Problem, keys: dict[str, Any]) -> Problem:
    tables = problem.to_dict()
    if "fit" not in tables:
        cause = "has no [fit] table, so it takes no data."
        raise InputError(f"{problem.name}: {cause} Leave out the data options.")
    if "data" in keys:
        keys["data"] = str(Path(keys["data"]).expanduser().absolute())
        tables["fit"].pop("synthetic", None)
    for key in keys.keys() & {"columns", "where"}:
        if isinstance(keys[key], Mapping):
            keys[key] = {**tables["fit"].get(key, {}), **keys[key]}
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
            hint = suggest(name, problem.parameters)
            raise InputError(f"free: '{name}' is not a parameter with a value. {hint}")
        value = problem.parameters[name]
        usual = {"guess": value, "min": 0 if value > 0 else None}
        entry = dict(stated[name]) if isinstance(stated[name], dict) else usual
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
