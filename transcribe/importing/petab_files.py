"""The files of a PEtab problem, as rows of text."""

import csv
import io
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from transcribe.errors import FieldError, InputError, located, quoted, suggest
from transcribe.importing.network import refusal
from transcribe.text import read_text

MAX_TABLE_BYTES, MAX_INDEX_BYTES = 20_000_000, 100_000
_REQUIRED = {
    "parameter": ("parameterId", "estimate"),
    "condition": ("conditionId",),
    "observable": ("observableId", "observableFormula", "noiseFormula"),
    "measurement": ("observableId", "simulationConditionId", "time", "measurement"),
}
_OPTIONAL = {
    "parameter": (
        *("parameterScale", "lowerBound", "upperBound", "nominalValue"),
        *("objectivePriorType", "objectivePriorParameters"),
    ),
    "condition": ("conditionName",),
    "observable": ("observableTransformation", "noiseDistribution"),
    "measurement": ("preequilibrationConditionId", "observableParameters", "noiseParameters"),
}


@dataclass(frozen=True)
class Row:
    path: Path
    line: int
    cells: dict[str, str]

    def __getitem__(self, column: str) -> str:
        """Blank where the column is left out."""
        return self.cells.get(column, "")

    def field(self, column: str) -> str:
        return f"line {self.line}, {column}"

    def fault(self, column: str, cause: str) -> InputError:
        return InputError(f"{self.path}: {self.field(column)}: {cause}")

    def refusal(self, column: str, what: str, remedy: str) -> InputError:
        return self.fault(column, refusal(column, what, remedy).cause)

    def number(self, column: str, text: str | None = None) -> float:
        text = self[column] if text is None else text
        if not is_number(text):
            raise self.fault(column, f"is {quoted(text)}. Give a number, with a decimal point.")
        return float(text)

    def choice(self, column: str, choices: tuple[str, ...]) -> str:
        """The first is the default."""
        known = {choice.lower(): choice for choice in choices} | {"": choices[0]}
        if self[column].lower() not in known:
            raise self.fault(column, f"{quoted(self[column])} is not known. {suggest(self[column], choices)}")
        return known[self[column].lower()]


def is_number(text: str) -> bool:
    try:
        return not math.isnan(float(text)) and "_" not in text
    except ValueError:
        return False


@dataclass(frozen=True)
class Petab:
    model: Path
    parameters: dict[str, Row]
    conditions: dict[str, Row]
    observables: dict[str, Row]
    measurements: list[Row]


def _rows(path: Path, kind: str) -> list[Row]:
    reader = csv.reader(io.StringIO(read_text(path, MAX_TABLE_BYTES)), delimiter="\t")
    try:
        lines = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        remedy = "Save it with tabs between its columns."
        raise InputError(f"{path}: cannot be read ({error}). {remedy}") from None
    (_, header), *body = [line for line in lines if any(line[1])] or [(0, [])]
    spellings = {name.lower(): name for name in (*_REQUIRED[kind], *_OPTIONAL[kind])}
    header = [spellings.get(name.lower(), name) for name in header]
    for name in _REQUIRED[kind]:
        if name not in header:
            raise InputError(f"{path}: has no column {name}. Put the headers first, with tabs between them.")
    for name in [name for name in header if name and header.count(name) > 1]:
        raise InputError(f"{path}: has two columns {quoted(name)}. Remove one.")
    rows = []
    for line, cells in body:
        if any(cells[len(header) :]) or any(c for c, name in zip(cells, header, strict=False) if not name):
            raise InputError(f"{path}: line {line}: has a value under no header. Remove it, or add one.")
        given = {name: cell for name, cell in zip(header, cells, strict=False) if cell.lower() != "nan"}
        rows.append(Row(path, line, {name: given.get(name, "") for name in header if name}))
    return rows


def _by_id(rows: list[Row], column: str) -> dict[str, Row]:
    found: dict[str, Row] = {}
    for row in rows:
        if not (row[column].isidentifier() and row[column].isascii()):
            raise row.fault(column, f"{quoted(row[column])} is no id. Use letters, digits and _.")
        if found.setdefault(row[column], row).cells != row.cells:
            raise row.fault(column, f"{quoted(row[column])} is there twice. Remove one.")
    return found


def _index(path: Path) -> dict[str, Any]:
    try:
        index = yaml.safe_load(read_text(path, MAX_INDEX_BYTES))
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        cause = " ".join(str(error).split())[:200]
        raise FieldError("YAML", f"cannot be read ({cause}). Correct it.") from None
    if not isinstance(index, dict) or "format_version" not in index:
        raise FieldError("format_version", "is missing. Give a PEtab problem's YAML file, or an SBML model.")
    version = index["format_version"]
    if not isinstance(version, str | int | float) or str(version).split(".")[0] != "1":
        raise refusal("format_version", "a version of PEtab other than 1", "Give the version 1 files.")
    if index.get("extensions"):
        raise refusal("extensions", "an extension of PEtab", "Give the problem without it.")
    problems = index.get("problems")
    if not (isinstance(problems, list) and problems and isinstance(problems[0], dict)):
        raise FieldError("problems", "is missing. List the problem's files there.")
    if len(problems) > 1:
        raise refusal("problems", "several models", "Import each by itself.")
    return problems[0] | {"parameter_files": index.get("parameter_file")}


def read_petab(path: Path) -> Petab:
    with located(path):
        index = _index(path)

        def files(kind: str) -> list[Path]:
            names = index.get(key := f"{kind}_files")
            names = [names] if isinstance(names, str) else names
            if not (isinstance(names, list) and names and all(isinstance(name, str) for name in names)):
                raise FieldError(key.replace("parameter_files", "parameter_file"), "names no file. Add it.")
            if any("://" in name for name in names):
                remedy = "Download it, and give its path."
                raise FieldError(key, f"is an address, and nothing is fetched. {remedy}")
            return [path.parent / name for name in names]

        if len(models := files("sbml")) > 1:
            raise refusal("sbml_files", "several models", "Import each by itself.")
        rows = {kind: [row for file in files(kind) for row in _rows(file, kind)] for kind in _REQUIRED}
        if not rows["measurement"]:
            raise FieldError("measurement_files", "hold no row. Import the SBML model by itself.")
    named = (_by_id(rows[kind], f"{kind}Id") for kind in ("parameter", "condition", "observable"))
    parameters, conditions, observables = named
    return Petab(models[0], parameters, conditions, observables, rows["measurement"])
