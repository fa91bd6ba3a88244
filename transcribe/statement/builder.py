"""State a problem in Python, one named symbol at a time."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Generic, TypeVar

from transcribe.errors import InputError, suggest
from transcribe.statement.members import Sets, sets_named
from transcribe.statement.parser import CALLS
from transcribe.statement.schema import checked_sets
from transcribe.statement.terms import Term, call, term

Built = TypeVar("Built")
Value = Term | float | str
Values = Sequence[Value]


class Builder(Generic[Built]):
    """Collects the tables of a problem file. Keyword arguments are that file's keys.

    Every function of the expression language is a method: `b.exp(x)`, `b.integral(x)`, `b.final(x)`.
    """

    t = Term("t")

    def __init__(self, make: Callable[..., Built], **tables: Any) -> None:
        self._make, self._tables = make, tables

    def __getattr__(self, name: str) -> Callable[..., Term]:
        if name not in CALLS:
            known = [*CALLS, *(method for method in dir(Builder) if not method.startswith("_"))]
            raise AttributeError(f"A builder has no '{name}'. {suggest(name, known)}")
        return partial(call, name)

    def _add(self, table: str, name: str, entry: Any) -> Term:
        entries = self._tables.setdefault(table, {})
        if name in entries:
            raise InputError(f"{table}.{name}: is stated twice. Choose another name.")
        entries[name] = entry
        return Term(name.partition("[")[0].strip())

    def parameter(self, name: str, value: Any = None, **free: Any) -> Term:
        """A fixed value, list or file; or `guess`, `min`, `max` and `prior` for the solver to choose one."""
        if value is not None and free:
            raise InputError(f"parameters.{name}: give a value, or guess, min and max, but not both.")
        return self._add("parameters", name, free if value is None else value)

    def input(self, name: str, **table: Any) -> Term:
        return self._add("inputs", name, table)

    def define(self, name: str, expression: Value) -> Term:
        return self._add("definitions", name, expression)

    def state(self, name: str, initial: Value | Values, **keys: Any) -> Term:
        return self._add("states", name, {"initial": initial, **keys})

    def rate(self, state: Term | str, expression: Value) -> None:
        """For S or S["a"], that of every member; for S["old"], that of one."""
        states = self._tables.get("states", {})
        name = str(state)
        if name not in states:
            stem = name.partition("[")[0]
            keys = [key for key in states if key.partition("[")[0].strip() == stem]
            if not keys:
                raise InputError(f"rate: '{state}' is not a state. {suggest(name, states)}")
            members = Sets(checked_sets(self._tables.get("sets", {}))).places.values()
            indices = sets_named(name)
            one_member = indices and all(any(index in each for each in members) for index in indices)
            name = name if one_member else keys[0]
        states.setdefault(name, {})["rate"] = expression

    def control(self, name: str, **keys: Any) -> Term:
        return self._add("controls", name, keys)

    def population(self, name: str, control: Term | str) -> Term:
        """What everyone else does where the agent does `control`. It makes the problem a game."""
        self._tables.setdefault("game", {"population": {}})["population"][name] = control
        return Term(name)

    def set(self, name: str, members: Sequence[str] | int) -> str:
        """Entries are then named as in "S[a in age]", and read as in S["a"]."""
        self._add("sets", name, members)
        return name

    def sum(self, expression: Value, **over: str) -> Term:
        """b.sum(S["a"], a="age")"""
        loops = "".join(f" for {index} in {name}" for index, name in over.items())
        return Term(f"sum({term(expression)}{loops})")

    def where(self, condition: Term | str, then: Value, otherwise: Value) -> Term:
        """Conditions are joined by & and |."""
        return Term(f"(({term(then)}) if {condition} else ({term(otherwise)}))")

    def event(self, name: str, at: Any, set: Mapping[Any, Value], every: Value | None = None) -> None:
        sets = {str(state): new for state, new in set.items()}
        self._add("events", name, {"at": at, "set": sets, "every": every})

    def scenarios(self, values: Mapping[str, Values] | None = None, /, **named: Values) -> None:
        """A list for each parameter that varies, and perhaps `weights`."""
        self._tables["scenarios"] = {**(values or {}), **named}

    def constraint(self, name: str, relation: Term | str) -> None:
        self._add("constraints", name, relation)

    def minimize(self, expression: Value) -> None:
        self._tables["objective"] = {"minimize": expression}

    def maximize(self, expression: Value) -> None:
        self._tables["objective"] = {"maximize": expression}

    def fit(self, **keys: Any) -> None:
        self._tables["fit"] = keys

    def build(self) -> Built:
        """The checked, immutable problem."""
        return self._make(**self._tables)
