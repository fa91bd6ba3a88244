"""A suite file, checked and spelt out as cases: problems × back ends × schemes × meshes."""

import itertools
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from transcribe.benchmark.plugins import Plugin, find_plugin
from transcribe.errors import InputError, quoted, suggest
from transcribe.jobs.solves import Request
from transcribe.methods.backends import BACKENDS
from transcribe.methods.collocation.schemes import has_degree
from transcribe.options import Options
from transcribe.records.identity import Identity
from transcribe.runs.compare import REFERENCE
from transcribe.statement.files import built_in_names, load, read_toml
from transcribe.statement.problem import Problem

MAX_RUNS = 10_000
DEFAULT = Path(__file__).with_name("default.toml")
DYNAMIC = "gekko-dynamic"  # it has a scheme of its own, and never refines its mesh
_USUAL = {"repeats": 1, "time_limit": 300}
# A group's lists, and the option that each of them sets.
_AXES = {
    "schemes": "scheme",
    "degrees": "degree",
    "intervals": "intervals",
    "tols": "tol",
    "methods": "method",
}
_ELSEWHERE = (*_AXES.values(), "backend", "mode", "time_limit", "verbose")
_OTHER_OPTIONS = [field.name for field in fields(Options) if field.name not in _ELSEWHERE]


@dataclass(frozen=True, eq=False)
class Case:
    problem: str  # its label, which no other problem of the suite has
    backend: str
    request: Request
    plugin: Plugin | None
    repeats: int

    @property
    def scheme(self) -> str | None:
        """None where no scheme of ours is at work."""
        return None if self.plugin or self.backend in (REFERENCE, DYNAMIC) else self.request.options.scheme

    @property
    def family(self) -> str:
        """The solver, with every option but the mesh and the tolerance: one line of a diagram."""
        options, usual = self.request.options, Options()
        words = [self.backend, options.method]
        if options.scheme != usual.scheme or (self.scheme and (options.intervals or options.degree)):
            words.append(options.scheme)
        words.append(f"degree {options.degree}" if options.degree else None)
        usual = replace(usual, starts=1) if self.request.problem.kind == "fit" else usual
        changed = [name for name in _OTHER_OPTIONS if getattr(options, name) != getattr(usual, name)]
        return " ".join(map(str, filter(None, words + [f"{n}={getattr(options, n)}" for n in changed])))

    @property
    def solver(self) -> str:
        options = self.request.options
        mesh = f", {options.intervals} intervals" if options.intervals else ""
        return self.family + mesh + (f", tol {options.tol:g}" if options.tol != Options.tol else "")


@dataclass(frozen=True, eq=False)
class Suite:
    name: str
    description: str
    cases: list[Case]

    def identity(self) -> Identity:
        cases = [
            {
                "problem": case.problem,
                "solver": case.solver,
                "repeats": case.repeats,
                "plugin": (p := case.plugin) and (p.name, p.target, p.version, p.folder),
            }
            for case in self.cases
        ]
        return Identity("bench", [case.request.question for case in self.cases], {"cases": cases})


@contextmanager
def _at(field: object) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{field}: {error}") from None


def _table(value: Any, keys: Mapping[str, Any]) -> dict[str, Any]:
    """`keys` gives each key's type, as `isinstance` takes it."""
    if not isinstance(value, dict):
        raise InputError(f"must be a table with the keys {', '.join(keys)}, not {quoted(value)}.")
    for key, entry in value.items():
        if key not in keys:
            raise InputError(f"{str(key)[:100]}: unknown key. {suggest(str(key), keys)}")
        if not isinstance(entry, keys[key]):
            wanted = "a table, as in { name = 1 }" if keys[key] is dict else "text in quotes"
            raise InputError(f"{key}: must be {wanted}, not {quoted(entry)}.")
    return value


def _listed(table: Mapping[str, Any], key: str, default: Any = None) -> list[Any]:
    value = table.get(key, default)
    listed = list(value) if isinstance(value, list | tuple | range) else [value]
    if not listed:
        raise InputError(f"{key}: is empty. List something there.")
    return listed


def _budget(table: Mapping[str, Any], usual: Mapping[str, Any]) -> dict[str, Any]:
    repeats, limit = (table.get(key, usual[key]) for key in _USUAL)
    if type(repeats) is not int or repeats < 1:
        raise InputError(f"repeats: must be a whole number from 1, not {quoted(repeats)}.")
    return {"repeats": repeats, "time_limit": Options(time_limit=limit).time_limit}


def read_suite(path: str | Path = DEFAULT) -> Suite:
    path = Path(path)
    return suite_of(read_toml(path), path)


def suite_of(document: Any, path: Path) -> Suite:
    """`path` names the suite in messages, and its other paths start from the folder of that one."""
    folder = path.absolute().parent
    cases: dict[tuple[str, str], Case] = {}
    with _at(path):
        _table(document, {"name": str, "description": str} | dict.fromkeys(("group", *_USUAL), object))
        if "group" not in document:
            raise InputError('group: is missing. Add [[group]], with problems = ["vaccination"] under it.')
        usual, asked = _budget(document, _USUAL), 0
        problems: dict[str, Request] = {}
        for number, group in enumerate(_listed(document, "group"), 1):
            with _at(f"group {number}"):
                _table(
                    group,
                    dict.fromkeys(("problems", "backends", *_AXES, *_USUAL), object) | {"options": dict},
                )
                budget = _budget(group, usual)
                asked += budget["repeats"] * math.prod(
                    len(_listed(group, k)) for k in ("problems", "backends", *_AXES)
                )
                if asked > MAX_RUNS:
                    raise InputError(
                        f"brings the suite to {asked} runs, over the limit of {MAX_RUNS}. Split it."
                    )
                for case in _cases(group, budget, folder, problems):
                    same = cases.get((case.problem, case.solver), case)
                    cases[case.problem, case.solver] = max(same, case, key=lambda entry: entry.repeats)
    order = {label: rank for rank, label in enumerate(problems)}
    ordered = sorted(
        cases.values(), key=lambda case: (order[case.problem], bool(case.request.options.intervals))
    )
    return Suite(document.get("name") or path.stem, document.get("description", ""), ordered)


def _cases(
    group: Mapping[str, Any], budget: Mapping[str, Any], folder: Path, known: dict[str, Request]
) -> Iterator[Case]:
    if "problems" not in group:
        raise InputError('problems: is missing. Add it, as in problems = ["vaccination"].')
    with _at("problems"):
        problems = [_problem(entry, folder, known) for entry in _listed(group, "problems")]
    with _at("options"):
        others = _table(group.get("options", {}), dict.fromkeys(_OTHER_OPTIONS, object))
    for backend in map(str, _listed(group, "backends", Options.backend)):
        with _at("backends"):
            plugin = None if backend in BACKENDS else find_plugin(backend, folder)
        for values in itertools.product(*(_listed(group, key) for key in _AXES)):
            given = dict(zip(_AXES.values(), values, strict=True))
            for name, value in given.items():
                Options(**{name: value})  # even where it does not apply, a wrong value is refused
            if not plugin and backend != REFERENCE:
                given["method"] = None
            if backend in (REFERENCE, DYNAMIC):
                given["scheme"] = None
            if backend == REFERENCE or not has_degree(given["scheme"]):
                given["degree"] = None
            options = Options(**given, **others, time_limit=budget["time_limit"])
            for label, request in problems:
                # A plugin's request is checked as the adjoint solver's is, which may have any option.
                chosen = replace(options, mode=request.options.mode, backend=REFERENCE if plugin else backend)
                if request.problem.kind == "fit" and chosen.starts is None:  # screened starts compare nothing
                    chosen = replace(chosen, starts=1)
                yield Case(label, backend, replace(request, options=chosen), plugin, budget["repeats"])


def _problem(entry: Any, folder: Path, known: dict[str, Request]) -> tuple[str, Request]:
    keys = {"problem": str | Path | Problem, "name": str, "mode": str, "set": dict}
    entry = _table({"problem": entry} if isinstance(entry, str | Path | Problem) else entry, keys)
    if "problem" not in entry:
        raise InputError('problem: is missing. Write { problem = "mfg", mode = "social" }.')
    source, changes = entry["problem"], entry.get("set", {})
    named = isinstance(source, str) and (
        source in built_in_names()
        or (source.replace("-", "").isalnum() and not (folder / source[:200]).exists())
    )
    stated = source if isinstance(source, Problem) else load(source if named else folder / source)
    problem = stated.with_parameters(changes)
    request = Request.checked(problem, Options(mode=entry.get("mode")))
    notes = [entry.get("mode"), *(f"{name} = {value}" for name, value in changes.items())]
    notes = [] if "name" in entry else notes
    if request.data and request.data["synthetic"]:
        notes.append("synthetic data")
    label = (entry.get("name") or problem.name) + (
        f" ({', '.join(filter(None, notes))})" if any(notes) else ""
    )
    if known.setdefault(label, request).question.digest != request.question.digest:
        raise InputError(
            f'two different problems are called {quoted(label)}. Write {{ problem = "…", name = "…" }}.'
        )
    return label, request
