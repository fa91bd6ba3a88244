"""The wave that an optimum leaves behind its horizon.

Nothing after the end costs anything, so the cheapest plan often only puts the epidemic off. Where an infected
state grows at the end, the equations are followed on under the last control, to see what comes of it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from transcribe.errors import InputError
from transcribe.ode.integration import sketched
from transcribe.ode.landmarks import locator
from transcribe.ode.peaks import Peak
from transcribe.ode.run import Run
from transcribe.statement.expression import ZERO, compute, names_in, symbol
from transcribe.statement.model import Model, Unknown, with_inputs
from transcribe.statement.names import reachable
from transcribe.statement.policy import Policy

_GROWING = 0.05  # relative growth over one horizon. A level or a cap leaves less, from the solver's error
_LATELY, _HELD = 0.05, 0.01  # a state is held if, over this share of the horizon, it moves by less than that
_RISE = 0.1  # of the level that it starts from: a smaller rise is no wave
_VISIBLE = 0.01  # of the peak inside the horizon: nor is a smaller one, however low it starts
_LEVEL = 1e-3  # relative change over the last tenth of a continuation that has levelled off
_FURTHER = (4, 16)  # horizons, while the wave has not turned after one
_NEARER = (1 / 4, 1 / 16, 1 / 64)  # horizons, where the equations do not last for one
_MOST_LAGS = 150  # in a further try, since a delayed state is copied for each lag that passes
_ROWS = 300  # inside the horizon, and as many after it
_NAMED = 3


class _Fate(Enum):
    PEAKS = auto()
    LEVELS = auto()
    GROWS = auto()  # for as long as it was followed


@dataclass(frozen=True)
class _Wave:
    """Of the sum of `names`."""

    names: Sequence[str]
    fate: _Fate
    top: Peak
    inside: float  # the peak within the horizon
    base: float  # the level that it rises from

    @property
    def matters(self) -> bool:
        return self.top.value - self.base > max(_RISE * self.base, _VISIBLE * self.inside)


@np.errstate(all="ignore")  # a continuation may overflow
def horizon_warning(model: Model, run: Run) -> str | None:
    """`run` is that of a verified answer to `model`."""
    growing = _growing(model, run)
    if not growing:
        return None
    groups = [group for group in _epidemics(model) if not growing.keys().isdisjoint(group)]
    waves = _waves(model, run.policy, groups)
    if waves is None:
        names, outlook = list(growing), "The equations cannot be followed on, so the wave's size is unknown."
    elif found := [wave for wave in waves if wave.matters]:
        worst = max(found, key=lambda wave: wave.top.value)
        names, outlook = list(worst.names), _outlook(model, run.policy, worst, len(found) - 1)
    else:
        return None
    fastest = max((name for name in names if name in growing), key=growing.__getitem__)
    remedy = "a final cost" if model.population else "a final constraint or cost"
    return (
        f"The infected still grow at the end of the horizon, t = {run.policy.end:.6g}, where {fastest} has a "
        f"doubling time of {math.log(2) / growing[fastest]:.3g}. {outlook} Nothing after the end is counted: "
        f"use a longer horizon, or add {remedy} on final({fastest})."
    )


def _growing(model: Model, run: Run) -> dict[str, float]:
    """The infected states that grow at the end, and how fast for their size."""
    infected = [state for state in model.states if state.infected]
    if not infected:
        return {}
    final, horizon = run.final(), run.policy.end - model.start
    growing: dict[str, float] = {}
    lately = run.at(run.times[run.index(run.policy.end - _LATELY * horizon) :])
    for state, slope in zip(infected, compute([state.rate for state in infected], final), strict=True):
        size = final[state.name]
        if size > 0 and slope * horizon > _GROWING * size:
            # On a cap the control's very last value hardly counts, so a solver may leave it anywhere.
            held = np.ptp(lately[state.name]) < min(_HELD * size, slope * _LATELY * horizon / 4)
            growing |= {} if held else {state.name: float(slope / size)}
    return growing


def _epidemics(model: Model) -> list[list[str]]:
    """The infected states, apart where no equation joins them: scenarios must not be added up."""
    sources = {name: source for name, (source, _) in model.forms.delayed.items()}
    joined = {name: set[str]() for name in model.state_names}
    equations = [(state.name, state.rate) for state in model.states]
    for name, expression in equations + [pair for event in model.forms.events for pair in event.sets.items()]:
        for other in {sources.get(read, read) for read in names_in([expression])} & joined.keys():
            joined[name].add(other)
            joined[other].add(name)
    groups, left = [], [state.name for state in model.states if state.infected]
    while left:
        together = reachable(left[:1], joined)
        groups.append([name for name in left if name in together])
        left = [name for name in left if name not in together]
    return groups


def _waves(model: Model, policy: Policy, groups: Sequence[Sequence[str]]) -> list[_Wave] | None:
    """None where the equations fail as soon as the horizon is past."""

    def after(horizons: float) -> list[_Wave] | None:
        run = _continued(model, policy, horizons)
        return None if run is None else [_wave(run, policy.end, group) for group in groups]

    waves = after(1)
    if waves is None:
        return next(filter(None, map(after, _NEARER)), None)
    lag = min(model.forms.lags(), default=math.inf)
    for horizons in _FURTHER:
        affordable = (1 + horizons) * (policy.end - model.start) <= _MOST_LAGS * lag
        later = after(horizons) if affordable and any(wave.fate is _Fate.GROWS for wave in waves) else None
        if later is None:
            break
        # Growth without end is told by its first figure. A later one would be astronomical.
        waves = [
            old if old.matters and (old.fate is not _Fate.GROWS or new.fate is _Fate.GROWS) else new
            for old, new in zip(waves, later, strict=True)
        ]
    return waves


def _continued(model: Model, policy: Policy, horizons: float) -> Run | None:
    """From the start, since a delay needs its past. Inputs and repeated events go on as they are stated."""
    start, end, forms = model.start, policy.end, model.forms
    last = end + horizons * (end - start)
    # Only the equations are kept: a cost or a constraint may have no meaning after the end.
    equations = replace(
        with_inputs(model, {}, {*forms.peaks, *forms.samples}),
        end=Unknown.fixed(model.end.name, last),
        controls=tuple(replace(control, hold=None) for control in model.controls),
        integrals={},
        objective=ZERO,
        path=(),
        terminal=(),
        reported={},
        forms=replace(forms, peaks={}, samples={}),
    )
    # A signal is constant past its last edge. One from a user's file may be longer than the horizon.
    held = {name: signal.between(start, end) for name, signal in policy.controls.items()}
    times = np.append(np.linspace(start, end, _ROWS), np.linspace(end, last, _ROWS))
    try:
        return sketched(equations, Policy(held, policy.parameters, last), times)
    except InputError:  # too many events or lags for so long a time
        return None


def _wave(run: Run, end: float, names: Sequence[str]) -> _Wave:
    (total,), located = run.heights([sum(map(symbol, names), ZERO)]), locator(run)

    def top(rows: slice) -> Peak:
        return located(total, (rows.start or 0) + int(np.argmax(total[rows])))

    first = int(run.index(end))
    # The sum may fall at first, while a small outbreak grows beside a large one that is ending.
    summit = first + int(np.argmax(total[first:] - np.minimum.accumulate(total[first:])))
    trough = first + int(np.argmin(total[first : summit + 1]))
    lately = total[run.times >= run.times[-1] - (run.times[-1] - end) / 10]
    if summit > trough and lately.min() >= (1 - _LEVEL) * total[summit]:
        fate = _Fate.LEVELS
    else:
        fate = _Fate.GROWS if summit == len(total) - 1 else _Fate.PEAKS
    highest = top(slice(trough, None)) if summit > trough else Peak(end, float(total[first]))
    # Under a repeated event, a rise that only matches the last cycle's is no new wave.
    cycle = max((event.every or 0 for event in run.model.forms.events), default=0)
    base = top(slice(run.index(end - cycle), first + 1)).value if cycle else float(total[trough])
    return _Wave(names, fate, highest, top(slice(first + 1)).value, base)


def _outlook(model: Model, policy: Policy, wave: _Wave, others: int) -> str:
    names, size = wave.names, f"{wave.top.value:.3g}"
    total = " + ".join(names if len(names) <= _NAMED else [*names[:2], "…", names[-1]])
    decimals = max(0, 2 - math.floor(math.log10(policy.end - model.start)))
    time = f"{round(wave.top.time, decimals):.10g}"
    course = {
        _Fate.PEAKS: f"peak at {size} at t = {time}",
        _Fate.LEVELS: f"level off at {size}",
        _Fate.GROWS: f"reach {size} by t = {time} and still grow",
    }[wave.fate]
    premise = "If the last control went on" if model.controls else "If time went on"
    rest = f" That is the largest of {others + 1} separate waves." if others else ""
    return f"{premise}, {total} would {course}, beside a peak of {wave.inside:.3g} inside the horizon.{rest}"
