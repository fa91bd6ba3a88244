"""A problem as solvers read it: definitions inlined, fixed parameters folded, always a minimum."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from transcribe.statement.calculus import affine_in
from transcribe.statement.expression import ONE, ZERO, Expr, compute, names_in, number, substitute, symbol
from transcribe.statement.forms import Forms
from transcribe.statement.noise import GIVEN, MEAN, SPREAD, Noise
from transcribe.statement.priors import Prior
from transcribe.statement.signal import Signal
from transcribe.statement.times import merged_times, rounding_of

_MANY_STATES = 20
TIME = symbol("t")
BEFORE = "@before"  # suffix of a name's value at the start of an increment

Rewrite = Callable[[Sequence[Expr]], list[Expr]]


@dataclass(frozen=True)
class State:
    name: str
    initial: Expr  # in the free parameters
    rate: Expr
    lower: float = -np.inf
    upper: float = np.inf
    infected: bool = False
    guess: Expr | None = None  # in t and the inputs
    logarithmic: bool = False  # it stands for a logarithm, so its natural size is 1


@dataclass(frozen=True)
class Control:
    name: str
    lower: float = -np.inf
    upper: float = np.inf
    guess: Expr | None = None  # in t and the inputs
    hold: float | None = None
    levels: tuple[float, ...] = ()  # the only values allowed, rising
    max_change: float | None = None  # between two holds, or else for each unit of time

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.upper - self.lower))


@dataclass(frozen=True)
class Unknown:
    """A free parameter, or the final time, which is fixed where its bounds meet."""

    name: str
    guess: float
    lower: float = -np.inf
    upper: float = np.inf
    prior: Prior | None = None
    log: bool = False  # it is searched, and given its interval, on the log scale
    grain: float = np.inf  # a change that the data would plainly show, where that is known

    @staticmethod
    def fixed(name: str, value: float) -> Unknown:
        return Unknown(name, value, value, value)

    @property
    def free(self) -> bool:
        return self.lower < self.upper


class Kind(Enum):
    """Where a constraint comes from."""

    STATED = auto()  # in [constraints], or as a bound that varies
    STATE_BOUND = auto()
    CHOICE_BOUND = auto()  # of a control, a parameter or the final time
    ORDER = auto()  # of a lowered model: two times keep their order, or a condition its truth


@dataclass(frozen=True)
class Constraint:
    """left <= right, or left == right."""

    name: str
    left: Expr
    right: Expr
    equality: bool = False
    kind: Kind = Kind.STATED
    subject: str = ""  # the name that a bound is on
    floor: bool = False  # its limit is on the left

    @staticmethod
    def bounds(field: str, subject: str, lower: float, upper: float, kind: Kind) -> list[Constraint]:
        """One for each of `lower` and `upper` that is finite."""
        name = symbol(subject)
        sides = {"min": (lower, number(lower), name), "max": (upper, name, number(upper))}
        return [
            Constraint(f"{field}.{key}", left, right, False, kind, subject, key == "min")
            for key, (value, left, right) in sides.items()
            if np.isfinite(value)
        ]

    @property
    def excess(self) -> Expr:
        return self.left - self.right

    def rewritten(self, rewrite: Rewrite) -> Constraint:
        return replace(self, left=rewrite([self.left])[0], right=rewrite([self.right])[0])


@dataclass(frozen=True, eq=False)
class Series:
    """Observations of one expression. Its names that end in BEFORE are taken at `before`."""

    name: str
    expression: Expr
    times: np.ndarray
    before: np.ndarray  # equal to `times` where the expression has no increment
    seen: np.ndarray
    noise: Noise
    spread: Expr = ONE  # a standard deviation or a dispersion, which may read `given`
    given: np.ndarray | None = None  # a number for each observation

    @cached_property
    def loss(self) -> Expr:
        """Of one observation, in the model's names and the keys of `columns`."""
        return substitute([self.noise.loss], {MEAN: self.expression, SPREAD: self.spread})[0]

    @cached_property
    def columns(self) -> dict[str, np.ndarray]:
        return self.noise.columns(self.seen) | ({} if self.given is None else {GIVEN: self.given})

    def values(self, at: Callable[[np.ndarray], dict[str, Any]]) -> dict[str, Any]:
        """All that its expressions read, where `at` gives every name's values at given times."""
        before = {name + BEFORE: value for name, value in at(self.before).items()}
        return at(self.times) | before | self.columns

    def predicted(self, at: Callable[[np.ndarray], dict[str, Any]]) -> np.ndarray:
        return compute([self.expression], self.values(at))[0]

    def misfit(self, at: Callable[[np.ndarray], dict[str, Any]]) -> float:
        return float(compute([self.loss], self.values(at)).sum())

    @property
    def deviations(self) -> np.ndarray:
        """Of a fit by least squares, which are known beforehand."""
        return compute([self.spread], self.columns)[0]

    def rewritten(self, rewrite: Rewrite) -> Series:
        expression, spread = rewrite([self.expression, self.spread])
        return replace(self, expression=expression, spread=spread)


@dataclass(frozen=True, eq=False)
class Model:
    """Minimise `objective` + the losses of `series`.

    Rates, integrands and `path` are in t, states, controls, inputs, `population` and free parameters.
    In `objective` and `terminal`, t, states and inputs stand for their final values, and each key of
    `integrals` for its integral. `objective` includes the priors.
    """

    start: float
    end: Unknown
    states: tuple[State, ...]
    controls: tuple[Control, ...] = ()
    parameters: tuple[Unknown, ...] = ()
    inputs: Mapping[str, Signal] = field(default_factory=dict)
    population: Mapping[str, str] = field(default_factory=dict)  # everyone's strategy: the agent's control
    integrals: Mapping[str, Expr] = field(default_factory=dict)
    objective: Expr = ZERO
    sign: float = 1.0  # the user's objective is sign × ours
    path: tuple[Constraint, ...] = ()
    terminal: tuple[Constraint, ...] = ()
    series: tuple[Series, ...] = ()
    reported: Mapping[str, Expr] = field(default_factory=dict)  # named integrals, written as `objective` is
    dates: tuple[float, ...] = ()  # where an input jumps or bends
    forms: Forms = field(default_factory=Forms)
    clock: Expr = TIME  # real time, in which lags and histories are measured, where t has been scaled

    @property
    def is_wide(self) -> bool:
        """Whether it has so many states that factorising is most of a solve."""
        return len(self.states) > _MANY_STATES

    @property
    def is_core(self) -> bool:
        """Whether solvers can read it as it is. Any other model is lowered first."""
        return not (self.forms or any(c.levels or c.max_change is not None for c in self.controls))

    @cached_property
    def state_names(self) -> list[str]:
        return [state.name for state in self.states]

    @cached_property
    def control_names(self) -> list[str]:
        return [control.name for control in self.controls]

    @cached_property
    def parameter_names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @cached_property
    def rates(self) -> list[Expr]:
        return [state.rate for state in self.states]

    @cached_property
    def initial_guess(self) -> np.ndarray:
        """The initial state at the parameters' guesses."""
        return compute([state.initial for state in self.states], {p.name: p.guess for p in self.parameters})

    @cached_property
    def affine(self) -> list[bool]:
        """For each control, whether the Hamiltonian is affine in it: it is then bang-bang or singular."""
        running = [*self.rates, *self.integrals.values(), *(constraint.excess for constraint in self.path)]
        copies = {name: source for name, (source, _) in self.forms.delayed.items()}
        names = [*self.control_names, *copies]
        straight = affine_in([*running, *self.forms.peaks.values()], names)
        curved = {copies.get(name, name) for name, affine in zip(names, straight, strict=True) if not affine}
        return [name not in curved for name in self.control_names]

    def undelayed(self, expressions: Sequence[Expr]) -> list[Expr]:
        """With every lag taken for zero."""
        sources = {name: symbol(source) for name, (source, _) in self.forms.delayed.items()}
        return substitute(expressions, sources)

    def hold_times(self, control: Control, end: float) -> np.ndarray:
        """The times before `end` at which a held control may change."""
        if control.hold is None:
            return np.empty(0)
        return self.start + control.hold * np.arange(1, np.ceil((end - self.start) / control.hold - 1e-9))

    def hold_edges(self, control: Control, end: float) -> np.ndarray:
        """The ends of a held control's periods."""
        return np.array([self.start, *self.hold_times(control, end), end])

    def breaks(self, end: float) -> np.ndarray:
        """The times that every grid must contain: both ends, input dates, holds and observations."""
        inner = [np.array(self.dates), *(self.hold_times(control, end) for control in self.controls)]
        inner += [times for series in self.series for times in (series.times, series.before)]
        return merged_times(self.start, end, *inner)

    def fires_at(self, time: float) -> bool:
        """Whether an event with a fixed time happens then."""
        slack = rounding_of(self.start, self.end.guess)
        fixed = [event for event in self.forms.events if event.time.is_number]
        since = [(time - event.time.value + slack, event.every or np.inf) for event in fixed]
        return any(gap >= 0 and gap % every <= 2 * slack for gap, every in since)

    def jumps_at_end(self) -> bool:
        """Whether the last instant differs from those just before it, by an event or a step of an input."""
        end, read = self.end.guess, names_in([*(c.excess for c in self.path), *self.forms.peaks.values()])
        steps = any(name in read and s(end) != s(end, self.start) for name, s in self.inputs.items())
        return not self.end.free and (steps or self.fires_at(end))

    def inputs_at(self, times: ArrayLike, near: ArrayLike | None = None) -> dict[str, np.ndarray]:
        return {name: signal(times, near) for name, signal in self.inputs.items()}

    def rewritten(self, rewrite: Rewrite) -> Model:
        """The model with `rewrite` applied to every expression that runs in time."""
        rates, integrands = rewrite(self.rates), rewrite(list(self.integrals.values()))
        states = tuple(replace(state, rate=rate) for state, rate in zip(self.states, rates, strict=True))
        integrals = dict(zip(self.integrals, integrands, strict=True))
        path = tuple(constraint.rewritten(rewrite) for constraint in self.path)
        return replace(self, states=states, integrals=integrals, path=path)


def with_inputs(model: Model, added: Mapping[str, Signal], removed: Collection[str] = ()) -> Model:
    inputs = {name: signal for name, signal in model.inputs.items() if name not in removed}
    dates = {*model.dates, *(time for signal in added.values() for time in signal.edges[1:-1].tolist())}
    return replace(model, inputs={**inputs, **added}, dates=tuple(sorted(dates)))
