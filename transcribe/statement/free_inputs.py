"""Inputs whose values or times are free, written as definitions."""

import itertools
import re
from collections.abc import Mapping
from typing import Any

from transcribe.errors import require_at_most
from transcribe.statement.names import unused
from transcribe.statement.scope import PARAMETERS, Scope

MAX_FREE_VALUES, MAX_FREE_TIMES = 200, 50


def _by_conditions(times: list[str], values: list[str], between: str | None) -> str:
    terms = [values[0]]
    for (early, before), (late, after) in itertools.pairwise(zip(times, values, strict=True)):
        rise = f"({after} - {before})"
        terms.append(f"({rise} if t >= {late} else 0)")
        if between == "linear":
            terms.append(f"{rise}*(t - {early})/({late} - {early})*(1 if {early} <= t < {late} else 0)")
    return " + ".join(terms)


def with_plain_inputs(tables: Mapping[str, Any], scope: Scope) -> Mapping[str, Any]:
    """Each free value multiplies an input that is 1 at its own times and 0 at the others."""
    inputs, definitions, taken = {}, {}, {*scope.meanings}
    constraints = dict(tables.get("constraints", {}))

    def added(stem: str, entry: Mapping[str, Any], values: list[Any]) -> str:
        stem = unused(re.sub(r"\W+", "_", stem), taken)
        taken.add(stem)
        inputs[stem] = {**entry, "values": values}
        return stem

    for name, entry in tables.get("inputs", {}).items():
        field, values = f"inputs.{name}", entry["values"]
        read = [scope.expression(value, f"{field}.values", PARAMETERS) for value in values]
        free = {value: text for value, text in zip(read, values, strict=True) if not value.is_number}
        times = scope.input_times(entry, field)
        if moving := sum(not time.is_number for time in times):
            require_at_most(MAX_FREE_TIMES, moving, "free times", field)
            texts = [f"({scope.undated(stated, field)})" for stated in entry["times"]]
            levels = [f"({value})" for value in values]
            definitions[name] = _by_conditions(texts, levels, entry.get("between"))
            for k in range(0 if entry.get("between") == "linear" else 1, len(times) - 1):
                if not (times[k + 1] - times[k]).is_number:
                    constraints[f"{name}.times[{k + 1}]"] = f"{texts[k]} <= {texts[k + 1]}"
            continue
        if not free:
            inputs[name] = entry
            continue
        require_at_most(MAX_FREE_VALUES, len(free), "free values", field)
        terms = [
            f"({text})*{added(f'{name}_{k}', entry, [int(each is value) for each in read])}"
            for k, (value, text) in enumerate(free.items(), 1)
        ]
        if any(value.is_number and value.value for value in read):
            fixed = [text if value.is_number else 0 for value, text in zip(read, values, strict=True)]
            terms.append(added(f"{name}_0", entry, fixed))
        definitions[name] = " + ".join(terms)
    if not definitions:
        return tables
    definitions = {**tables.get("definitions", {}), **definitions}
    return {**tables, "inputs": inputs, "definitions": definitions, "constraints": constraints}
