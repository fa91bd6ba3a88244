"""Run a solver's library in a worker process, which is kept for the next NLP.

There it can be stopped at any moment, its prints can be held back, and its crash is not the user's.
"""

import atexit
import errno
import os
import sys
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from transcribe.errors import InputError, Shortage, shortage_of
from transcribe.nlp.ipopt import NlpAnswer, Settings
from transcribe.nlp.outcome import Unavailable
from transcribe.nlp.processes import GRACE, Ended
from transcribe.nlp.status import lacked_memory, out_of_memory
from transcribe.watch import OutOfTime, Watch
from transcribe.workers.exits import NO_DISK, NO_MEMORY
from transcribe.workers.worker import Died, Worker, Workers

_Solve = Callable[[Any, Settings], NlpAnswer]
_LAST_WORDS = {NO_DISK: os.strerror(errno.ENOSPC), NO_MEMORY: "out of memory"}
_WORKERS = Workers(quiet=True)
atexit.register(_WORKERS.close)


def solve_apart(name: str, solve: _Solve, nlp: Any, settings: Settings, fresh: bool = False) -> NlpAnswer:
    """Raises what `solve` means to, or Crash. A `fresh` process ends with this solve."""
    with settings.watch.timing("solve"), ExitStack() as stack:
        try:
            worker = stack.enter_context(_WORKERS.lend(fresh))
        except OSError as error:
            message = f"The solver's process cannot be started ({error.strerror}). Leave out --solver."
            raise shortage_of(error) or Unavailable(message) from None
        worker.submit(_solve_within, settings.watch.remaining, solve, nlp, replace(settings, watch=Watch()))
        return _answer(name, worker, settings)


def _solve_within(seconds: float, solve: _Solve, nlp: Any, settings: Settings) -> NlpAnswer:
    return solve(nlp, replace(settings, watch=Watch(seconds)))


def _answer(name: str, worker: Worker, settings: Settings) -> NlpAnswer:
    answer, status, cause = None, 1, ""
    try:
        answer = worker.result(settings.watch.remaining + GRACE)
    except TimeoutError:
        raise OutOfTime from None
    except (InputError, Shortage, Unavailable, MemoryError):
        raise
    except Died:
        status = worker.close()
        cause = _LAST_WORDS.get(status, "")
    except Exception as error:  # the library may be left in any state
        worker.close()
        cause = f"{error!r}\n"
    finally:
        log = worker.printed() + cause
        if settings.verbose:
            sys.stdout.write(log)
    if answer is None:
        raise Ended(name, status, log).fault()
    if lacked_memory(answer.outcome, log):
        raise out_of_memory(name)
    return answer
