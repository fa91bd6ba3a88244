"""The one statement that every solver reads."""

from __future__ import annotations

import copy
import json
from collections.abc import Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from types import MappingProxyType
from typing import Any

import tomli_w

from transcribe.errors import FieldError, located
from transcribe.statement.builder import Builder
from transcribe.statement.definedness import require_defined_at_start
from transcribe.statement.free_inputs import with_plain_inputs
from transcribe.statement.matrices import with_matrices
from transcribe.statement.model import Model
from transcribe.statement.observed import observed_expressions
from transcribe.statement.overrides import overridden
from transcribe.statement.resolve import resolve
from transcribe.statement.scenarios import with_scenarios
from transcribe.statement.schema import checked_tables
from transcribe.statement.scope import Scope
from transcribe.statement.sets import expanded
from transcribe.text import write_whole


class Problem:
    """An immutable, checked problem. The keyword arguments are the tables of a problem file."""

    __slots__ = ("_core", "_folder", "_model", "_scope", "_source", "_tables")
    _tables: dict[str, Any]
    _core: Mapping[str, Any]  # the same tables in the few forms that a Model is made from
    _source: str  # what messages call this problem
    _folder: Path  # what a relative data path starts from
    _scope: Scope
    _model: Model

    def __init__(self, **tables: Any) -> None:
        _initialise(self, tables, str(tables.get("name") or "problem"), Path.cwd())

    @staticmethod
    def builder(name: str | None = None, description: str | None = None, **time: Any) -> Builder[Problem]:
        """Start a problem in Python. `time` holds `start`, `end` and `origin`."""
        return Builder(Problem, name=name, description=description, time=time)

    @property
    def name(self) -> str:
        return self._tables.get("name") or Path(self._source).stem

    @property
    def description(self) -> str:
        return self._tables.get("description", "")

    @property
    def kind(self) -> str:
        """`fit`, `game`, `control`, or `model` where there is nothing to optimise."""
        kinds = {"fit": "fit", "game": "game", "objective": "control"}
        return next((kind for table, kind in kinds.items() if table in self._tables), "model")

    @property
    def parameters(self) -> Mapping[str, float]:
        """The value of each fixed parameter, and the guess of each free one."""
        meanings = {name: self._scope.meanings[name] for name in self._core.get("parameters", {})}
        fixed = {name: meaning.value for name, meaning in meanings.items() if meaning.is_number}
        return MappingProxyType(fixed | {unknown.name: unknown.guess for unknown in self._model.parameters})

    def with_parameters(self, values: Mapping[str, Any] | None = None, /, **named: Any) -> Problem:
        """A copy with other parameters: a value fixes one, and {guess, min, max} frees it."""
        changes = {**(values or {}), **named}
        return revised(self, self.to_dict() | {"parameters": parameter_table(self, changes)})

    def to_dict(self) -> dict[str, Any]:
        """The tables, as a copy: `Problem(**problem.to_dict())` is the same problem."""
        return copy.deepcopy(self._tables)

    def to_toml(self) -> str:
        return tomli_w.dumps(self._tables)

    def save(self, path: str | Path) -> None:
        """Write the problem file. A fit's data stay where they are, and the file points to them."""
        tables, data = self.to_dict(), data_path(self)
        if data is not None:
            folder = Path(path).resolve().parent
            data = data.relative_to(folder) if data.is_relative_to(folder) else data
            tables["fit"]["data"] = data.as_posix()
        write_whole(Path(path), tomli_w.dumps(tables))

    def __setattr__(self, name: str, value: Any) -> None:
        remedy = "Use with_parameters, or change to_dict() and build anew."
        raise AttributeError(f"A Problem is immutable. {remedy}")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self._tables == other._tables

    def __hash__(self) -> int:
        return hash(frozenset(self._tables["states"]))

    def __reduce__(self) -> tuple[Any, ...]:
        return stated, (self._tables, self._source, self._folder)

    def __repr__(self) -> str:
        sizes = f"{len(self._model.states)} states, {len(self._model.controls)} controls"
        return f"<Problem {self.name!r}: {self.kind}, {sizes}>"


# The package's own access to a problem. These are functions so that the public class stays small.


def _initialise(problem: Problem, tables: Mapping[str, Any], source: str, folder: Path) -> None:
    object.__setattr__(problem, "_source", source)
    with naming(problem):
        checked = with_matrices(checked_tables(tables), folder)
        core = with_scenarios(expanded(checked))
        scope = Scope(core)
        if (plain := with_plain_inputs(core, scope)) is not core:
            core, scope = plain, Scope(plain)
        observed = observed_expressions(core, scope).values()
        read = [each for what in observed for each in (what.expression, what.scatter.spread) if each]
        model = resolve(core, scope, read)
        if "game" in checked and "objective" not in checked:
            raise FieldError("objective", "is missing. A game needs the agent's cost.")
        require_defined_at_start(model)
    parts = {"_tables": checked, "_core": core, "_folder": folder, "_scope": scope, "_model": model}
    for name, value in parts.items():
        object.__setattr__(problem, name, value)


def stated(tables: Mapping[str, Any], source: str, folder: Path) -> Problem:
    problem = object.__new__(Problem)
    _initialise(problem, tables, source, folder)
    return problem


def revised(problem: Problem, tables: Mapping[str, Any]) -> Problem:
    """Another problem from the same file."""
    return stated(tables, problem._source, problem._folder)


def parameter_table(problem: Problem, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Its [parameters] after these changes."""
    tables = problem.to_dict()
    # The core's names would include each scenario's copies.
    known = (expanded(tables) if "scenarios" in tables else problem._core).get("parameters", {})
    return overridden(tables, known, changes, problem._source)


def naming(problem: Problem) -> AbstractContextManager[None]:
    """Put the problem's file in front of any FieldError."""
    return located(problem._source)


def model_of(problem: Problem) -> Model:
    return problem._model


def core_tables(problem: Problem) -> Mapping[str, Any]:
    return problem._core


def scope_of(problem: Problem) -> Scope:
    return problem._scope


def data_path(problem: Problem) -> Path | None:
    name = problem._tables.get("fit", {}).get("data")
    return None if name is None else (problem._folder / Path(name).expanduser()).absolute()


def json_tables(problem: Problem) -> dict[str, Any]:
    """The tables with dates as text, which the schema reads back."""
    return json.loads(json.dumps(problem._tables, default=lambda date: date.isoformat()))
