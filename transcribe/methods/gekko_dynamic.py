"""Gekko's own dynamic mode, IMODE=6, as a student writes it: a uniform grid and stepwise controls."""

from dataclasses import replace
from typing import Any

import numpy as np

from transcribe.errors import InputError
from transcribe.methods.candidate import Candidate
from transcribe.methods.engine import Discretisation, Effort, Engine
from transcribe.methods.switching import anchors_of
from transcribe.nlp.algebra import Library, translator
from transcribe.nlp.gekko_process import functions, local_model, solve_locally
from transcribe.nlp.ipopt import Settings
from transcribe.nlp.outcome import Outcome
from transcribe.ode.guesses import simulated_guess
from transcribe.ode.scales import state_sizes
from transcribe.statement.expression import Expr
from transcribe.statement.model import Constraint, Kind, Model
from transcribe.statement.policy import Policy
from transcribe.statement.signal import Signal
from transcribe.statement.times import about_evenly

_USUAL_INTERVALS, _USUAL_ITERATIONS = 100, 500  # as in a first Gekko model
_MAX_INTERVALS = 2000  # beyond it, Gekko takes minutes to read the model


def _bound(value: float) -> float | None:
    return value if np.isfinite(value) else None


class Dynamic(Engine):
    def first(self, model: Model, start: Policy, effort: Effort) -> Candidate:
        lacks = {
            "a Nash equilibrium": model.population,
            "a fit": model.series,
            "a held control": any(control.hold for control in model.controls),
            "inputs with a free final time": model.inputs and model.end.free,
            f"more than {_MAX_INTERVALS} intervals": (self.options.intervals or 0) > _MAX_INTERVALS,
            "a degree over 5": (self.options.degree or 0) > 5,
        }
        if asked := [feature for feature, present in lacks.items() if present]:
            raise InputError(f"backend: gekko-dynamic does not take {asked[0]}. Use --backend gekko.")
        return self._solved(model, start, (), effort)

    def continued(
        self, model: Model, last: Candidate, grid: Discretisation | None, effort: Effort
    ) -> Candidate:
        return self.switched(model, last, last.policy, last.pinned, effort)

    def switched(
        self, model: Model, last: Candidate, rounded: Policy, pinned: tuple[str, ...], effort: Effort
    ) -> Candidate:
        """The switches stay where rounding put them, since this mode cannot move its grid."""
        found = self._solved(model, rounded, pinned, effort)
        return replace(found, history=last.history + found.history)

    def _solved(self, model: Model, start: Policy, pinned: tuple[str, ...], effort: Effort) -> Candidate:
        self.watch.check()
        self.watch.report("gekko-dynamic: solving")
        times = about_evenly(
            anchors_of(model, start, pinned).times, self.options.intervals or _USUAL_INTERVALS
        )
        cap = effort.iterations(self.options, _USUAL_ITERATIONS)
        settings = Settings(
            self.watch,
            max_iterations=cap,
            verbose=self.options.verbose,
            solver=self.options.solver,
            options=self.options.solver_options or {},
        )
        policy, objective = start, np.nan
        with local_model() as m:
            names = _state(m, model, start, times, pinned)
            m.options.IMODE = 6
            m.options.NODES = (self.options.degree or 3) + 1  # the default, 2, is implicit Euler
            report = solve_locally(m, settings, {})
            self.watch.count(report.iterations)
            if report.outcome == Outcome.CONVERGED:
                end = float(names["t"].value[-1]) if model.end.free else start.end
                edges = np.interp(times, [model.start, start.end], [model.start, end])
                controls = {
                    c.name: Signal.steps(edges, np.clip(names[c.name].value[:-1], c.lower, c.upper))
                    for c in model.controls
                }
                parameters = {name: float(names[name].value[-1]) for name in model.parameter_names}
                policy, objective = Policy(controls, parameters, end), float(m.options.OBJFCNVAL)
        return Candidate(
            policy,
            objective,
            report.outcome,
            report.message,
            report.solver,
            report.history,
            pinned=pinned,
            intervals=len(times) - 1,
            hopeless=True,
        )


def _state(m: Any, model: Model, start: Policy, times: np.ndarray, pinned: tuple[str, ...]) -> dict[str, Any]:
    """Put the model into `m`. Returns Gekko's object for each name."""
    m.time = times - model.start
    guess = simulated_guess(model, start, times)
    values = guess.at(times)

    def stated(*expressions: Expr) -> list[Any]:
        return translator(expressions, Library(functions(m), sum, m.Intermediate))(names)

    def free(kind: Any, value: Any, lower: float, upper: float) -> Any:
        variable = kind(value, _bound(lower), _bound(upper))
        variable.STATUS = 1
        return variable

    stretches = (np.array([model.end.lower, model.end.upper]) - model.start) / (start.end - model.start)
    stretch = free(m.FV, 1, *stretches) if model.end.free else 1
    names = {"t": m.Var(times), **{name: m.Param(values[name]) for name in [*model.inputs, *pinned]}}
    names |= {p.name: free(m.FV, start.parameters[p.name], p.lower, p.upper) for p in model.parameters}
    for control in model.controls:
        if control.name not in pinned:
            names[control.name] = free(m.MV, values[control.name], control.lower, control.upper)
            names[control.name].DCOST = 0  # the default adds a penalty on every move
    sizes = dict(zip(model.state_names, state_sizes(guess.states).tolist(), strict=True))
    shares, limits = {}, [*model.path]  # shares, not persons
    for state in model.states:
        name, size = state.name, sizes[state.name]
        if state.initial.is_number:
            shares[name] = m.Var(values[name] / size, _bound(state.lower / size), _bound(state.upper / size))
            names[name] = size * shares[name]
        else:  # this mode fixes every first value, so the variable is the change since the start
            shares[name] = m.Var((values[name] - values[name][0]) / size)
            names[name] = size * shares[name] + stated(state.initial)[0]
            limits += Constraint.bounds("states", name, state.lower, state.upper, Kind.STATE_BOUND)
    names |= {
        name: m.Var(row)
        for name, row in zip(model.integrals, guess.integrals[:, guess.index(times)], strict=True)
    }
    rates = [1, *stated(*model.rates, *model.integrals.values())]
    for name, rate in zip(["t", *model.state_names, *model.integrals], rates, strict=True):
        m.Equation(shares.get(name, names[name]).dt() == stretch * rate / sizes.get(name, 1))
    last = m.Param(np.eye(len(times))[-1])
    for constraint in limits:
        (excess,) = stated(constraint.excess)
        m.Equation(excess == 0 if constraint.equality else excess <= 0)
    for constraint in model.terminal:
        (excess,) = stated(constraint.excess)
        if constraint.equality:  # fixing a state itself would also zero its derivative
            miss = m.Var()
            m.Equation(miss == excess)
            m.fix_final(miss, 0)
        else:  # 0 <= 0 at each earlier time would leave IPOPT no interior
            m.Equation(last * excess <= 1 - last)
    m.Minimize(last * stated(model.objective)[0])
    return names
