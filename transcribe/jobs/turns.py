"""The lock under which the calls of several threads take turns.

CasADi, MUMPS, Pyomo and the kept solvers are shared by every thread. Showing a result needs a turn too.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial

from transcribe.watch import Progress, clocks_stopped

TURN = threading.RLock()


@contextmanager
def taking_turn(progress: Progress | None) -> Iterator[Progress | None]:
    """Hold TURN, except while the function that it gives calls `progress`, which may wait for any thread."""
    TURN.acquire()
    try:
        yield None if progress is None else partial(_between_turns, progress)
    finally:
        with suppress(RuntimeError):  # Ctrl-C has ended a wait for the turn, so it is another thread's
            TURN.release()


def _between_turns(progress: Progress, activity: str) -> None:
    with clocks_stopped():
        TURN.release()
        try:
            progress(activity)
        finally:
            TURN.acquire()
