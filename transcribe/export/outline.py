"""The statement with its names kept, where the Model has folded parameters and inlined definitions."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from transcribe.ode.scales import bound_constraints
from transcribe.statement.expression import ZERO, Expr, names_in, number, replace, substitute, symbol, walk
from transcribe.statement.model import BEFORE, Constraint, Model, Series
from transcribe.statement.parser import parse, parse_relations
from transcribe.statement.priors import penalty
from transcribe.statement.problem import Problem, core_tables, scope_of
from transcribe.statement.scatter import by_column


class Outline:
    """`everyone` gives a game's population strategies, where they are expressions and not inputs."""

    def __init__(self, problem: Problem, model: Model, everyone: Mapping[str, Expr]) -> None:
        self._tables, self._scope = core_tables(problem), scope_of(problem)
        self.integrals: dict[str, Expr] = {}  # each is a further state, by name
        self._taken = {*self._scope.meanings}
        self.definitions = self._definitions(everyone)
        self._needs = {
            name: sorted(names_in([value]) & self.definitions.keys())
            for name, value in self.definitions.items()
        }
        self._folded: dict[str, Expr] = {}
        for name in self._ordered(self.definitions):
            (self._folded[name],) = self.folded([self.definitions[name]])
        # What does not vary, in the order of the file: first the numbers, then what a solver's choice moves.
        self.constants = self._resting_on(set())
        self.derived = {
            name: value
            for name, value in self._resting_on({*model.parameter_names}).items()
            if name not in self.constants
        }
        states, controls = self._tables["states"], self._tables.get("controls", {})
        self.initial = {name: self._read(entry["initial"]) for name, entry in states.items()}
        self.rates = {name: self._read(entry["rate"]) for name, entry in states.items()}
        self.objective = self._objective(model)
        self.path: list[Constraint] = []
        self.terminal: list[Constraint] = []
        self._constraints(model)
        self.bounds = {
            name: self._bounds(f"controls.{name}", name, entry) for name, entry in controls.items()
        }
        self._state_bounds(model)
        self.holds = {name: self._read(entry["hold"]) for name, entry in controls.items() if "hold" in entry}
        self.observed = {series.name: self._observed(series.name, model) for series in model.series}
        self.spreads = {series.name: self._spread(series, model) for series in model.series}
        end = self._tables.get("time", {}).get("end")
        self.end = self._read(end) if isinstance(end, str) else None
        once = [self.objective, *(constraint.excess for constraint in self.terminal)]
        used = names_in([*once, *self.needed(once).values()])
        self.integrals = {name: integrand for name, integrand in self.integrals.items() if name in used}

    def folded(self, expressions: Sequence[Expr]) -> list[Expr]:
        return substitute(
            expressions, {n: self._folded[n] for n in names_in(expressions) & self._folded.keys()}
        )

    def needed(self, expressions: Iterable[Expr]) -> dict[str, Expr]:
        """The varying definitions that `expressions` use, each after those that it uses."""
        static = self.constants.keys() | self.derived.keys()
        return {
            name: self.definitions[name]
            for name in self._ordered(sorted(names_in(expressions)))
            if name not in static
        }

    def _ordered(self, names: Iterable[str]) -> list[str]:
        needs, done = self._needs, dict[str, None]()
        stack = [name for name in names if name in needs][::-1]
        while stack:
            if waiting := [name for name in needs[stack[-1]] if name not in done]:
                stack += waiting
            else:
                done[stack.pop()] = None
        return list(done)

    def _resting_on(self, free: set[str]) -> dict[str, Expr]:
        """The definitions that depend on nothing else as written, even where a zero would cancel it."""
        found: dict[str, Expr] = {}
        for name in self._ordered(self.definitions):
            value, folded = self.definitions[name], self._folded[name]
            if names_in([value]) <= free | found.keys() and all(n.op != "increment" for n in walk([value])):
                found[name] = folded if folded.is_number and not np.isfinite(folded.value) else value
        return found

    def _symbol(self, name: str) -> Expr:
        return symbol(name) if name in self._scope.meanings else self._scope.read(name, name)

    def _special(self, op: str, *args: Expr) -> Expr:
        """A condition at a fixed time is one of the model's inputs."""
        folded = substitute(
            args, {n: self._scope.meanings[n] for n in names_in(args) & self._scope.meanings.keys()}
        )
        return self._scope.special("export", op, *([folded[0], *args[1:]] if op == "if" else folded))

    def _parsed(self, value: float | str) -> Expr:
        return (
            parse(value, "export", self._symbol, self._special) if isinstance(value, str) else number(value)
        )

    def _read(self, value: float | str) -> Expr:
        return self._flattened(self._parsed(value))

    def _flattened(self, expression: Expr) -> Expr:
        """With a name for each integral(…), and x for final(x), since it is read at the end."""
        changes = {}
        for node in walk([expression]):
            if node.op == "final":
                changes[node] = node.args[0]
            elif node.op == "integral":
                known = {integrand: name for name, integrand in self.integrals.items()}
                name = known.get(node.args[0]) or self._fresh()
                self.integrals[name], changes[node] = node.args[0], symbol(name)
        return replace([expression], changes)[0]

    def _fresh(self) -> str:
        names = (f"integral_{k}" for k in range(1, len(self._taken) + 2))
        name = next(name for name in names if name not in self._taken)
        self._taken.add(name)
        return name

    def _definitions(self, everyone: Mapping[str, Expr]) -> dict[str, Expr]:
        entries = self._tables.get("parameters", {}) | self._tables.get("definitions", {})
        parsed = {name: self._parsed(entry) for name, entry in entries.items() if not isinstance(entry, dict)}
        self.integrals = {name: value.args[0] for name, value in parsed.items() if value.op == "integral"}
        rest = {name: value for name, value in parsed.items() if value.op != "integral"}
        return {name: self._flattened(value) for name, value in rest.items()} | dict(everyone)

    def _objective(self, model: Model) -> Expr:
        """In the user's sense, with a fit's priors."""
        total = sum(map(self._read, self._tables.get("objective", {}).values()), ZERO)
        for parameter in model.parameters:
            if parameter.prior:
                prior = self._tables["parameters"][parameter.name]["prior"]
                centre, sd = self._read(prior.get("mean", prior.get("median"))), self._read(prior["sd"])
                total += penalty(symbol(parameter.name), centre, sd, parameter.prior.log)
        return total

    def _constraints(self, model: Model) -> None:
        for name, text in self._tables.get("constraints", {}).items():
            field = f"constraints.{name}"
            meant = self._scope.relations(text, field)
            for (left, relation, right), (one, _, other) in zip(
                parse_relations(text, field, self._symbol, self._special), meant, strict=True
            ):
                left, right = (
                    self._flattened(side) for side in ((right, left) if relation == ">=" else (left, right))
                )
                once = names_in([one, other]) <= {*model.parameter_names} or any(
                    node.op in ("integral", "final") for node in walk([one, other])
                )
                if not self.folded([left - right])[0].is_number:
                    (self.terminal if once else self.path).append(
                        Constraint(field, left, right, relation == "==")
                    )

    def _bounds(self, field: str, name: str, entry: Mapping[str, Any]) -> tuple[Expr, Expr]:
        """The constant bounds. One that varies joins the path constraints."""
        bounds = {"min": number(-np.inf), "max": number(np.inf)}
        for key in [key for key in bounds if key in entry]:
            bound = self._read(entry[key])
            if names_in([bound]) <= self.constants.keys():
                bounds[key] = bound
            else:
                self.path.append(_bound(field, name, key, bound))
        return bounds["min"], bounds["max"]

    def _state_bounds(self, model: Model) -> None:
        # A bound that the equations imply would only make a coarse mesh infeasible.
        imposed = {constraint.name for constraint in bound_constraints(model, implied=False)}
        for name, entry in self._tables["states"].items():
            field = f"states.{name}"
            for key, bound in zip(("min", "max"), self._bounds(field, name, entry), strict=True):
                if f"{field}.{key}" in imposed and names_in([bound]) <= self.constants.keys():
                    self.path.append(_bound(field, name, key, bound))

    def _observed(self, name: str, model: Model) -> Expr:
        fit = self._tables["fit"]
        return self._at_observations(fit["observe"][name], name in fit.get("increments", ()), model)

    def _spread(self, series: Series, model: Model) -> Expr:
        stated = by_column(self._tables["fit"], series.noise.spread_key or "").get(series.name)
        return self._at_observations(stated, False, model) if isinstance(stated, str) else series.spread

    def _at_observations(self, text: float | str, differenced: bool, model: Model) -> Expr:
        """With varying definitions inlined, since an increment needs them at two times."""
        expression = self._parsed(text)
        for definition, value in reversed(self.needed([expression]).items()):
            (expression,) = substitute([expression], {definition: value})
        then = {other: symbol(other + BEFORE) for other in ("t", *model.state_names, *model.inputs)}

        def change(level: Expr) -> Expr:
            return level - substitute([level], then)[0]

        increments = [node for node in walk([expression]) if node.op == "increment"]
        (expression,) = replace([expression], {node: change(node.args[0]) for node in increments})
        return change(expression) if differenced else expression


def _bound(field: str, name: str, key: str, bound: Expr) -> Constraint:
    return Constraint(f"{field}.{key}", *((bound, symbol(name)) if key == "min" else (symbol(name), bound)))
