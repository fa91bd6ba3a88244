"""One model followed for many values of its parameters at once, by Runge-Kutta steps on arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from transcribe.ode.run import Run
from transcribe.ode.stepping.methods import rk4
from transcribe.ode.stepping.system import START, Evaluator, System, step_times
from transcribe.statement.expression import Expr, compute
from transcribe.statement.signal import Signal
from transcribe.statement.times import about_evenly, nearest

_STRETCHES = 8  # at least, over the horizon


class _Ensemble(System):
    """Each carried value is a row, with a column for each member."""

    _BLOCK, _WHOLE_PAST = 16, False  # to save memory

    def _load(self, given: dict[str, Any]) -> None:
        self._known = {name: each for name, each in given.items() if name not in self.policy.parameters}

    def known(self, point: int, k: int) -> dict[str, Any]:
        now = {name: each[..., point, k - self._first] for name, each in self._known.items()}
        return {**self.policy.parameters, **now}

    def evaluator(self, expressions: Sequence[Expr]) -> Evaluator:
        return lambda carried, known: compute(expressions, self.named(carried, known))

    def named(self, carried: np.ndarray, known: dict[str, Any]) -> dict[str, Any]:
        return known | dict(zip(self._names, carried, strict=True))


def followed_together(
    run: Run,
    values: Mapping[str, np.ndarray],
    controls: Mapping[str, Signal],
    steps: int,
    watched: Sequence[Expr],
) -> tuple[dict[str, Any], np.ndarray]:
    """Every name at the end, and the most that `watched` reach, as (expression, stretch of time, member).

    `values` and `controls` take the place of those of `run`, whose events and switches keep their times.
    The caller must check that this is close enough, and that `steps` are enough.
    """
    model, timeline, end = run.timeline.model, run.timeline, run.policy.end
    count = max(map(len, [*values.values(), *(signal.coefficients for signal in controls.values())]))
    parameters: dict[str, Any] = {**run.policy.parameters, **values, "": np.empty(count)}
    policy = replace(run.policy, controls={**run.policy.controls, **controls}, parameters=parameters)
    stretches = about_evenly(model.breaks(end), _STRETCHES)
    edges = step_times(run.model, run.policy, stretches, order=4)
    system = _Ensemble(timeline, policy, times := about_evenly(edges, steps))
    # Row k lies between near[k] and near[k + 1]. Before an event at the start, only the states differ.
    middles = (times[:-1] + times[1:]) / 2
    near, owners = [middles[0], *middles, run.last_side], np.searchsorted(stretches, middles) - 1
    owners, sharp = np.pad(owners, 1, mode="edge"), {*nearest(times, edges).tolist()}
    samples = {name: nearest(times, timeline.moments[at]) for name, (_, at) in model.forms.samples.items()}
    heights = [*watched, *model.forms.peaks.values()]
    tops, read = np.full((len(heights), len(stretches) - 1, count), -np.inf), dict[str, Any]()
    with np.errstate(all="ignore"):
        for k, (before, after) in enumerate(system.march(rk4(system), cubic=True)):
            for side, carried in ((k, before), (k + 1, after))[k not in sharp :]:
                known = system.given(times[k], near[side]) if k in sharp else system.known(START, k)
                now = system.named(carried, known)
                tops[:, owners[side]] = np.maximum(tops[:, owners[side]], compute(heights, now))
            due = [name for name, row in samples.items() if row == k]
            read |= {name: compute([model.forms.samples[name][0]], now)[0] for name in due}
    peaks = dict(zip(model.forms.peaks, tops[len(watched) :].max(axis=1), strict=True))
    return now | read | peaks, tops[: len(watched)]
