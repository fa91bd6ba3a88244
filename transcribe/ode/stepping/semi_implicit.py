"""The semi-implicit scheme: each state in turn, its outflow implicit and its inflow already known.

S' = −k S gives S / (1 + h k), which is positive at any step. What S lost is what the others gain, so a
closed population is conserved. A flow to an earlier state, as from R back to S, arrives after the sweep.
"""

import sys

import numpy as np

from transcribe.errors import FieldError
from transcribe.ode.flows import expanded
from transcribe.ode.stepping.system import START, Step, System
from transcribe.statement.expression import ZERO


def _no_such_form(field: str, cause: str) -> FieldError:
    return FieldError(
        field,
        f"{cause}, so this model has no semi-implicit form. That method is for compartments, whose outflows "
        "are proportional to their content. Choose another --method.",
    )


def semi_implicit(system: System) -> Step:
    names = system.model.state_names
    rows = expanded(system.equations, set(names))
    flows = {flow: place for place, flow in enumerate(dict.fromkeys(flow for row in rows for flow in row))}
    terms = [(row, flow, factor) for row, found in enumerate(rows) for flow, factor in found.items()]
    per_unit = [
        flow.per(names[row]).expression if row < len(names) and flow.draws_on(names[row]) else ZERO
        for row, flow, _ in terms
    ]
    factors = [factor for _, _, factor in terms]
    evaluate = system.evaluator([*factors, *per_unit, *(flow.expression for flow in flows)])
    places = [(row, flows[flow]) for row, flow, _ in terms]
    own: list[list[tuple[int, int]]] = [[] for _ in rows]
    for term, (row, flow) in enumerate(places):
        own[row].append((term, flow))

    def step(k: int, carried: np.ndarray) -> np.ndarray:
        values = evaluate(carried, system.known(START, k)).tolist()
        new = carried.tolist()
        h = system.widths[k]
        weights, shares, amounts = values[: len(terms)], values[len(terms) :], values[2 * len(terms) :]
        leaves = [weight * share < 0 for weight, share in zip(weights, shares, strict=False)]
        source = {flow: row for term, (row, flow) in reversed(list(enumerate(places))) if leaves[term]}
        late = []
        for row, name in enumerate(names):
            if new[row] < 0:
                raise _no_such_form(f"states.{name}.initial", "is negative")
            decay = 0.0
            for term, flow in own[row]:
                if leaves[term]:
                    decay -= weights[term] * shares[term]
                elif weights[term] * amounts[flow] < -sys.float_info.min:  # less, and its share underflows
                    cause = f"has a loss at t = {system.times[k]:.6g} that is not proportional to {name}"
                    raise _no_such_form(f"states.{name}.rate", cause)
                elif source.get(flow, -1) > row:
                    late.append((row, term, flow))
                else:
                    new[row] += h * weights[term] * amounts[flow]
            new[row] /= 1 + h * decay
            for term, flow in own[row]:
                if source.get(flow) == row:
                    amounts[flow] = shares[term] * new[row]
        integrals = [(row, term, flow) for row in range(len(names), len(rows)) for term, flow in own[row]]
        for row, term, flow in (*late, *integrals):
            new[row] += h * weights[term] * amounts[flow]
        return np.array(new)

    return step
