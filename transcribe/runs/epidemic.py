"""An epidemic's figures, derived from the equations and from which states are declared infected."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from transcribe.ode.flows import expanded
from transcribe.ode.integration import integrate
from transcribe.ode.landmarks import peaks, settles_under, sharpened
from transcribe.ode.peaks import Peak
from transcribe.ode.run import Run
from transcribe.records.sampling import sample_times
from transcribe.statement.calculus import gradient
from transcribe.statement.expression import ZERO, Expr, compute, names_in, symbol
from transcribe.statement.model import Model
from transcribe.statement.names import reachable
from transcribe.statement.policy import Policy

QUIET_SHARE = 0.01
_INFECTIONS = "infections#"


@dataclass(frozen=True)
class Course:
    """Shares are of the initial population. What the statement does not determine is None."""

    peaks: Mapping[str, Peak]  # each state's largest value
    r0: float | None = None
    growth_rate: float | None = None
    disease_free_state: Mapping[str, float] | None = None
    population: float | None = None
    final_size: float | None = None  # the share ever infected
    infected_peaks: tuple[Peak, ...] = ()  # of the infected share
    quiet_from: float | None = None  # the time from which that share stays under QUIET_SHARE


def _agent_states(model: Model) -> set[str]:
    """In a game, the states that one agent's own choice moves. They are no part of the population."""
    needs = {state.name: names_in([state.rate]) for state in model.states}
    chosen = (*model.state_names, *model.control_names)
    users = {name: {state for state in needs if name in needs[state]} for name in chosen}
    return reachable(model.population.values(), users)


class Epidemic:
    """`stated` is the model as written, and `model` the one to run, where a game makes them differ."""

    def __init__(self, stated: Model, model: Model, policy: Policy) -> None:
        own = _agent_states(stated)
        states = [state for state in model.states if state.name not in own]
        rows = expanded([state.rate for state in states], set(model.state_names))
        terms = {state.name: row for state, row in zip(states, rows, strict=True)}
        given = policy.values(model, sample_times(model, policy))
        self.policy, self.infected = policy, [state.name for state in states if state.infected]
        starts = compute([state.initial for state in model.states], policy.parameters)
        self._initial = dict(zip(model.state_names, starts.tolist(), strict=True))

        # The susceptible lose a flow that the infected gain, and such a flow is a new infection.
        arriving = {flow for name in self.infected for flow in terms[name]}
        drawn = {name: [flow for flow in row if flow.draws_on(name)] for name, row in terms.items()}
        self.susceptible: list[str] = []
        for name in (name for name in terms if name not in self.infected):
            factors = [terms[name][flow] for flow in drawn[name] if flow in arriving]
            self.susceptible += [name] * any(compute([factor], given).max() <= 0 for factor in factors)
        contagion = {flow for name in self.susceptible for flow in drawn[name]}
        self.new_infections = [
            sum((c * flow.expression for flow, c in terms[name].items() if flow in contagion), ZERO)
            for name in self.infected
        ]
        # The population is every state that exchanges a flow with these, at any remove.
        takers = {name: {other for other in terms if terms[other].keys() & drawn[name]} for name in terms}
        links = {name: takers[name] | {other for other in terms if name in takers[other]} for name in terms}
        members = reachable(self.infected, links)
        size = sum(value for name, value in self._initial.items() if name in members)
        self.population = size if self.susceptible and size > 0 else None
        infections = sum(self.new_infections, ZERO)
        self.model = replace(model, integrals={**model.integrals, _INFECTIONS: infections})

    @property
    def share(self) -> Expr | None:
        """The infected share of the population."""
        return None if self.population is None else sum(map(symbol, self.infected), ZERO) / self.population

    def followed(self) -> Run:
        """The adaptive run, with the rows that `course` needs."""
        run, share = integrate(self.model, self.policy, sample_times(self.model, self.policy)), self.share
        states = [symbol(name) for name in self.model.state_names]
        if share is None:
            return sharpened(run, states)
        return sharpened(run, [*states, share], [(share, QUIET_SHARE)])

    def ever_infected(self, final: Mapping[str, Any]) -> float | None:
        """The share, from the end of a run of `self.model`."""
        forms = self.model.forms
        # Who is infected by a jump, or after a lag, does not show as a flow from the susceptible.
        hidden = forms.delayed or any(event.sets.keys() & self.infected for event in forms.events)
        if hidden or self.population is None:
            return None
        ever = sum(self._initial[name] for name in self.infected) + final[_INFECTIONS]
        return float(ever / self.population)

    def course(self, run: Run) -> Course:
        """The figures of a run of `self.model`."""
        names, share = self.model.state_names, self.share
        tops = [max(found, key=lambda peak: peak.value) for found in peaks(run, [*map(symbol, names)])]
        course = Course(dict(zip(names, tops, strict=True)), population=self.population)
        # The next-generation matrix is for ordinary equations.
        if self.infected and not self.model.forms.delayed:
            course = self._with_threshold(course)
        if share is None:
            return course
        size, waves = self.ever_infected(run.final()), tuple(peaks(run, [share])[0])
        quiet = settles_under(run, share, QUIET_SHARE)
        return replace(course, final_size=size, infected_peaks=waves, quiet_from=quiet)

    def _with_threshold(self, course: Course) -> Course:
        """R0 by the next-generation matrix F V⁻¹, and the growth rate from F − V."""
        values = self._disease_free()
        rates = [state.rate for state in self.model.states if state.name in self.infected]
        whole, births = (_jacobian(rows, self.infected, values) for rows in (rates, self.new_infections))
        if not (np.isfinite(whole).all() and np.isfinite(births).all()):
            return course
        # Where the infected never leave, one case infects without end.
        if self.susceptible and np.linalg.eigvals(whole - births).real.max() < 0:
            generation = np.linalg.solve(births - whole, births)
            course = replace(course, r0=float(np.abs(np.linalg.eigvals(generation)).max()))
        free = {name: float(values[name]) for name in self.susceptible}
        growth = float(np.linalg.eigvals(whole).real.max())
        return replace(course, growth_rate=growth, disease_free_state=free)

    def _disease_free(self) -> dict[str, Any]:
        """The start with the infected counted as susceptible, then left to settle under the first controls.

        Where it does not settle, or no one is then left to infect, it is that start itself.
        """
        model, initial = self.model, self._initial
        start = self.policy.values(model, model.start) | initial | dict.fromkeys(self.infected, 0.0)
        pool, cases = (sum(initial[name] for name in names) for names in (self.susceptible, self.infected))
        start |= {name: initial[name] * (1 + cases / pool) for name in self.susceptible if pool > 0}
        seen = reachable(self.infected, {state.name: names_in([state.rate]) for state in model.states})
        moving = [state for state in model.states if state.name in seen and state.name not in self.infected]
        names, rates, values = [state.name for state in moving], [state.rate for state in moving], dict(start)
        # Long implicit Euler steps, since Newton's method alone would not keep a closed population's total.
        inertia = np.eye(len(names)) / (1e4 * (self.policy.end - model.start))
        for _ in range(100 if moving else 0):
            try:
                change = np.linalg.solve(inertia - _jacobian(rates, names, values), compute(rates, values))
            except np.linalg.LinAlgError:
                break
            values |= {name: values[name] + step for name, step in zip(names, change, strict=True)}
            if np.abs(change).max() <= 1e-12 * max(abs(start[name]) for name in names):
                return values if sum(values[name] for name in self.susceptible) > 1e-6 * pool else start
        return start


def _jacobian(rows: list[Expr], names: list[str], values: Mapping[str, Any]) -> np.ndarray:
    return compute([slope for row in rows for slope in gradient(row, names)], values).reshape(len(rows), -1)
