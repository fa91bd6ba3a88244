"""What the Python interface returns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from transcribe.data import read_columns
from transcribe.errors import InputError, suggest
from transcribe.jobs.turns import TURN
from transcribe.records.folder import output_folder
from transcribe.records.identity import Identity, Question
from transcribe.records.record import Record, read_record, record_file
from transcribe.report import result_files
from transcribe.report.result_files import PAGE, Files, record_files, record_view
from transcribe.report.summaries import comparison_table, summary
from transcribe.runs.compare import Agreement
from transcribe.statement.sets import respelled

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

Drawn = TypeVar("Drawn")


def pick_plot(made: Mapping[str, Drawn], kind: str | None, owner: str = "result") -> Drawn:
    kind = kind or next(iter(made), "states")
    if kind not in made:
        raise InputError(f"plot: there is no plot '{kind}' of this {owner}. {suggest(str(kind), made)}")
    return made[kind]


def _save(records: Sequence[Record], files: Files, path: str | Path, force: bool) -> None:
    identity = Identity("save", [Question.of(record) for record in records])
    with output_folder(path, identity, files, force) as folder:
        folder.write(files)


class Result(Record):
    """A result record, with its trajectory: `result["t"]`, `result["S"]`, `result["lambda_S"]`."""

    @staticmethod
    def load(path: str | Path) -> Result:
        """A stored result, from its folder or its result.json."""
        record, table = read_record(path), record_file(path).with_name("trajectory.csv")
        beside = record_file(path).name == "result.json" and table.is_file()
        return Result.of(replace(record, trajectory=read_columns(table) if beside else {}))

    def __getitem__(self, name: str) -> np.ndarray:
        if (name := respelled(str(name), self.trajectory)) not in self.trajectory:
            raise KeyError(f"This result has no '{name}'. {suggest(str(name), self.trajectory)}")
        return self.trajectory[name].copy()

    def to_frame(self) -> DataFrame:
        from pandas import DataFrame

        return DataFrame(dict(self.trajectory))

    def plot(self, kind: str | None = None) -> Figure:
        """The plot that `save` writes as `kind`.png: states, controls, costates, convergence, fit, …"""
        from transcribe.report.plots import figures  # Matplotlib is slow to import

        with TURN:
            return pick_plot(figures([self]), kind)

    def save(self, folder: str | Path, force: bool = False) -> None:
        """Write result.json, trajectory.csv, the plots and report.html."""
        with TURN:
            _save([self], record_view(self) | record_files(self), folder, force)

    def __repr__(self) -> str:
        with TURN:
            return summary(self)

    def _repr_html_(self) -> str:
        with TURN:
            return str(record_view(self, whole=False)[PAGE])


class Comparison(Agreement):
    """Several back ends' results, by name or in turn: `comparison["gekko"]`, `comparison.agree`."""

    results: Sequence[Result]

    def __iter__(self) -> Iterator[Result]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def __getitem__(self, backend: str | int) -> Result:
        named: Mapping[str, Result] = {result.backend: result for result in self.results}
        return self.results[backend] if isinstance(backend, int) else named[backend]

    def plot(self, kind: str | None = None) -> Figure:
        """As a result's, overlaid; or `differences`, each one's distance from the reference."""
        from transcribe.report.plots import comparison_figures

        with TURN:
            return pick_plot(comparison_figures(self), kind)

    def save(self, folder: str | Path, force: bool = False) -> None:
        with TURN:
            # The request is the same, whether or not the reference reached its tighter tolerance.
            asked = [replace(result, options={**result.options, "tol": self._tol}) for result in self]
            _save(asked, result_files.comparison_files(self), folder, force)

    def __repr__(self) -> str:
        with TURN:
            return comparison_table(self)

    def _repr_html_(self) -> str:
        with TURN:
            return str(result_files.comparison_view(self, whole=False)[PAGE])


class SolveError(RuntimeError):
    """A run that did not end as solved. `result` holds what there is."""

    def __init__(self, result: Result) -> None:
        super().__init__(result)
        self.result = result

    def __str__(self) -> str:
        return f"{self.result.problem.name}: {self.result.status}. {self.result.message}"
