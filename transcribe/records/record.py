"""The result of a run, and its stored form."""

from __future__ import annotations

import json
import math
import platform
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, Self

import numpy as np

from transcribe.errors import InputError
from transcribe.statement.policy import Policy
from transcribe.statement.problem import Problem, data_path, json_tables, stated
from transcribe.statement.signal import Signal
from transcribe.text import read_text

FORMAT = 1
MAX_RECORD_BYTES = 200_000_000
COSTATE = "lambda_"  # in front of a state's name
PACKAGE = "epi-transcribe"
_PACKAGES = (PACKAGE, "casadi", "pyomo", "gekko", "numpy", "scipy")
_UNSTORED = ("trajectory", "curves", "shortage")


@dataclass(frozen=True)
class SolverUsed:
    name: str | None = None
    version: str | None = None
    iterations: int = 0  # over every start and every mesh


@dataclass(frozen=True)
class Verification:
    objective: float | None = None
    constraint_violation: float | None = None
    optimality: float | None = None
    tolerance: float | None = None  # the tightest at which this answer passes


@dataclass(frozen=True)
class Seconds:
    build: float = 0.0
    solve: float = 0.0
    verify: float = 0.0
    total: float = 0.0


@cache
def _environment() -> tuple[tuple[str, str | None], ...]:
    def installed(package: str) -> str | None:
        try:
            return metadata.version(package)
        except metadata.PackageNotFoundError:
            return None

    machine = {"python": platform.python_version(), "platform": f"{platform.system()} {platform.machine()}"}
    return tuple((machine | {package: installed(package) for package in _PACKAGES}).items())


def environment() -> dict[str, str | None]:
    """The platform and the versions that run now."""
    return dict(_environment())


@dataclass(frozen=True, eq=False)
class Record:
    """docs/result-record.md describes each field. Those in _UNSTORED are not part of the JSON."""

    problem: Problem
    options: Mapping[str, Any]
    status: str
    message: str
    backend: str
    solver: SolverUsed = SolverUsed()
    objective: float | None = None
    verification: Verification = Verification()
    relaxed_objective: float | None = None
    exploitability: float | None = None
    parameters: Mapping[str, float] = field(default_factory=dict)
    standard_errors: Mapping[str, float | None] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    seconds: Seconds = Seconds()
    final_time: float | None = None
    final_state: Mapping[str, float] = field(default_factory=dict)
    initial_costates: Mapping[str, float] = field(default_factory=dict)
    integrals: Mapping[str, float] = field(default_factory=dict)
    switch_times: Mapping[str, list[float]] = field(default_factory=dict)
    other_solutions: tuple[float, ...] = ()
    intervals: int | None = None
    error_estimate: float | None = None
    history: tuple[float, ...] = ()
    fit: Mapping[str, Any] | None = None
    simulation: Mapping[str, Any] | None = None
    data: Mapping[str, Any] | None = None
    controls: Mapping[str, Signal] = field(default_factory=dict)
    against: Mapping[str, Signal] = field(default_factory=dict)
    environment: Mapping[str, str | None] = field(default_factory=environment)
    trajectory: Mapping[str, np.ndarray] = field(default_factory=dict)
    curves: Mapping[str, Any] = field(default_factory=dict)  # a fit's, for its plots
    gap: float | None = None
    scenarios: tuple[Mapping[str, Any], ...] = ()
    prices: Mapping[str, float | None] = field(default_factory=dict)
    sensitivities: Mapping[str, float | None] = field(default_factory=dict)
    elasticities: Mapping[str, float | None] = field(default_factory=dict)
    risk: Mapping[str, Any] | None = None
    attempts: tuple[Mapping[str, Any], ...] = ()
    shortage: bool = False  # the machine lacked disk or memory, so another run may well succeed

    @property
    def solved(self) -> bool:
        return self.status == "solved"

    @property
    def succeeded(self) -> bool:
        return self.status in ("solved", "simulated")

    @classmethod
    def of(cls, record: Record) -> Self:
        return cls(**{entry.name: getattr(record, entry.name) for entry in fields(Record)})

    def to_dict(self) -> dict[str, Any]:
        """The result record, as strict JSON values."""
        apart = ("problem", "options", "data", "controls", "against", "environment", *_UNSTORED)
        document: dict[str, Any] = {"format": FORMAT}
        document |= {e.name: getattr(self, e.name) for e in fields(Record) if e.name not in apart}
        document |= {name: asdict(document[name]) for name in ("solver", "verification", "seconds")}
        path = data_path(self.problem)
        data = None if self.data is None else {**self.data, "path": str(path)}
        problem = {"name": self.problem.name, "kind": self.problem.kind}
        document["problem"] = {**problem, "statement": json_tables(self.problem), "data": data}
        document |= {"options": self.options, "environment": self.environment}
        for name in ("controls", "against"):
            document[name] = {control: signal.to_dict() for control, signal in getattr(self, name).items()}
        return json_ready(document)


def policy_of(record: Record) -> Policy | None:
    end = record.final_time
    return None if end is None else Policy(record.controls, record.parameters, end)


def json_ready(value: Any) -> Any:
    """Plain lists and dictionaries, with null for what is not a finite number."""
    if isinstance(value, Mapping):
        return {str(key): json_ready(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return json_ready(value.tolist())
    if isinstance(value, list | tuple):
        return [json_ready(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def names_record(path: str | Path) -> bool:
    """Whether a path stands for a stored result, as against a table. The file is not opened."""
    return Path(path).is_dir() or Path(path).suffix.lower() == ".json"


def record_file(path: str | Path) -> Path:
    return Path(path, "result.json") if Path(path).is_dir() else Path(path)


def read_record(path: str | Path) -> Record:
    """A stored record, from its file or its folder. The trajectory is stored apart, and is not read."""
    path = record_file(path)
    remedy = "Give the result.json that `solve --out` wrote, or its folder."
    try:
        document = json.loads(read_text(path, MAX_RECORD_BYTES))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: is not JSON ({error}). {remedy}") from None
    if not isinstance(document, dict) or "format" not in document:
        raise InputError(f"{path}: format: is missing, so this is not one result record. {remedy}")
    if document["format"] != FORMAT:
        cause = f"is {document['format']!r}, and this version reads {FORMAT}."
        raise InputError(f"{path}: format: {cause} Upgrade transcribe.")
    try:
        return record_from(document, str(path), path.absolute().parent)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path}: a field is missing or damaged ({error}). {remedy}") from None


def record_from(document: Mapping[str, Any], source: str, folder: Path) -> Record:
    """The inverse of `to_dict`. `source` and `folder` stand in for the problem's file."""
    stored = {entry.name: document[entry.name] for entry in fields(Record) if entry.name in document}
    tables, data = dict(document["problem"]["statement"]), document["problem"]["data"]
    tables.setdefault("name", document["problem"]["name"])
    if data and Path(data["path"]).is_file():
        tables["fit"] = {**tables["fit"], "data": data["path"]}
    stored |= {"problem": stated(tables, source, folder), "data": data, "options": dict(document["options"])}
    for name, kind in (("solver", SolverUsed), ("verification", Verification), ("seconds", Seconds)):
        stored[name] = kind(**document[name])
    for name in ("controls", "against"):
        stored[name] = {control: Signal.from_dict(signal) for control, signal in document[name].items()}
    for name in ("parameters", "final_state"):
        stored[name] = {key: math.nan if v is None else float(v) for key, v in document[name].items()}
    for name in ("objective", "final_time"):
        stored[name] = None if document[name] is None else float(document[name])
    stored |= {name: tuple(document[name]) for name in ("warnings", "other_solutions", "history")}
    stored |= {name: tuple(map(dict, document.get(name, ()))) for name in ("attempts", "scenarios")}
    return Record(**stored)
