"""What the Python interface returns for a study: its table, its plot, its document and its files."""

from __future__ import annotations

import html
import operator
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from transcribe.benchmark import report, rows
from transcribe.benchmark.runs import Benchmark
from transcribe.errors import InputError, suggest
from transcribe.jobs.journal import journal_of
from transcribe.jobs.runner import Runner
from transcribe.jobs.solves import with_trajectory
from transcribe.jobs.turns import TURN
from transcribe.records.folder import JOURNAL, output_folder
from transcribe.records.identity import Identity
from transcribe.records.record import Record
from transcribe.report.result_files import Files
from transcribe.result import Result
from transcribe.studies import stress_view, study_files
from transcribe.studies.pareto import Front
from transcribe.studies.stress import Stress
from transcribe.studies.sweep import Sweep

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Study(ABC):
    """`identity` is the command's, so that the command and the function share their folders."""

    def __init__(self, identity: Identity, runner: Runner | None = None) -> None:
        self._identity = identity
        self._runs = runner.kept if runner else None
        self._resumed = runner.resumed if runner else 0

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """What the command prints with --json."""

    @abstractmethod
    def plot(self) -> Figure: ...

    @abstractmethod
    def _rows(self) -> Sequence[Mapping[str, Any]]: ...

    @abstractmethod
    def _text(self) -> str: ...

    @abstractmethod
    def _files(self) -> Files: ...

    def to_frame(self) -> DataFrame:
        from pandas import DataFrame

        return DataFrame(self._rows())

    def save(self, folder: str | Path, force: bool = False) -> None:
        """Write what the command writes with --out. The same study resumes from there."""
        files, runs = self._files(), self._runs
        with output_folder(folder, self._identity, [*files, *[JOURNAL] * (runs is not None)], force) as held:
            if runs is not None:
                with journal_of(held) as journal:
                    journal.update(runs)
            held.write(files)

    def __repr__(self) -> str:
        resumed = f"\n\nResumed: {self._resumed} of these runs came from the folder, and did not run again."
        return self._text() + resumed * bool(self._resumed)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


class _Solves(Study):
    """Each row of the frame is a solve: `study[row]` is its Result."""

    _records: Sequence[Record]

    def __len__(self) -> int:
        return len(self._records)

    def __getitem__(self, row: int) -> Result:
        with TURN:
            return Result.of(with_trajectory(self._records[operator.index(row)]))

    def __iter__(self) -> Iterator[Result]:
        return map(self.__getitem__, range(len(self)))


class SweepStudy(_Solves):
    """A row a point of the grid."""

    def __init__(self, sweep: Sweep, identity: Identity, runner: Runner) -> None:
        super().__init__(identity, runner)
        self._sweep, self._records, self.solved = sweep, sweep.results, sweep.solved

    def to_dict(self) -> dict[str, Any]:
        return study_files.sweep_document(self._sweep)

    def plot(self) -> Figure:
        from transcribe.studies.study_plots import sweep_figure  # Matplotlib is slow to import

        return sweep_figure(self._sweep, study_files.outputs(self._sweep))

    def _rows(self) -> Sequence[Mapping[str, Any]]:
        return self.to_dict()["points"]

    def _text(self) -> str:
        return study_files.sweep_text(self._sweep)

    def _files(self) -> Files:
        return study_files.sweep_files(self._sweep)


class FrontStudy(_Solves):
    """A row a point of the front. `to_dict` also has the runs that were dropped or failed."""

    def __init__(self, front: Front, identity: Identity, runner: Runner) -> None:
        super().__init__(identity, runner)
        self._front, self.solved = front, front.solved
        self._records = [point.record for point in front.points]

    def to_dict(self) -> dict[str, Any]:
        return study_files.front_document(self._front)

    def to_frame(self) -> DataFrame:
        # A front on which every run failed still has its columns.
        return super().to_frame().reindex(columns=list(self.to_dict()["points"][0]))

    def plot(self) -> Figure:
        from transcribe.studies.study_plots import front_figure

        return front_figure(self._front)

    def _rows(self) -> Sequence[Mapping[str, Any]]:
        return self.to_dict()["front"]

    def _text(self) -> str:
        return study_files.front_text(self._front)

    def _files(self) -> Files:
        return study_files.front_files(self._front)


class StressStudy(Study):
    """A row a constraint. `share` is that of the draws which break any of them."""

    def __init__(self, stress: Stress, identity: Identity) -> None:
        super().__init__(identity)
        self._stress, self.failed = stress, stress.failed
        self.share: float = stress.frequency(stress.exposures)["share"]

    def to_dict(self) -> dict[str, Any]:
        return self._stress.to_dict()

    def plot(self) -> Figure:
        return stress_view.stress_figure(self._stress)

    def _rows(self) -> Sequence[Mapping[str, Any]]:
        return stress_view.stress_rows(self._stress)

    def _text(self) -> str:
        return stress_view.stress_table(self._stress)

    def _files(self) -> Files:
        return stress_view.stress_files(self._stress)


class BenchStudy(Study):
    """A row a run."""

    def __init__(self, benchmark: Benchmark, runner: Runner) -> None:
        super().__init__(benchmark.suite.identity(), runner)
        self._benchmark, self.passed = benchmark, benchmark.passed

    def to_dict(self) -> dict[str, Any]:
        return rows.document(self._benchmark)

    def plot(self, kind: str = "work-precision") -> Figure:
        """A diagram of the report: work-precision, convergence, profile, ladder-profile or tag-profiles."""
        from transcribe.benchmark.diagrams import diagrams

        made = diagrams(self._benchmark)
        if kind not in made:
            raise InputError(f"plot: there is no plot '{kind}' of this benchmark. {suggest(str(kind), made)}")
        return made[kind].draw()

    def _rows(self) -> Sequence[Mapping[str, Any]]:
        return self.to_dict()["runs"]

    def _text(self) -> str:
        return report.bench_text(self._benchmark)

    def _files(self) -> Files:
        return report.bench_files(self._benchmark)
