"""A suite file, checked and spelt out as cases: problems × back ends × solvers × schemes × meshes."""

import hashlib
import itertools
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from transcribe.benchmark.cases import AXES, DYNAMIC, OTHER_OPTIONS, Case, NlpSolver, Suite
from transcribe.benchmark.entries import Entry, enter
from transcribe.benchmark.fields import at, listed, names, table_with
from transcribe.benchmark.plugins import Plugin, find_plugin
from transcribe.errors import InputError, quoted, suggest
from transcribe.methods.backends import BACKENDS, RUNS_PROGRAMS, SOLVERS_OF, can_run
from transcribe.methods.collocation.schemes import has_degree
from transcribe.nlp.ampl_program import find_program
from transcribe.options import IPOPT, SOLVERS, Options
from transcribe.runs.reference import REFERENCE
from transcribe.statement.files import read_toml

MAX_RUNS = 10_000
DEFAULT = Path(__file__).with_name("default.toml")
_BUILT_IN = {"collection": DEFAULT.with_name("collection.toml")}
_USUAL = {"repeats": 1, "time_limit": 300}
_LISTS = ("problems", "backends", "solvers", *AXES)
_GROUP_KEYS = dict.fromkeys((*_LISTS, *_USUAL), object) | {"options": dict, "solver_options": dict}


@dataclass(frozen=True)
class Selection:
    """What a command changes of its suite. An empty list changes nothing."""

    backends: Sequence[str] = ()
    solvers: Sequence[str] = ()
    tags: Sequence[str] = ()

    @classmethod
    def checked(cls, **given: Any) -> Self:
        return cls(**{key: names(given, key) for key in given})


_WHOLE = Selection()


@dataclass(frozen=True, eq=False)
class _Group:
    labels: Sequence[str]
    backends: Mapping[str, Plugin | None]
    solvers: Mapping[str, str | None]  # each one's `Options.solver`, by the name that it is given
    table: Mapping[str, Any]
    budget: Mapping[str, Any]

    @property
    def runs(self) -> int:
        """At most: a list multiplies only the back ends that it applies to."""
        sizes = [len(self.labels), len(self.backends), len(self.solvers) or 1, self.budget["repeats"]]
        return math.prod([*sizes, *(len(listed(self.table, key)) for key in AXES)])


def read_suite(source: str | Path = DEFAULT, selection: Selection = _WHOLE) -> Suite:
    """From a file, or else by a built-in suite's name."""
    path = Path(source)
    if isinstance(source, str) and source in _BUILT_IN and not path.is_file():
        path = _BUILT_IN[source]
    return suite_of(read_toml(path), path, selection)


def suite_of(document: Any, path: Path, selection: Selection = _WHOLE) -> Suite:
    """`path` names the suite in messages, and its other paths start from the folder of that one."""
    entries: dict[str, Entry] = {}
    groups = []
    with at(path):
        table_with(document, {"name": str, "description": str} | dict.fromkeys(("group", *_USUAL), object))
        if "group" not in document:
            raise InputError('group: is missing. Add [[group]], with problems = ["vaccination"] under it.')
        usual = _budget(document, _USUAL)
        for number, table in enumerate(listed(document, "group"), 1):
            with at(f"group {number}"):
                groups.append(_group(table, usual, path.absolute().parent, entries))
    groups = _selected(groups, selection, entries)
    cases: dict[tuple[str, str], Case] = {}
    asked = 0
    for number, group in enumerate(groups, 1):
        with at(path), at(f"group {number}"):
            if (asked := asked + group.runs) > MAX_RUNS:
                raise InputError(f"brings the suite to {asked} runs, over the limit of {MAX_RUNS}. Split it.")
            for case in _cases(group, entries):
                same = cases.get((case.problem, case.solver), case)
                cases[case.problem, case.solver] = max(same, case, key=lambda found: found.repeats)
    if not cases:
        raise InputError(f"{path}: has no problem with those tags on those back ends. Choose others.")
    order = {label: rank for rank, label in enumerate(entries)}
    ordered = sorted(cases.values(), key=lambda c: (order[c.problem], bool(c.request.options.intervals)))
    only = f"Only the problems tagged {' or '.join(selection.tags)}." if selection.tags else ""
    description = ". ".join(filter(None, [document.get("description", "").rstrip("." * bool(only)), only]))
    return Suite(document.get("name") or path.stem, description, ordered)


def _budget(table: Mapping[str, Any], usual: Mapping[str, Any]) -> dict[str, Any]:
    repeats, limit = (table.get(key, usual[key]) for key in _USUAL)
    if type(repeats) is not int or repeats < 1:
        raise InputError(f"repeats: must be a whole number from 1, not {quoted(repeats)}.")
    return {"repeats": repeats, "time_limit": Options(time_limit=limit).time_limit}


def _group(table: Any, usual: Mapping[str, Any], folder: Path, entries: dict[str, Entry]) -> _Group:
    table_with(table, _GROUP_KEYS)
    if "problems" not in table:
        raise InputError('problems: is missing. Add it, as in problems = ["vaccination"].')
    problems, wanted = listed(table, "problems"), listed(table, "backends", Options.backend)
    if len(problems) > MAX_RUNS:
        raise InputError(f"problems: has {len(problems)} entries, over the limit of {MAX_RUNS}. Split it.")
    with at("problems"):
        labels = [enter(given, folder, entries) for given in problems]
    with at("options"):
        table_with(table.get("options", {}), dict.fromkeys(OTHER_OPTIONS, object))
    backends = _backends(list(map(str, wanted)), folder)
    solvers = _solvers(names(table, "solvers"), list(backends), folder)
    if table.get("solver_options") and not backends.keys() & SOLVERS_OF.keys():
        raise InputError("solver_options: no back end of this group has an NLP solver. Leave them out.")
    return _Group(labels, backends, solvers, table, _budget(table, usual))


def _backends(wanted: Sequence[str], folder: Path) -> dict[str, Plugin | None]:
    with at("backends"):
        return {name: None if name in BACKENDS else find_plugin(name, folder) for name in wanted}


def _solvers(wanted: Sequence[str], backends: Sequence[str], folder: Path) -> dict[str, str | None]:
    found = {}
    for name in wanted:
        with at("solvers"):
            path = folder / os.path.expanduser(name) if os.path.dirname(name) else name
            solver = Options(solver=str(path)).solver
            if not any(can_run(backend, solver) for backend in backends):
                raise InputError(f"{quoted(name)} runs on none of {', '.join(backends)}. {_remedy(solver)}")
        found[solver if solver in SOLVERS else name] = solver
    return found


def _remedy(solver: str | None) -> str:
    for backend in BACKENDS:
        if can_run(backend, solver):
            return f"Add the back end {backend}."
    return f"{suggest(str(solver), SOLVERS)} A program for {RUNS_PROGRAMS} must be on PATH, or have its path."


def _selected(groups: list[_Group], selection: Selection, entries: Mapping[str, Entry]) -> list[_Group]:
    """A back end that the suite lacks joins the first group, and every other with the same back ends."""
    tags = dict.fromkeys(tag for entry in entries.values() for tag in entry.tags)
    for tag in selection.tags:
        if tag not in tags:
            raise InputError(f"tags: no problem of the suite has {quoted(tag)}. {suggest(tag, sorted(tags))}")
    present = {name for group in groups for name in group.backends}
    added = _backends([name for name in selection.backends if name not in present], Path.cwd())
    solvers = _solvers(selection.solvers, selection.backends or sorted(present), Path.cwd())
    chosen = []
    for group in groups:
        offered = {**group.backends, **(added if group.backends.keys() == groups[0].backends.keys() else {})}
        backends = {name: offered[name] for name in selection.backends or offered if name in offered}
        labels = [p for p in group.labels if not selection.tags or {*entries[p].tags} & {*selection.tags}]
        chosen.append(replace(group, labels=labels, backends=backends, solvers=solvers or group.solvers))
    return chosen


def _nlp_solvers(group: _Group, backend: str) -> Iterator[tuple[NlpSolver | None, dict[str, Any]]]:
    """With the options that choose each. A back end that runs none of the group's runs as it usually does."""
    settings = Options(solver_options=group.table.get("solver_options")).solver_options
    runnable = {name: solver for name, solver in group.solvers.items() if can_run(backend, solver)}
    if not runnable:
        yield None, {"solver_options": settings} if backend in SOLVERS_OF and not group.solvers else {}
    for name, solver in runnable.items():
        if solver == IPOPT:
            yield None, {"solver_options": settings}
            continue
        program = None if solver in SOLVERS_OF[backend] else find_program(str(solver))
        checksum = hashlib.sha256(Path(program).read_bytes()).hexdigest() if program else None
        yield NlpSolver(name, checksum), {"solver": solver, "solver_options": settings}


def _cases(group: _Group, entries: Mapping[str, Entry]) -> Iterator[Case]:
    lists = [listed(group.table, key) for key in AXES]
    others = group.table.get("options", {}) | {"time_limit": group.budget["time_limit"]}
    for backend, plugin in group.backends.items():
        for (nlp_solver, choice), *values in itertools.product(_nlp_solvers(group, backend), *lists):
            given = _applying(dict(zip(AXES.values(), values, strict=True)), backend, plugin is not None)
            # A plugin's request is checked as the adjoint solver's is, which may have any option.
            options = Options(**given, **others, **choice, backend=REFERENCE if plugin else backend)
            for entry in map(entries.__getitem__, group.labels):
                mode, starts = entry.request.options.mode, options.starts or entry.starts
                request = replace(entry.request, options=replace(options, mode=mode, starts=starts))
                yield Case(entry, backend, request, plugin, group.budget["repeats"], nlp_solver)


def _applying(given: dict[str, Any], backend: str, is_plugin: bool) -> dict[str, Any]:
    for name, value in given.items():
        Options(**{name: value})  # even where it does not apply, a wrong value is refused
    if not is_plugin and backend != REFERENCE:
        given["method"] = None
    if backend in (REFERENCE, DYNAMIC):
        given["scheme"] = None
    if backend == REFERENCE or not has_degree(given["scheme"]):
        given["degree"] = None
    return given
