"""What the Python interface returns for a study: its table, its plot, its document and its files."""

from __future__ import annotations

import html
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

from transcribe.api.results import Result, pick_plot
from transcribe.benchmark import report, rows
from transcribe.benchmark.runs import Benchmark
from transcribe.jobs.journal import journal_of
from transcribe.jobs.runner import Runner
from transcribe.jobs.solves import with_trajectory
from transcribe.jobs.turns import TURN
from transcribe.jobs.venue import Venue
from transcribe.records.folder import JOURNAL, output_folder
from transcribe.records.identity import Identity
from transcribe.report.presentation import Destination
from transcribe.report.result_files import STRESS_FILES, Files
from transcribe.studies import stress_view
from transcribe.studies import study_files as views
from transcribe.studies.pareto import Front
from transcribe.studies.stress import Stress
from transcribe.studies.sweep import Sweep

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

Found = TypeVar("Found")


@dataclass(frozen=True)
class _View(Generic[Found]):
    """How what a study has found is shown."""

    outputs: Sequence[str]  # the names of its files, which are known before it runs
    files: Callable[[Found], Files]
    text: Callable[[Found], str]
    document: Callable[[Found], dict[str, Any]]


class Study(Generic[Found]):
    """`identity` is the command's, so that the command and the function share their folders."""

    _view: _View[Found]
    _rows = "points"  # the key of `to_dict` that holds the frame's rows

    def __init__(self, found: Found, identity: Identity, runner: Runner | None = None) -> None:
        self._found, self._identity = found, identity
        self._runs = runner.kept if runner else None
        self._resumed = runner.resumed if runner else 0

    @classmethod
    def _run(
        cls, run: Callable[[Runner], Found], identity: Identity, venue: Venue, place: Destination
    ) -> Self:
        with place.held(identity, [JOURNAL, *cls._view.outputs]) as folder, venue.running(folder) as runner:
            found = run(runner)
            if folder:
                folder.write(cls._view.files(found))
            return cls(found, identity, runner)

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with --json."""
        return self._view.document(self._found)

    def to_frame(self) -> DataFrame:
        from pandas import DataFrame

        return DataFrame(self._table())

    def _table(self) -> Sequence[Mapping[str, Any]]:
        return self.to_dict()[self._rows]

    def save(self, folder: str | Path, force: bool = False) -> None:
        """Write what the command writes with --out. The same study resumes from there."""
        files, runs = self._view.files(self._found), self._runs
        with output_folder(folder, self._identity, [*files, *[JOURNAL] * (runs is not None)], force) as held:
            if runs is not None:
                with journal_of(held) as journal:
                    journal.update(runs)
            held.write(files)

    def __repr__(self) -> str:
        resumed = f"\n\nResumed: {self._resumed} of these runs came from the folder, and did not run again."
        return self._view.text(self._found) + resumed * bool(self._resumed)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


Solved = TypeVar("Solved", Sweep, Front)


class _Solves(Study[Solved]):
    """Each row of the frame is a solve: `study[row]` is its Result."""

    @property
    def solved(self) -> bool:
        return self._found.solved

    def __len__(self) -> int:
        return len(self._found.results)

    def __getitem__(self, row: int) -> Result:
        with TURN:
            return Result.of(with_trajectory(self._found.results[operator.index(row)]))

    def __iter__(self) -> Iterator[Result]:
        return map(self.__getitem__, range(len(self)))


class SweepStudy(_Solves[Sweep]):
    """A row a point of the grid."""

    _view = _View(views.SWEEP_FILES, views.sweep_files, views.sweep_text, views.sweep_document)

    def plot(self) -> Figure:
        from transcribe.studies.study_plots import sweep_figure  # Matplotlib is slow to import

        return sweep_figure(self._found)


class FrontStudy(_Solves[Front]):
    """A row a point of the front. `to_dict` also has the runs that were dropped or failed."""

    _view = _View(views.FRONT_FILES, views.front_files, views.front_text, views.front_document)
    _rows = "front"

    def to_frame(self) -> DataFrame:
        # A front on which every run failed still has its columns.
        return super().to_frame().reindex(columns=list(self.to_dict()["points"][0]))

    def plot(self) -> Figure:
        from transcribe.studies.study_plots import front_figure

        return front_figure(self._found)


class StressStudy(Study[Stress]):
    """A row a constraint. `share` is that of the draws which break any of them."""

    _view = _View(STRESS_FILES, stress_view.stress_files, stress_view.stress_table, Stress.to_dict)

    def __init__(self, stress: Stress, identity: Identity) -> None:
        super().__init__(stress, identity)
        self.failed = stress.failed
        self.share: float = stress.frequency(stress.exposures)["share"]

    def plot(self) -> Figure:
        from transcribe.studies.study_plots import stress_figure

        return stress_figure(self._found)

    def _table(self) -> Sequence[Mapping[str, Any]]:
        return stress_view.stress_rows(self._found)


class BenchStudy(Study[Benchmark]):
    """A row a run."""

    _view = _View(report.FILES, report.bench_files, report.bench_text, rows.document)
    _rows = "runs"

    @property
    def passed(self) -> bool:
        return self._found.passed

    def plot(self, kind: str = "work-precision") -> Figure:
        """A diagram of the report: work-precision, convergence, profile, ladder-profile or tag-profiles."""
        from transcribe.benchmark.diagrams import diagrams

        return pick_plot(diagrams(self._found), kind, "benchmark").draw()
