"""Gekko's own dynamic mode, IMODE=6, as a student would write it: a uniform grid, stepwise controls, no refinement."""

from dataclasses import replace
from typing import Any

import numpy as np

from transcribe.errors import InputError
from transcribe.numerics.backends.algebra import Library, translator
from transcribe.numerics.backends.gekko_process import functions, local_model, solve_locally
from transcribe.numerics.candidate import Blame, Candidate, Engine, Policy
from transcribe.numerics.ipopt import Settings
from transcribe.numerics.options import Options
from transcribe.numerics.starts import simulated_guess
from transcribe.numerics.switching import anchors_of
from transcribe.numerics.watch import Watch
from transcribe.statement.expression import Expr, compute, symbol
from transcribe.statement.model import Model, divided
from transcribe.statement.signal import Signal

_MAX_INTERVALS = 2000


def engine(options: Options, watch: Watch) -> Engine:
    return _Dynamic(options, watch)


def _bound(value: float) -> float | None:
    return value if np.isfinite(value) else None


class _Dynamic:
    def __init__(self, options: Options, watch: Watch) -> None:
        self.options, self.watch = options, watch

    def first(self, model: Model, start: Policy) -> Candidate:
        lacks = {
            "a Nash equilibrium": model.population,
            "a held control": any(control.hold for control in model.controls),
            "a fit to increments": any(np.any(series.before != series.times) for series in model.series),
            "inputs with a free final time": model.inputs and model.end.free,
            f"more than {_MAX_INTERVALS} intervals": (self.options.intervals or 0) > _MAX_INTERVALS,
            "a degree over 5": (self.options.degree or 0) > 5,
        }
        for feature in (feature for feature, asked in lacks.items() if asked):
            raise InputError(f"backend: gekko-dynamic cannot state {feature}. Use --backend gekko.")
        return self._solved(model, start, ())

    def refined(self, model: Model, last: Candidate, tol: float, blame: Blame | None = None) -> Candidate:
        return last

    def switched(self, model: Model, last: Candidate, rounded: Policy, pinned: tuple[str, ...]) -> Candidate:
        """The switches stay where rounding put them, since this mode cannot move its grid."""
        found = self._solved(model, rounded, pinned)
        return replace(found, history=last.history + found.history)

    def _solved(self, model: Model, start: Policy, pinned: tuple[str, ...]) -> Candidate:
        self.watch.check()
        self.watch.report("gekko-dynamic: solving")
        anchors, count = anchors_of(model, start, pinned).times, self.options.intervals or 100
        times = divided(anchors, np.ceil(count * np.diff(anchors) / np.ptp(anchors) - 1e-6).astype(int))
        cap = 500 if self.options.max_iterations is None else self.options.max_iterations
        with local_model() as m:
            names, stretch = _state(m, model, start, times, pinned)
            m.options.IMODE = 6
            m.options.NODES = (self.options.degree or 3) + 1
            m.options.MV_TYPE = 0
            report = solve_locally(
                m, Settings(self.watch, max_iterations=cap, verbose=self.options.verbose), {}
            )
            self.watch.count(report.iterations)
            policy, objective = start, np.nan
            if report.outcome == "converged":
                edges = model.start + (times - model.start) * (stretch.value[-1] if model.end.free else 1)
                steps = {
                    c.name: Signal.steps(edges, np.clip(names[c.name].value[1:], c.lower, c.upper))
                    for c in model.controls
                }
                parameters = {name: float(names[name].value[-1]) for name in model.parameter_names}
                policy, objective = Policy(steps, parameters, float(edges[-1])), float(m.options.OBJFCNVAL)
        return Candidate(
            policy,
            objective,
            report.outcome,
            report.message,
            report.solver,
            report.history,
            pinned=pinned,
            intervals=len(times) - 1,
        )


def _state(
    m: Any, model: Model, start: Policy, times: np.ndarray, pinned: tuple[str, ...]
) -> tuple[dict[str, Any], Any]:
    m.time = times - model.start
    guess = simulated_guess(model, start, times)
    values = guess.at(
        times, np.append(times[0], times[:-1])
    )  # Gekko applies entry k to the step that ends there
    library = Library(functions(m), sum, m.Intermediate)

    def stated(*expressions: Expr, **more: Any) -> list[Any]:
        return translator(expressions, library)(names | more)

    def free(variable: Any) -> Any:
        variable.STATUS = 1
        return variable

    span = start.end - model.start
    stretch = (
        free(m.FV(1, (model.end.lower - model.start) / span, _bound((model.end.upper - model.start) / span)))
        if model.end.free
        else 1
    )
    clock = m.Var(model.start)
    m.Equation(clock.dt() == stretch)
    names = {"t": clock, **{name: m.Param(values[name]) for name in [*model.inputs, *pinned]}}
    names |= {
        p.name: free(m.FV(start.parameters[p.name], _bound(p.lower), _bound(p.upper)))
        for p in model.parameters
    }
    for control in model.controls:
        if control.name not in pinned:
            names[control.name] = free(
                m.MV(values[control.name], _bound(control.lower), _bound(control.upper))
            )
            names[control.name].DCOST = 0  # the default adds a penalty on every move
    moving = []
    for state in model.states:
        if state.initial.is_number:
            moving.append(m.Var(values[state.name], _bound(state.lower), _bound(state.upper)))
            names[state.name] = moving[-1]
        else:  # Gekko fixes a variable's first value, so this one holds the change since the start
            moving.append(m.Var(values[state.name] - compute([state.initial], start.parameters)[0]))
            names[state.name] = m.Intermediate(stated(state.initial)[0] + moving[-1])
    totals = {
        name: m.Var(row)
        for name, row in zip(model.integrals, guess.integrals[:, guess.index(times)], strict=True)
    }
    names |= totals
    for variable, rate in zip(
        [*moving, *totals.values()], stated(*model.rates, *model.integrals.values()), strict=True
    ):
        m.Equation(variable.dt() == stretch * rate)
    last = m.Param(np.eye(len(times))[-1])
    for constraints, weight in ((model.path, 1), (model.terminal, last)):
        for constraint in constraints:
            excess = weight * stated(constraint.excess)[0]
            m.Equation(excess == 0 if constraint.equality else excess <= 0)
    m.Minimize(last * stated(model.objective)[0])
    for series in model.series:
        where, (seen, weight) = (
            np.searchsorted((times[:-1] + times[1:]) / 2, series.times),
            np.zeros((2, len(times))),
        )
        seen[where], weight[where] = series.seen, 0.5 / series.variance
        m.Minimize(m.Param(weight) * stated((series.expression - symbol("seen")) ** 2, seen=m.Param(seen))[0])
    return names, stretch
