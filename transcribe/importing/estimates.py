"""PEtab's parameter table: nominal values, bounds, scales and priors."""

import math
from collections.abc import Mapping
from typing import Any

from transcribe.importing.formula import named, number
from transcribe.importing.network import Network
from transcribe.importing.petab_files import Row
from transcribe.importing.spelling import numeral

_BASES = {"lin": None, "log": math.e, "log10": 10.0}
_TYPE, _VALUES = "objectivePriorType", "objectivePriorParameters"
_PRIORS = ("parameterScaleUniform", "uniform", "normal", "parameterScaleNormal", "logNormal")
_CORNERED = ("laplace", "logLaplace", "parameterScaleLaplace")


def estimated(rows: Mapping[str, Row], network: Network, nominal: bool) -> dict[str, dict[str, Any]]:
    """The entry of each parameter that stays free. The network gets every nominal value."""
    free = {}
    network.first |= {name: None for name in rows if name not in network}  # so that no new name takes one
    for name, row in rows.items():
        if name in network.definitions and name not in network.amounts:
            cause = f"{name} is given by an assignment rule or a kinetic law, so it has no value of its own"
            raise row.fault("parameterId", f"{cause}. List the parameters of that formula in its place.")
        if name in network.rates or name in network.amounts:
            name = _initial_value(name, network)
        if row.number("estimate") not in (0, 1):
            raise row.fault("estimate", f"is {row['estimate']}. Give 0 or 1.")
        if row.number("estimate") and not nominal:
            free[name] = entry = _entry(row, network.notes)
            middle = entry.get("max", 1) if entry.get("min", 0) <= 0 else entry["min"]
            network.first[name] = number(entry.get("guess", middle))
        else:
            network.first[name] = number(row.number("nominalValue"))
    if nominal and any(row[_TYPE] or row[_VALUES] for row in rows.values()):
        note = "Nothing is estimated, so the objective is the likelihood's alone, with no prior."
        network.notes.append(note)
    return free


def _initial_value(name: str, network: Network) -> str:
    """A new parameter, from which what changes in time starts."""
    initial = network.fresh(f"{name}_initial")
    network.first |= network.on_states({name: named(initial)})
    note = f"{name} changes in time, so the parameter table gives its initial value, which is {initial} here."
    network.notes.append(note)
    return initial


def _entry(row: Row, notes: list[str]) -> dict[str, Any]:
    base = _BASES[row.choice("parameterScale", (*_BASES,))]
    lower = row.number("lowerBound") if row["lowerBound"] else -math.inf
    upper = row.number("upperBound") if row["upperBound"] else math.inf
    prior, (least, most) = _prior(row, base)
    lower, upper = max(lower, least, 0 if base or "median" in prior else -math.inf), min(upper, most)
    if lower > upper:
        raise row.fault("lowerBound", f"leaves the range {lower:g} to {upper:g}. Correct it, or its prior.")
    entry: dict[str, Any] = {}
    if row["nominalValue"]:
        entry["guess"] = min(max(row.number("nominalValue"), lower), upper)
        if not math.isclose(entry["guess"], row.number("nominalValue")):
            notes.append(f"The nominal {row['parameterId']} is outside its bounds, so its guess is on one.")
    entry |= {"min": lower, "max": upper}
    entry = {key: numeral(value) for key, value in entry.items() if math.isfinite(value)}
    return entry | ({"scale": "log"} if base else {}) | ({"prior": prior} if prior else {})


def _prior(row: Row, base: float | None) -> tuple[dict[str, float], tuple[float, float]]:
    """A uniform one is a range."""
    kind, anywhere = row.choice(_TYPE, (*_PRIORS, *_CORNERED)), (-math.inf, math.inf)
    if kind in _CORNERED:
        raise row.refusal(_TYPE, f"a {kind} prior", "Use a normal one, or import with --nominal.")
    if not row[_VALUES] and "niform" in kind:
        return {}, anywhere
    if row[_VALUES].count(";") != 1:
        raise row.fault(_VALUES, "needs two numbers. Write them as in 0;1.")
    a, b = (row.number(_VALUES, text.strip()) for text in row[_VALUES].split(";"))
    base = base if kind.startswith("parameterScale") else None
    try:
        if "niform" in kind:
            return {}, (base**a, base**b) if base else (a, b)
        if kind == "logNormal":  # its density's factor 1/p moves the centre
            return {"median": math.exp(a - b**2), "sd": b}, anywhere
        return {"median": base**a, "sd": b * math.log(base)} if base else {"mean": a, "sd": b}, anywhere
    except OverflowError:
        raise row.fault(_VALUES, "is too large for its scale. Give it on the log scale.") from None
