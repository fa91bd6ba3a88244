"""PEtab's observables and measurements, as [fit] and its table: one column for each distinct formula."""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from transcribe.errors import located, quoted, suggest
from transcribe.importing.experiments import Experiments
from transcribe.importing.formula import Formula, call, named, number
from transcribe.importing.network import reading
from transcribe.importing.petab_files import Petab, Row, is_number
from transcribe.importing.petab_math import formula_in
from transcribe.importing.spelling import numeral

DATA = "measurements.csv"
_TIME = "time"

Switches = Callable[[str], set[float]]  # the fixed times at which an expression jumps


@dataclass(frozen=True)
class _Observable:
    formula: Formula
    noise: Formula
    likelihood: str


@dataclass(frozen=True)
class _Kind:
    """What the measurements of one column share. Where `sd` is None, each has a number of its own."""

    observable: str
    condition: str
    observed: str
    sd: str | None
    likelihood: str


@dataclass
class _Column:
    times: list[float] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    deviations: list[float] = field(default_factory=list)


def override(row: Row, column: str, text: str, known: Callable[[str], bool]) -> Formula:
    """A cell's number, or the parameter that it names."""
    if known(text):
        return named(text)
    if not is_number(text):
        raise row.fault(column, f"{quoted(text)} is no number and no parameter. Add it to the parameters.")
    return number(float(text))


class Measurements:
    def __init__(self, petab: Petab, experiments: Experiments, switches: Switches) -> None:
        self._petab, self._experiments, self._switches = petab, experiments, switches
        self._observables: dict[str, _Observable] = {}
        self._columns: dict[_Kind, _Column] = {}
        for row in petab.measurements:
            if row["measurement"]:
                with located(row.path):
                    self._add(row)
        if blank := sum(not row["measurement"] for row in petab.measurements):
            experiments.network.notes.append(f"{blank} measurement(s) have no value, and are left out.")
        self._names = self._headers()

    def _observable(self, measurement: Row) -> _Observable:
        name, rows = measurement["observableId"], self._petab.observables
        if name not in rows:
            raise measurement.fault("observableId", f"{quoted(name)} is not known. {suggest(name, rows)}")
        if name not in self._observables:
            row, network = rows[name], self._experiments.network
            if row.choice("noiseDistribution", ("normal", "laplace")) != "normal":
                raise row.refusal("noiseDistribution", "Laplace noise", "Use normal noise.")
            scale = row.choice("observableTransformation", ("lin", "log", "log10"))
            with located(row.path):
                formula = formula_in(row["observableFormula"], row.field("observableFormula"), network)
                noise = formula_in(row["noiseFormula"], row.field("noiseFormula"), network)
                noise = noise if name in network else noise.given({name: formula})
                own = re.compile(rf"(observable|noise)Parameter\d+_{name}")
                for key, each in (("observableFormula", formula), ("noiseFormula", noise)):
                    stand_ins = {n: number(1) for n in each.names if own.fullmatch(n)}
                    self._experiments.known([each.given(stand_ins)], row.field(key))
            noise = noise * call("log", number(10)) if scale == "log10" else noise
            likelihood = "normal" if scale == "lin" else "log-normal"
            self._observables[name] = _Observable(formula, noise, likelihood)
        return self._observables[name]

    def _placeholders(self, row: Row, observable: _Observable) -> dict[str, Formula]:
        found, network = {}, self._experiments.network
        names = observable.formula.names | observable.noise.names
        for kind in ("observable", "noise"):
            column, pattern = f"{kind}Parameters", rf"{kind}Parameter(\d+)_{row['observableId']}"
            places = [int(match[1]) for name in names if (match := re.fullmatch(pattern, name))]
            texts = [text.strip() for text in row[column].split(";")] if row[column] else []
            if len(texts) != max(places, default=0):
                cause = f"has {len(texts)} values for {max(places, default=0)} placeholders"
                raise row.fault(column, f"{cause}. Give one for each, with ; between them.")
            for place, text in enumerate(texts, 1):
                value = override(row, column, text, network.__contains__)
                if text in self._petab.parameters:  # the table's value, though an event may change it later
                    value = self._experiments.at_start(value, row["simulationConditionId"])
                found[f"{kind}Parameter{place}_{row['observableId']}"] = value
        return found

    def _add(self, row: Row) -> None:
        observable, experiments = self._observable(row), self._experiments
        time, value, condition = row.number(_TIME), row.number("measurement"), row["simulationConditionId"]
        if time < 0 or not math.isfinite(value):
            raise row.fault(_TIME if time < 0 else "measurement", "is out of range. Correct it.")
        given, place = self._placeholders(row, observable), row.field("observableId")

        def written(formula: Formula) -> str:
            text = str(experiments.written(formula, place, condition))
            if time not in self._switches(text):
                return text
            # At its own time a condition has its later value here, and in SBML the one that it states.
            with reading(place):
                return str(experiments.written(experiments.at_time(formula, number(time)), place, condition))

        noise = observable.noise.given(given)
        by_row = not noise.names and not noise.reads_time
        sd = None if by_row else written(noise)
        observed = written(observable.formula.given(given))
        kind = _Kind(row["observableId"], condition, observed, sd, observable.likelihood)
        column = self._columns.setdefault(kind, _Column())
        column.times.append(time)
        column.values.append(value)
        if by_row:
            deviation = experiments.nominal(noise, condition)
            if not 0 < deviation < math.inf:
                raise row.fault("noiseParameters", f"give an sd of {deviation:g}. Raise it above 0.")
            column.deviations.append(deviation)

    def _headers(self) -> dict[_Kind, str]:
        """They differ in more than letter case, which a table's reader overlooks."""
        places = Counter(observable for observable, _ in {(k.observable, k.condition) for k in self._columns})
        found, taken = {}, {_TIME}
        for kind in self._columns:
            name = stem = kind.observable + f"_{kind.condition}" * (places[kind.observable] > 1)
            count = 1
            while not taken.isdisjoint({name.lower(), f"{name}_sd".lower()}):
                name = f"{stem}_{(count := count + 1)}"
            found[kind] = name
            taken |= {name.lower(), f"{name}_sd".lower()}
        return found

    def _sd(self, kind: _Kind) -> Any:
        if len(deviations := {*self._columns[kind].deviations}) > 1:
            return {"column": f"{self._names[kind]}_sd"}
        return kind.sd or numeral(*deviations)

    def fit(self) -> dict[str, Any]:
        likelihoods = {name: kind.likelihood for kind, name in self._names.items()}
        return {
            "data": DATA,
            "time": _TIME,
            "replicates": True,
            "decimal": "point",  # or 1.286 might be taken for a thousand
            "likelihood": likelihoods if len(kinds := {*likelihoods.values()}) > 1 else kinds.pop(),
            "observe": {name: kind.observed for kind, name in self._names.items()},
            "sd": {name: self._sd(kind) for kind, name in self._names.items()},
        }

    def table(self) -> str:
        """A time has as many rows as its replicates need."""
        rows: dict[tuple[float, int], dict[str, float]] = {}
        headers = [_TIME]
        for kind, column in self._columns.items():
            cells, seen = {self._names[kind]: column.values}, Counter[float]()
            if isinstance(sd := self._sd(kind), dict):
                cells[sd["column"]] = column.deviations
            headers += cells
            for k, time in enumerate(column.times):
                seen[time] += 1
                own = {name: numeral(values[k]) for name, values in cells.items()}
                rows.setdefault((time, seen[time]), {_TIME: numeral(time)}).update(own)
        text = io.StringIO()
        writer = csv.DictWriter(text, headers, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows[key] for key in sorted(rows))
        return text.getvalue()
