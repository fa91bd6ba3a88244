"""Where a study's runs are made: the choice of pool, and the journal that lets it resume."""

import numbers
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass

from transcribe.errors import InputError, quoted
from transcribe.jobs.journal import journal_of
from transcribe.jobs.pools import DaskPool, LocalPool, Pool
from transcribe.jobs.runner import Runner
from transcribe.records.folder import OutputFolder


@dataclass(frozen=True)
class Venue:
    workers: int | None = None
    scheduler: str | None = None
    retry: bool = False
    progress: Callable[[str], None] | None = None

    def __post_init__(self) -> None:
        if isinstance(self.workers, bool) or not isinstance(self.workers, numbers.Integral | None):
            raise InputError(f"workers: must be a whole number, not {quoted(self.workers)}.")
        if not isinstance(self.scheduler, str | None):
            raise InputError(f"scheduler: must be an address, as text, not {quoted(self.scheduler)}.")
        if self.workers is not None and self.scheduler is not None:
            raise InputError("workers: counts local processes, and a scheduler has its own. Leave one out.")

    @contextmanager
    def running(self, folder: OutputFolder | None) -> Iterator[Runner]:
        pool: Pool = LocalPool(self.workers) if self.scheduler is None else DaskPool(self.scheduler)
        with closing(pool), journal_of(folder) if folder else nullcontext() as journal:
            yield Runner(pool, journal, self.progress, self.retry)
