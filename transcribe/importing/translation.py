"""From an SBML or PEtab file to the files of a problem, which are checked before they are handed over."""

import math
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from transcribe.errors import FieldError, InputError, located, quoted, suggest
from transcribe.importing.estimates import estimated
from transcribe.importing.events import event_tables
from transcribe.importing.experiments import Experiments, Overrides
from transcribe.importing.layout import toml_text
from transcribe.importing.measurements import DATA, Measurements, Switches, override
from transcribe.importing.network import Network
from transcribe.importing.petab_files import Petab, read_petab
from transcribe.importing.sbml import read_network
from transcribe.importing.sbml_file import MAX_BYTES
from transcribe.importing.spelling import numeral
from transcribe.statement.expression import names_in
from transcribe.statement.files import MAX_FILE_BYTES, read_toml
from transcribe.statement.observations import with_observations
from transcribe.statement.problem import Problem, scope_of, stated
from transcribe.text import read_text

PROBLEM = "problem.toml"
_USUAL_END = 100.0


@dataclass(frozen=True)
class Imported:
    files: Mapping[str, str]
    problem: Problem
    notes: list[str]


def translated(path: Path, nominal: bool = False, end: float | None = None) -> Imported:
    if end is not None and not 0 < end < math.inf:
        raise InputError(f"--end: is {end:g}. Give a time above 0.")
    if not read_text(path, MAX_BYTES).lstrip().startswith("<"):
        return _from_petab(path, nominal, end)
    with located(path):
        network = read_network(path)
        if end is None:
            network.notes.append(f"SBML states no final time, so it is {_USUAL_END:g}. Set yours in [time].")
        experiments = Experiments(network, {"": {}})
        return _checked(path, experiments, _tables(experiments, {}, end or _USUAL_END), {})


def _from_petab(path: Path, nominal: bool, end: float | None) -> Imported:
    petab = read_petab(path)
    with located(petab.model):
        network = read_network(petab.model)
        conditions = _conditions(petab, network)
        free = estimated(petab.parameters, network, nominal)
        experiments = Experiments(network, conditions)
        tables = _tables(experiments, free, end)
    measurements = Measurements(petab, experiments, _switches(path, tables))
    return _checked(path, experiments, tables | {"fit": measurements.fit()}, {DATA: measurements.table()})


def _conditions(petab: Petab, network: Network) -> dict[str, Overrides]:
    """Those that are measured. The network gains each name that only the conditions give a value."""
    remedy = "Give the initial state in the condition table."
    used: dict[str, Overrides] = {}
    for row in petab.measurements:
        if row[column := "preequilibrationConditionId"]:
            raise row.refusal(column, "a start from a steady state (pre-equilibration)", remedy)
        if row["measurement"] and row.number("time") == math.inf:
            raise row.refusal("time", "a measurement at the steady state", "Give it a long, finite time.")
        if (name := row["simulationConditionId"]) not in petab.conditions:
            hint = suggest(name, petab.conditions)
            raise row.fault("simulationConditionId", f"{quoted(name)} is not a condition. {hint}")
        used[name] = {}

    def is_parameter(name: str) -> bool:
        return name in petab.parameters or (name in network.first and name not in network.rates)

    for name in used:
        row, own = petab.conditions[name], {}
        for column in [column for column in row.cells if column not in ("conditionId", "conditionName")]:
            if column in petab.parameters or column in network.definitions.keys() - network.amounts.keys():
                cause = "is set by a rule or in the parameter table too"
                raise row.fault(column, f"{cause}. Remove one of the two.")
            if row[column]:
                own[column] = override(row, column, row[column], is_parameter)
            if column not in network:
                network.first[column] = None
        used[name] = own
    if unused := [name for name in petab.conditions if name not in used]:
        network.notes.append(f"No measurement is made under {', '.join(unused)}, which are left out.")
    return {name: used[name] for name in petab.conditions if name in used}


def _tables(experiments: Experiments, free: Mapping[str, Any], end: float | None) -> dict[str, Any]:
    if not experiments.network.rates:
        raise FieldError("model", "has nothing that changes in time. Give it a reaction or a rate rule.")
    opening = {"name": experiments.network.title, "time": {} if end is None else {"end": numeral(end)}}
    return opening | experiments.tables(free) | {"events": event_tables(experiments, free)}


def _as_problem(path: Path, tables: Mapping[str, Any], folder: Path) -> Problem:
    return stated({key: table for key, table in tables.items() if table}, f"{path}, as a problem", folder)


def _switches(path: Path, tables: Mapping[str, Any]) -> Switches:
    scope = scope_of(_as_problem(path, {**tables, "fit": {"observe": {"none": 0}}}, path.parent))

    @cache
    def times(text: str) -> set[float]:
        read = names_in([scope.read(text, "its formula")]) & scope.timing.switches.keys()
        return {time.value for name in read if (time := scope.timing.switches[name]).is_number}

    return times


def _checked(path: Path, experiments: Experiments, tables: dict[str, Any], data: dict[str, str]) -> Imported:
    network = experiments.network
    renamings = [f"{old} is {new} here: its name is taken." for old, new in experiments.renamed.items()]
    notes = network.notes + renamings
    labels = {experiments.key(name): label for name, label in network.labels.items()}
    files = {PROBLEM: toml_text(tables, labels, [f"Imported from {path.name}.", *notes]), **data}
    if len(files[PROBLEM].encode()) > MAX_FILE_BYTES:
        raise InputError(f"{path}: gives a problem file over the limit of {MAX_FILE_BYTES} bytes. Split it.")
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text, encoding="utf-8")
        problem = _as_problem(path, read_toml(Path(folder, PROBLEM)), Path(folder))
        if data:
            with_observations(problem)
    return Imported(files, problem, notes)
