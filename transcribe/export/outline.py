"""The statement with its names kept, where the Model has folded parameters and inlined definitions."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from graphlib import TopologicalSorter
from typing import Any

import numpy as np

from transcribe.ode.scales import bound_constraints
from transcribe.phases.lowering import Lowering
from transcribe.statement.calculus import affine_in
from transcribe.statement.expression import (
    ZERO,
    Expr,
    compute,
    names_in,
    number,
    replace,
    substitute,
    suffixed,
    symbol,
    walk,
)
from transcribe.statement.model import BEFORE, TIME, Constraint, Kind, Model, Series
from transcribe.statement.parser import AGGREGATES, names_read, parse, parse_relations
from transcribe.statement.priors import penalty
from transcribe.statement.problem import Problem, core_tables, scope_of
from transcribe.statement.scatter import by_column

PLACE = "place#"  # an input: the mesh's own time, where that is scaled
_NONE = "none#"  # a peak or a sample that the model lacks


class Outline:
    """Its expressions fold to the stated model's, and `lowered` puts them in the terms of the phases.

    `everyone` gives a game's population strategies and their delayed values, where these are no inputs.
    """

    def __init__(self, problem: Problem, lowering: Lowering, everyone: Mapping[str, Expr]) -> None:
        self._tables, self._scope, self._stated = core_tables(problem), scope_of(problem), lowering.stated
        self._core = core = lowering.core
        self.integrals: dict[str, Expr] = {}  # each is a further state, by name
        self.peaks: dict[str, Expr] = {}
        self.samples: dict[str, Expr] = {}
        self.delays: dict[str, tuple[Expr, Expr]] = {}  # what is read, and its lag
        self.built_in: set[str] = set()  # names whose values the phases or the tables have absorbed
        self._changes = {
            node: number(float(compute([excess], lowering.policy.parameters)[0] >= 0))
            for node, excess in self._stated.forms.choices.items()
        }
        self.definitions, self._folded = dict(everyone), dict(everyone)
        self._inlined: dict[str, Expr] = {}  # each definition that varies, in terms of no other such
        # What does not vary, in the order of use: first the numbers, then what a solver's choice moves.
        self.constants: dict[str, Expr] = {}
        self.derived: dict[str, Expr] = {}
        self._define(everyone)
        states, controls = self._tables["states"], self._tables.get("controls", {})
        self.initial = {name: self._read(entry["initial"]) for name, entry in states.items()}
        self.rates = {name: self._read(entry["rate"]) for name, entry in states.items()}
        pasts = self.initial | dict.fromkeys(controls, ZERO)
        pasts |= {name: self._read(e["history"]) for name, e in (states | controls).items() if "history" in e}
        linked = {part for event in core.forms.events for part in event.parts}
        self.events = {
            f"events.{name}": {state: self._read(value) for state, value in entry["set"].items()}
            for name, entry in self._tables.get("events", {}).items()
            if f"events.{name}" in linked
        }
        self.objective = self._objective()
        self.path: list[Constraint] = []
        self.terminal = [c for c in self._stated.terminal if c.name.startswith("at(…)")]
        self._constraints()
        self.bounds = {name: self._bounds(f"controls.{name}", name, e) for name, e in controls.items()}
        self.holds = {name: self._read(entry["hold"]) for name, entry in controls.items() if "hold" in entry}
        self.changes: dict[str, Expr] = {}  # the most that a held control may step
        self._rate_limits()
        self._state_bounds()
        self.observed = [(self._observed(series.name), self._spread(series)) for series in core.series]
        end = self._tables.get("time", {}).get("end")
        self.end = self._read(end) if isinstance(end, str) else None
        once = [self.objective, *(constraint.excess for constraint in self.terminal)]
        used = self.reads(once)
        self.rates |= {name: integrand for name, integrand in self.integrals.items() if name in used}
        self.integrals = {name: rate for name, rate in self.rates.items() if name in self.integrals}
        self.samples = {
            name: x for name, x in self.samples.items() if name in used & core.forms.samples.keys()
        }
        self.peaks = {name: x for name, x in self.peaks.items() if name in core.parameter_names}
        self.path += [Constraint("peak(…)", x, symbol(name)) for name, x in self.peaks.items()]
        self.terminal += [
            c for c in core.terminal if c.kind is Kind.ORDER and not _follows_from_bounds(c, core)
        ]
        self.running = [*self.rates.values(), *(constraint.excess for constraint in self.path)]
        self.at_instants = [*once, *self.samples.values(), *itertools.chain(*self.observed)]
        self.at_instants += [new for sets in self.events.values() for new in sets.values()]
        delayed = self.reads(source for source, _ in self.delays.values())
        self.histories = {name: past for name, past in pasts.items() if name in delayed}
        self._drop_cancelled()
        self._find_built_in()

    def folded(self, expression: Expr) -> Expr:
        """With no definition left, as the stated model has it."""
        return _with(expression, self._folded)

    def lowered(self, expression: Expr) -> Expr:
        """Conditions on parameters are decided, delays are named, and a ramp follows the scaled time."""
        ramps = {
            symbol(name): symbol(name) + symbol(f"{name}#slope") * (TIME - symbol(PLACE))
            for name in names_in([expression])
            if f"{name}#slope" in self._core.inputs
        }
        return replace([expression], self._changes | ramps)[0]

    def needed(self, expressions: Iterable[Expr]) -> dict[str, Expr]:
        """The varying definitions that `expressions` use, each after those that it uses."""
        return {
            name: value
            for name, value in self._closure(names_in(map(self.lowered, expressions))).items()
            if name in self._inlined
        }

    def reads(self, expressions: Iterable[Expr]) -> set[str]:
        """The names that they read in a script, also through definitions."""
        names = {name.removesuffix(BEFORE) for name in names_in(map(self.lowered, expressions))}
        return names | names_in(map(self.lowered, self._closure(names).values()))

    def _closure(self, names: set[str]) -> dict[str, Expr]:
        found = {}
        for name, value in reversed(self.definitions.items()):
            if name in names:
                found[name], names = value, names | names_in([self.lowered(value)])
        return dict(reversed(found.items()))

    def _varying(self, expression: Expr) -> set[str]:
        return names_in([expression]).difference(self.constants, self.derived, self._core.parameter_names)

    def _define(self, everyone: Mapping[str, Expr]) -> None:
        entries = self._tables.get("parameters", {}) | self._tables.get("definitions", {})
        texts = {name: entry for name, entry in entries.items() if not isinstance(entry, dict)}
        needs = {name: [n for n in names_read(str(text), name) if n in texts] for name, text in texts.items()}
        lagged = self._scope.timing.lagged
        self._inlined |= {name: symbol(name) if name in lagged else e for name, e in everyone.items()}
        for name in TopologicalSorter(needs).static_order():
            value = self._parsed(texts[name])
            if value.op == "integral":
                self.integrals[name] = value.args[0]
                continue
            self.definitions[name] = value = self._flattened(value)
            self._folded[name] = meant = self.folded(value)
            # A name counts as it is written, even where a zero would cancel it.
            if self._varying(value) or any(node.op == "increment" for node in walk([value])):
                self._inlined[name] = _with(value, self._inlined)
            elif names_in([value]) <= self.constants.keys():
                self.constants[name] = meant if meant.is_number and not np.isfinite(meant.value) else value
            else:
                self.derived[name] = value

    def _symbol(self, name: str) -> Expr:
        return symbol(name) if name in self._scope.meanings else self._scope.read(name, name)

    def _special(self, op: str, *args: Expr) -> Expr:
        """A condition on t is one of the phases' inputs."""
        if op == "delay":
            return self._delayed(*args)
        if op != "if":
            self.built_in |= names_in(args)
            return self._scope.special("export", op, *map(self.folded, args))
        holds, branches = args[0], [_with(branch, self._inlined) for branch in args[1:]]
        guarded = self._scope.special("export", op, holds, *branches)
        plain = guarded is holds * branches[0] + (1 - holds) * branches[1]
        return holds * args[1] + (1 - holds) * args[2] if plain or holds.is_number else guarded

    def _delayed(self, source: Expr, lag: Expr) -> Expr:
        """It is read as a whole where it holds only states and controls, and else name by name."""
        inlined, span, lagged = _with(source, self._inlined), self.folded(lag), self._scope.timing.lagged
        earlier = {n: self._scope.special("export", "delay", symbol(n), span) for n in self._varying(inlined)}
        (shifted,) = substitute([inlined], earlier)
        own = {*self._stated.state_names, *self._stated.control_names}
        if span is ZERO or not earlier.keys() <= own:
            self.built_in |= names_in([lag])
            pairs = [(each, *lagged[each.name]) for each in earlier.values() if each.name in lagged]
            readings = {each: (symbol(name), number(total)) for each, name, total in pairs if name in own}
        else:
            readings = {shifted: (source, lag)} if earlier else {}
        for part in sorted(readings, key=lambda part: part.name):
            name = self._changes.setdefault(part, symbol(f"delayed#{len(self.delays) + 1}")).name
            known = self.delays.setdefault(name, readings[part])[1]
            self.built_in |= set() if known is lag else names_in([known, lag])  # two lags of one value
        return shifted

    def _parsed(self, value: float | str) -> Expr:
        return (
            parse(value, "export", self._symbol, self._special) if isinstance(value, str) else number(value)
        )

    def _read(self, value: float | str) -> Expr:
        return self._flattened(self._parsed(value))

    def _flattened(self, expression: Expr) -> Expr:
        """With a name for each integral, peak and at(…), and x for final(x), since it is read at the end."""
        changes, forms = {}, self._stated.forms
        for node in walk([expression]):
            if node.op == "final":
                changes[node] = node.args[0]
            elif node.op == "integral":
                known = {integrand: name for name, integrand in self.integrals.items()}
                name = known.get(node.args[0], f"integral#_{len(self.integrals) + 1}")
                self.integrals[name], changes[node] = node.args[0], symbol(name)
            elif node.op in ("peak", "at"):
                known_as: dict[tuple[Expr, ...], str] = {(x,): name for name, x in forms.peaks.items()}
                known_as |= {sample: name for name, sample in forms.samples.items()}
                name = known_as.get(tuple(map(self.folded, node.args)), _NONE)
                (self.peaks if node.op == "peak" else self.samples)[name] = node.args[0]
                changes[node] = symbol(name)
                self.built_in |= names_in(node.args[1:])
        return replace([expression], changes)[0]

    def _objective(self) -> Expr:
        """In the user's sense, with a fit's priors."""
        total = sum(map(self._read, self._tables.get("objective", {}).values()), ZERO)
        for parameter in self._core.parameters:
            if parameter.prior:
                prior = self._tables["parameters"][parameter.name]["prior"]
                centre, sd = self._read(prior.get("mean", prior.get("median"))), self._read(prior["sd"])
                total += penalty(symbol(parameter.name), centre, sd, parameter.prior.log)
        return total

    def _constraints(self) -> None:
        for name, text in self._tables.get("constraints", {}).items():
            field = f"constraints.{name}"
            stated = parse_relations(text, field, self._symbol, self._special)
            meant = self._scope.relations(text, field)
            for k, (left, relation, right) in enumerate(stated):
                low, high = map(self._flattened, (right, left) if relation == ">=" else (left, right))
                constraint, sides = Constraint(field, low, high, relation == "=="), meant[k][::2]
                once = any(n.op in AGGREGATES for n in walk(sides)) or not any(map(self._varying, sides))
                if not self.lowered(self.folded(constraint.excess)).is_number:
                    (self.terminal if once else self.path).append(constraint)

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

    def _rate_limits(self) -> None:
        """Without a hold, the lowering has made the control a state."""
        for name, entry in self._tables.get("controls", {}).items():
            if "levels" in entry:  # the schedule is fixed, and bounds beside it would make IPOPT degenerate
                self.bounds[name] = number(-np.inf), number(np.inf)
            elif "max_change" in entry and "hold" in entry:
                self.changes[name] = self._read(entry["max_change"])
            elif "max_change" in entry:
                most = self._read(entry["max_change"])
                self.initial[name], self.rates[name] = symbol(f"{name}#first"), symbol(f"{name}#change")
                self.bounds[f"{name}#change"] = -most, most
                self._impose(f"controls.{name}", name, self.bounds.pop(name))

    def _state_bounds(self) -> None:
        for name, entry in self._tables["states"].items():
            self._impose(f"states.{name}", name, self._bounds(f"states.{name}", name, entry))

    def _impose(self, field: str, name: str, bounds: Sequence[Expr]) -> None:
        # A bound that the equations imply would only make a coarse mesh infeasible.
        imposed = {constraint.name for constraint in bound_constraints(self._core, implied=False)}
        for key, bound in zip(("min", "max"), bounds, strict=True):
            if f"states.{name}.{key}" in imposed:
                self.path.append(_bound(field, name, key, bound))

    def _observed(self, name: str) -> Expr:
        fit = self._tables["fit"]
        return self._at_observations(fit["observe"][name], name in fit.get("increments", ()))

    def _spread(self, series: Series) -> Expr:
        stated = by_column(self._tables["fit"], series.noise.spread_key or "").get(series.name)
        return self._at_observations(stated, False) if isinstance(stated, str) else series.spread

    def _at_observations(self, text: float | str, differenced: bool) -> Expr:
        """Lowered, and with varying definitions inlined, since an increment needs them at two times."""
        expression = self.lowered(_with(self._parsed(text), self._inlined))

        def change(level: Expr) -> Expr:
            return level - suffixed([level], BEFORE, names_in([level]) - self._varying(level))[0]

        increments = [node for node in walk([expression]) if node.op == "increment"]
        (expression,) = replace([expression], {node: change(node.args[0]) for node in increments})
        return change(expression) if differenced else expression

    def _drop_cancelled(self) -> None:
        """The phases know nothing of a form that a zero has cancelled, so that zero is built in."""
        core, timing, stated = self._core, self._scope.timing, self._stated.forms
        forms = {_NONE, *timing.switches, *timing.lagged, *stated.peaks, *stated.samples}
        cancelled = forms.difference(core.inputs, core.parameter_names, self.definitions)
        for expression in (*self.running, *self.at_instants) if cancelled else ():
            read = self.reads([expression])
            self.built_in |= read if read & cancelled else set()
        self._changes = {symbol(name): ZERO for name in cancelled} | self._changes

    def _find_built_in(self) -> None:
        fields = {
            "inputs": ("times", "values"),
            "events": ("at", "every"),
            "parameters": ("min", "max"),
            "time": ("min", "max"),
            "controls": ("levels",),
        }
        texts = [self._tables.get("time", {}).get("start")]
        for table, keys in fields.items():
            entries = [entry for entry in self._tables.get(table, {}).values() if isinstance(entry, dict)]
            texts += [each for entry in entries for key in keys for each in np.ravel(entry.get(key, []))]
        instant = self.reads(self.at_instants)  # such a delay needs an edge one lag earlier
        self.built_in |= names_in(lag for name, (_, lag) in self.delays.items() if name in instant)
        self.built_in.update(*(names_read(text, "export") for text in texts if isinstance(text, str)))
        self.built_in = self._closure(self.built_in).keys() & self.constants.keys()


def _with(expression: Expr, meanings: Mapping[str, Expr]) -> Expr:
    return substitute([expression], {n: meanings[n] for n in names_in([expression]) & meanings.keys()})[0]


def _follows_from_bounds(constraint: Constraint, model: Model) -> bool:
    ranges = {p.name: [p.lower, p.upper] for p in model.parameters if p.name in names_in([constraint.excess])}
    straight = len(ranges) == 1 and all(affine_in([constraint.excess], [*ranges]))
    return straight and bool(np.all(compute([constraint.excess], ranges) <= 0))


def _bound(field: str, name: str, key: str, bound: Expr) -> Constraint:
    return Constraint(f"{field}.{key}", *((bound, symbol(name)) if key == "min" else (symbol(name), bound)))
