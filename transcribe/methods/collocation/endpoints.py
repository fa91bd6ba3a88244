"""The rows that hold once: the initial state, the objective, the constraints on the end, and a fit's data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from transcribe.methods.collocation.instants import Instants
from transcribe.ode.moving_time import following_time, input_data
from transcribe.ode.scales import constraint_size
from transcribe.phases.links import with_history
from transcribe.statement.calculus import gradient
from transcribe.statement.expression import names_in, substitute, suffixed
from transcribe.statement.model import BEFORE


@dataclass(frozen=True, eq=False)
class Endpoints:
    initial_rows: np.ndarray
    terminal_rows: np.ndarray
    integral_rows: dict[str, tuple[int, float]]  # the row that each integral is summed into, and its factor


def add_endpoints(
    instants: Instants,
    end: Any,
    initial_sizes: np.ndarray,
    final: Mapping[str, Any],
    sizes: Mapping[str, float],
    multipliers: Mapping[str, Any],
) -> Endpoints:
    """`end` is the final time's variable, `final` the guess there, and `multipliers` any guess of those."""
    builder, model, parameters = instants.builder, instants.model, instants.p
    initial_rows = builder.rows(initial_sizes, multiplier=multipliers.get("initial", 0.0))
    initial = builder.kernel(1, [state.initial for state in model.states], parameters, {})
    initial.send(initial_rows, initial.output[0])
    builder.add(initial_rows, instants.x[:, 0], -1.0)

    excesses = [constraint.excess for constraint in model.terminal]
    variables, data = instants.at(final["t"])
    variables["t"] = end
    if model.end.free:
        data = input_data(model, final["t"], model.start)
    readings = {}
    for name, (read, time) in model.forms.samples.items():
        (readings[name],) = suffixed(with_history(model, [read]), f"@{name}", parameters)
        sampled = instants.at(min(max(time.value, model.start), final["t"]))
        for known, own in zip((variables, data), sampled, strict=True):
            known |= {f"{key}@{name}": value for key, value in own.items()}
    integral_rows, direct, constrained = {}, {}, names_in(excesses)
    for name, slope in zip(model.integrals, gradient(model.objective, model.integrals), strict=True):
        if slope.is_number and name not in constrained:  # no variable is needed, nor a dense row
            integral_rows[name], direct[name] = (builder.OBJECTIVE, slope.value), 0.0
        else:
            size = sizes[name] or 1.0
            variables[name] = builder.variables(final[name], size)
            integral_rows[name] = (int(builder.rows(size, multiplier=multipliers.get(name, 0.0))), 1.0)
            builder.add(integral_rows[name][0], variables[name], -1.0)
    outputs = substitute(with_history(model, [model.objective, *excesses]), {**direct, **readings})
    outputs = following_time(model, outputs) if model.end.free else outputs
    terminal = builder.kernel(1, outputs, variables, data)
    terminal_rows = builder.rows(
        [constraint_size(constraint, final, sizes) for constraint in model.terminal],
        [0.0 if constraint.equality else -np.inf for constraint in model.terminal],
        multiplier=multipliers.get("terminal", 0.0),
    )
    terminal.send([builder.OBJECTIVE, *terminal_rows], terminal.output[0])

    for series in model.series:
        observed, data = dict(parameters), dict(series.columns)
        for suffix, times in (("", series.times), (BEFORE, series.before)):
            for known, own in zip((observed, data), instants.at(times), strict=True):
                known |= {name + suffix: value for name, value in own.items()}
        misfit = builder.kernel(len(series.times), with_history(model, [series.loss]), observed, data)
        misfit.send(builder.OBJECTIVE, misfit.output[:, 0])
    return Endpoints(initial_rows, terminal_rows, integral_rows)
