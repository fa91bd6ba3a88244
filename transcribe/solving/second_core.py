"""Solve some of a multistart's starts in a second process, while this one solves the others."""

import contextlib
from collections.abc import Callable, Iterator

from transcribe.methods.backends import engine_for
from transcribe.methods.candidate import Candidate
from transcribe.methods.engine import Effort, Engine
from transcribe.options import Options
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy
from transcribe.watch import OutOfTime, Watch
from transcribe.workers.worker import Died, Workers

Job = tuple[Policy, Effort]


def _solve(options: Options, seconds: float, model: Model, jobs: list[Job]) -> list[tuple[Candidate, int]]:
    """Each coarse solution with its iterations, for as long as the time lasts."""
    engine, found = engine_for(options, Watch(seconds)), []
    with contextlib.suppress(OutOfTime):
        for policy, effort in jobs:
            engine.watch.iterations = 0
            found.append((engine.first(model, policy, effort), engine.watch.iterations))
    return found


@contextlib.contextmanager
def second_core(engine: Engine, model: Model, jobs: list[Job]) -> Iterator[Callable[..., Candidate]]:
    """Begin `jobs`, and give what takes the place of `engine.first`. Ask for them in their order."""
    watch, found = engine.watch, list[tuple[Candidate, int]]()
    with Workers(quiet=True).lend(fresh=True) as worker:
        worker.submit(_solve, engine.options, watch.remaining, model, jobs)

        def first(model: Model, start: Policy, effort: Effort) -> Candidate:
            if worker.busy:
                with watch.timing("solve"), contextlib.suppress(Died, TimeoutError):
                    found.extend(worker.result(watch.remaining))
            if not found:  # the worker died or ran out of time, which this run then reports
                return engine.first(model, start, effort)
            candidate, iterations = found.pop(0)
            watch.count(iterations)
            return candidate

        yield first
