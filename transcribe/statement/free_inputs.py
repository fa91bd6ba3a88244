"""Inputs whose values are free parameters, restated as sums of inputs whose values are numbers."""

from collections.abc import Mapping
from typing import Any

from transcribe.errors import FieldError
from transcribe.statement.scope import PARAMETERS, Scope

MAX_FREE_VALUES = 200


def with_plain_inputs(tables: Mapping[str, Any], scope: Scope) -> Mapping[str, Any]:
    """Each free value multiplies an input that is 1 at its own times and 0 at the others."""
    inputs, definitions, taken = {}, {}, {*scope.meanings}

    def added(stem: str, entry: Mapping[str, Any], values: list[Any]) -> str:
        while stem in taken:
            stem += "_"
        taken.add(stem)
        inputs[stem] = {**entry, "values": values}
        return stem

    for name, entry in tables.get("inputs", {}).items():
        field, values = f"inputs.{name}", entry["values"]
        read = [
            scope.require(scope.read(v, f"{field}.values"), f"{field}.values", PARAMETERS) for v in values
        ]
        free = {value: text for value, text in zip(read, values, strict=True) if not value.is_number}
        if not free:
            inputs[name] = entry
            continue
        if len(free) > MAX_FREE_VALUES:
            raise FieldError(
                field, f"has {len(free)} free values, over the limit of {MAX_FREE_VALUES}. Use fewer."
            )
        scope.input_times(entry, field)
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
    return {**tables, "inputs": inputs, "definitions": {**tables.get("definitions", {}), **definitions}}
