"""The part of an NLP that no discretisation touches: initial state, objective, end constraints, data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from transcribe.nlp.program import NlpBuilder
from transcribe.ode.moving_time import following_time, input_data
from transcribe.ode.scales import constraint_size
from transcribe.statement.calculus import gradient
from transcribe.statement.expression import names_in, substitute
from transcribe.statement.model import BEFORE, Model


@dataclass(frozen=True, eq=False)
class Endpoints:
    initial_rows: np.ndarray
    terminal_rows: np.ndarray
    integral_rows: dict[str, tuple[int, float]]  # the row that each integral is summed into, and its factor


def add_endpoints(
    builder: NlpBuilder,
    model: Model,
    states_at: Callable[[ArrayLike], Any],
    unknowns: Mapping[str, Any],
    initial_sizes: np.ndarray,
    final: Mapping[str, Any],
    sizes: Mapping[str, float],
    multipliers: Mapping[str, Any],
) -> Endpoints:
    """`states_at` gives the states' variables at given times, and `unknowns` those of the parameters and,
    as `t`, the final time. `final` is the guess at the final time, and `multipliers` any guess of those.
    """
    parameters = {name: unknowns[name] for name in model.parameter_names}
    initial_rows = builder.rows(initial_sizes, multiplier=multipliers.get("initial", 0.0))
    initial = builder.kernel(1, [state.initial for state in model.states], parameters, {})
    initial.send(initial_rows, initial.output[0])
    builder.add(initial_rows, states_at(model.start), -1.0)

    excesses = [constraint.excess for constraint in model.terminal]
    variables = {**unknowns, **dict(zip(model.state_names, states_at(final["t"]), strict=True))}
    integral_rows, direct, constrained = {}, {}, names_in(excesses)
    for name, slope in zip(model.integrals, gradient(model.objective, model.integrals), strict=True):
        if slope.is_number and name not in constrained:  # no variable is needed, nor a dense row
            integral_rows[name], direct[name] = (builder.OBJECTIVE, slope.value), 0.0
        else:
            size = sizes[name] or 1.0
            variables[name] = builder.variables(final[name], size)
            integral_rows[name] = (int(builder.rows(size, multiplier=multipliers.get(name, 0.0))), 1.0)
            builder.add(integral_rows[name][0], variables[name], -1.0)
    outputs = following_time(model, substitute([model.objective, *excesses], direct))
    terminal = builder.kernel(1, outputs, variables, input_data(model, final["t"], model.start))
    terminal_rows = builder.rows(
        [constraint_size(constraint, final, sizes) for constraint in model.terminal],
        [0.0 if constraint.equality else -np.inf for constraint in model.terminal],
        multiplier=multipliers.get("terminal", 0.0),
    )
    terminal.send([builder.OBJECTIVE, *terminal_rows], terminal.output[0])

    for series in model.series:
        observed, data = dict(parameters), dict(series.columns)
        for suffix, times in (("", series.times), (BEFORE, series.before)):
            observed |= {
                name + suffix: row for name, row in zip(model.state_names, states_at(times), strict=True)
            }
            data |= {name + suffix: value for name, value in input_data(model, times).items()}
        misfit = builder.kernel(len(series.times), [series.loss], observed, data)
        misfit.send(builder.OBJECTIVE, misfit.output[:, 0])
    return Endpoints(initial_rows, terminal_rows, integral_rows)
