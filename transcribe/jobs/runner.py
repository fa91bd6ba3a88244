"""Run jobs in an order that respects their chains, and skip those that a journal already holds."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from transcribe.jobs.job import Failure, Job, attempted
from transcribe.jobs.journal import Journal
from transcribe.jobs.pools import Pool


class Runner:
    """Without a pool, jobs run one by one in this process, where nothing enforces `limit` or `alone`."""

    def __init__(
        self,
        pool: Pool | None = None,
        journal: Journal | None = None,
        progress: Callable[[str], None] | None = None,
        retry: bool = False,
    ) -> None:
        """With `retry`, the journal's failures run again."""
        self._pool, self._journal, self._progress, self._retry = pool, journal, progress, retry
        self.resumed = 0  # jobs that were taken from the journal
        self.kept: dict[str, Any] = {}  # what a journal holds of these runs, or would if there were one

    @property
    def size(self) -> int:
        return self._pool.size if self._pool else 1

    def _stands(self, job: Job, stored: Any) -> bool:
        if isinstance(stored, Failure):
            return not self._retry
        status = job.status(stored) if job.status else "solved"
        # A solver that could not run is the machine's fault, which may have been mended since.
        return status == "solved" or not (self._retry or status == "unavailable")

    def run(self, jobs: Sequence[Job], noun: str = "runs") -> list[Any]:
        """Each job's value or Failure, in the order given."""
        stored = self._journal.outcomes if self._journal else {}
        standing = [job.key for job in jobs if job.key in stored and self._stands(job, stored[job.key])]
        outcomes = {key: stored[key] for key in standing}
        self.resumed += len(outcomes)
        self.kept |= outcomes
        ready: deque[Job] = deque()
        waiting: dict[str, list[Job]] = {}
        for job in (job for job in jobs if job.key not in outcomes):
            if job.after is None or job.after in outcomes:
                ready.append(job)
            else:
                waiting.setdefault(job.after, []).append(job)

        def following() -> Job:
            job = ready.popleft()
            if job.after is None or isinstance(outcomes[job.after], Failure):
                return job
            return replace(job, call=partial(job.call, previous=outcomes[job.after]))

        def finish(key: str, outcome: Any) -> None:
            if not (isinstance(outcome, Failure) and outcome.lost):
                self.kept[key] = outcome
                if self._journal:
                    self._journal.add(key, outcome)
            outcomes[key] = outcome
            ready.extend(waiting.pop(key, ()))

        running: dict[Any, str] = {}
        while ready or running:
            if self._progress:
                self._progress(f"{len(outcomes)} of {len(jobs)} {noun} done")
            if self._pool is None:
                job = following()
                finish(job.key, attempted(job.call))
                continue
            # No more than can run: a job that waits in a queue of Dask's may be blamed for a worker's death.
            while ready and len(running) < self._pool.size:
                job = following()
                running[self._pool.submit(job)] = job.key
            for handle, outcome in self._pool.finished(running).items():
                finish(running.pop(handle), outcome)
        return [outcomes[job.key] for job in jobs]
