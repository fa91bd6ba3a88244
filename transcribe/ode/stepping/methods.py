"""Run one fixed-step method. The integrals are carried as further states, so each has the method's order."""

import math
import numbers
from dataclasses import dataclass

import numpy as np

from transcribe.errors import InputError, quoted, suggest
from transcribe.ode.run import Run
from transcribe.ode.stepping.semi_implicit import semi_implicit
from transcribe.ode.stepping.system import END, MIDDLE, START, Step, StepFailure, System, step_times
from transcribe.ode.timeline import Timeline
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy

METHODS = ("adaptive", "euler", "implicit-euler", "rk4", "semi-implicit")
INNER = ("newton", "fixed-point")
MAX_STEPS = 100_000
DEFAULT_STEPS = 1000
_INNER_ITERATIONS = {"newton": 50, "fixed-point": 500}
_INNER_TOLERANCE = 1e-12


@dataclass(frozen=True)
class Stepping:
    """How to integrate, checked once."""

    method: str = "adaptive"
    steps: int | None = None
    step: float | None = None
    inner: str | None = None  # how implicit Euler solves its equation

    def __post_init__(self) -> None:
        inner = self.inner or INNER[0]
        for name, value, known in (("method", self.method, METHODS), ("inner", inner, INNER)):
            if value not in known:
                raise InputError(f"{name}: {quoted(value)} is not known. {suggest(str(value), known)}")
        if self.inner and self.method != "implicit-euler":
            raise InputError("inner: belongs to implicit Euler. Add --method implicit-euler.")
        if self.method == "adaptive" and (self.steps, self.step) != (None, None):
            raise InputError("steps: the adaptive method chooses its own. Add a --method, such as rk4.")
        if self.steps is not None and self.step is not None:
            raise InputError("steps: is given together with step. Give one of them.")
        whole = isinstance(self.steps, numbers.Integral) and not isinstance(self.steps, bool)
        if self.steps is not None and not (whole and 1 <= self.steps <= MAX_STEPS):
            raise InputError(
                f"steps: {quoted(self.steps)} is past the limits. Give a whole number from 1 to {MAX_STEPS}."
            )
        if self.step is not None and not (isinstance(self.step, numbers.Real) and 0 < self.step < math.inf):
            raise InputError(f"step: is {quoted(self.step)}. Give a finite number above 0.")

    def times(self, model: Model, policy: Policy) -> np.ndarray:
        """Equal steps, cut at each observation and corner."""
        span = policy.end - model.start
        width = self.step or span / (self.steps or DEFAULT_STEPS)
        if span / width > MAX_STEPS * (1 + 1e-9):
            raise InputError(
                f"step: {width:g} needs more than the limit of {MAX_STEPS} steps. Give "
                f"{span / MAX_STEPS:g} or more."
            )
        regular = model.start + width * np.arange(math.ceil(span / width))
        return step_times(model, policy, regular, self.order)

    @property
    def order(self) -> int:
        return 4 if self.method == "rk4" else 1


def stepped(model: Model, policy: Policy, stepping: Stepping, ceiling: float = 1e100) -> Run:
    """The trajectory by a fixed-step method. Raises StepFailure, also for a state that passes `ceiling`."""
    times, count = stepping.times(model, policy), len(model.states)
    system = System(Timeline.of(model, policy), policy, times)
    if stepping.method == "implicit-euler":
        step = _implicit_euler(system, stepping.inner or INNER[0])
    else:
        step = {"euler": _euler, "rk4": rk4, "semi-implicit": semi_implicit}[stepping.method](system)
    path = np.empty((len(times), 2, len(system.equations)))
    limits = np.append(np.full(count, ceiling), np.full(len(model.integrals), np.inf))
    with np.errstate(all="ignore"):
        for k, (earlier, later) in enumerate(system.march(step, cubic=stepping.order > 1)):
            path[k, 0], path[k, 1] = earlier, later
            if k and not (sound := np.abs(earlier) < limits).all():
                row = int(np.argmin(sound))
                name = model.state_names[row] if row < count else "an integral"
                raise StepFailure(
                    f"{stepping.method} blows up at t = {times[k]:.6g} with a step of "
                    f"{system.widths.max():.6g}: {name} is {earlier[row]:.3g}. Take more --steps, or use "
                    "--method adaptive."
                )
    before, after = path[:, 0].T[:count] if system.timeline.firings else None, path[:, 1].T
    states, integrals, history = after[:count], after[count:], system.history
    return Run(model, policy, times, states, integrals, before=before, history=history, known=system.timeline)


def _euler(system: System) -> Step:
    rates = system.evaluator(system.equations)
    return lambda k, carried: carried + system.widths[k] * rates(carried, system.known(START, k))


def rk4(system: System) -> Step:
    rates, known = system.evaluator(system.equations), system.known

    def step(k: int, carried: np.ndarray) -> np.ndarray:
        h = system.widths[k]
        first = rates(carried, known(START, k))
        second = rates(carried + h / 2 * first, known(MIDDLE, k))
        third = rates(carried + h / 2 * second, known(MIDDLE, k))
        fourth = rates(carried + h * third, known(END, k))
        return carried + h / 6 * (first + 2 * (second + third) + fourth)

    return step


def _implicit_euler(system: System, inner: str) -> Step:
    rates, count = system.evaluator(system.equations), len(system.model.states)
    jacobian, identity = system.jacobian() if inner == "newton" else None, np.eye(count)

    def step(k: int, carried: np.ndarray) -> np.ndarray:
        h, row, new = system.widths[k], system.known(END, k), carried.copy()
        for _ in range(_INNER_ITERATIONS[inner]):
            target = carried + h * rates(new, row)
            change = (target - new)[:count]
            if jacobian is not None:
                try:
                    change = np.linalg.solve(identity - h * jacobian(new, row), change)
                except np.linalg.LinAlgError:
                    break
            new[:count] += change
            new[count:] = target[count:]
            # Each state to its own size, since an epidemic regrows from very little.
            sizes = np.abs(new[:count]) + np.abs(carried[:count])
            if not np.isfinite(sizes).all():
                break
            if (np.abs(change) <= _INNER_TOLERANCE * (sizes + 1e-4 * sizes.max())).all():
                return new
        other = "--inner newton" if jacobian is None else "--method adaptive"
        raise StepFailure(
            f"implicit-euler's {inner} iteration does not converge in the step from t = "
            f"{system.times[k]:.6g} to {system.times[k + 1]:.6g}. Take more --steps, or use {other}."
        )

    return step
