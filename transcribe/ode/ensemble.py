"""One model followed for many values of its parameters at once, by Runge-Kutta steps on arrays."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from transcribe.statement.expression import Expr, compute, substitute
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy
from transcribe.statement.times import divided, merged_times

_STRETCHES = 8  # at least, over the horizon
_JUMP = 0.02  # of a control's range: a step does not cross a larger one


def followed_together(
    model: Model, policy: Policy, values: Mapping[str, np.ndarray], steps: int, watched: Sequence[Expr] = ()
) -> tuple[dict[str, Any], np.ndarray]:
    """Every name at the end, and the most that `watched` reach, as (expression, stretch of time, member).

    `values` take the place of the policy's parameters. The caller must check that `steps` are enough.
    """
    count, span = max(map(len, values.values())), policy.end - model.start
    known = {**policy.parameters, **values, "": np.empty(count)}
    names, flows = [*model.state_names, *model.integrals], [*model.rates, *model.integrals.values()]
    x = np.vstack(
        [compute([s.initial for s in model.states], known), np.zeros((len(model.integrals), count))]
    )
    jumps = (signal.jumps(_JUMP) for signal in policy.controls.values())
    breaks = model.breaks(policy.end)
    stretches = divided(breaks, np.ceil(_STRETCHES * np.diff(breaks) / span).astype(int))
    tops = np.full((len(watched), len(stretches) - 1, count), -np.inf)
    for first, last in itertools.pairwise(merged_times(model.start, policy.end, stretches, *jumps)):
        middle, parts = (first + last) / 2, int(np.ceil(steps * (last - first) / span))
        stretch = np.searchsorted(stretches, middle) - 1
        level = {name: float(s(middle)) for name, s in model.inputs.items() if s.coefficients.shape[1] == 1}
        rates, read = substitute(flows, level), substitute(watched, level)
        h, moving = (last - first) / parts, {n: s for n, s in model.inputs.items() if n not in level}
        given = policy.values(replace(model, inputs=moving), first + h / 2 * np.arange(2 * parts + 1), middle)
        at = [known | {n: v[k] for n, v in given.items() if n not in known} for k in range(2 * parts + 1)]

        def of(expressions: list[Expr], now: dict[str, Any], state: np.ndarray) -> np.ndarray:
            return compute(expressions, now | dict(zip(names, state, strict=True)))

        for k in range(0, 2 * parts + 1, 2):
            a, heights = np.split(of([*rates, *read], at[k], x), [len(flows)])
            tops[:, stretch] = np.maximum(tops[:, stretch], heights)
            if k < 2 * parts:
                b = of(rates, at[k + 1], x + h / 2 * a)
                c = of(rates, at[k + 1], x + h / 2 * b)
                x = x + h / 6 * (a + 2 * (b + c) + of(rates, at[k + 2], x + h * c))
    return policy.values(model, policy.end, model.start) | known | dict(zip(names, x, strict=True)), tops
