"""The answer that a user brings to be verified: a file's controls, and the values of free parameters."""

import math
import numbers
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from transcribe.errors import InputError, quoted
from transcribe.records.record import Record, names_record
from transcribe.runs.given_policy import policy_from
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy
from transcribe.statement.problem import Problem, model_of


def free_values(problem: Problem, given: Any) -> tuple[dict[str, Any], dict[str, float]]:
    """The values that change the problem, and those of free parameters, which are part of the answer.

    Were a free parameter fixed at its value, any value of it would pass.
    """
    if not isinstance(given, Mapping | None):
        raise InputError("set: must map names to values, as in set={'tau': 0.3}.")
    fixed, free = dict(given or {}), {}
    for name in fixed.keys() & model_of(problem).parameter_names:
        value = fixed.pop(name)
        if not isinstance(value, numbers.Real) or not math.isfinite(value):
            raise InputError(f"--set: {name} is free, and {quoted(str(value))} is no number. Give its value.")
        free[name] = float(value)
    return fixed, free


def answer_in(
    problem: Problem, model: Model, source: str | Path | Record | None, parameters: Mapping[str, float]
) -> Policy:
    controls = model.control_names
    if source is None and controls:
        raise InputError(f"FILE: is missing. Give a CSV file or a result with {', '.join(controls)}.")
    if isinstance(source, str | Path) and not controls and not names_record(source):
        raise InputError(
            f"{source}: is no result, and {problem.name} has no controls. Leave it out, and use --set."
        )
    return policy_from(problem, model, source, parameters).policy
