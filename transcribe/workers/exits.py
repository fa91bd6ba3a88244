"""The exit statuses of a worker or its guard, where it cannot even reply."""

import errno
import os
import sys
from collections.abc import Callable
from typing import NoReturn

from transcribe.errors import shortage_of

BROKEN, NO_MEMORY, NO_DISK = 70, 71, 73  # from sysexits.h


def exit_with(program: Callable[[], int]) -> NoReturn:
    """At once, whatever threads a solver has left running."""
    status = BROKEN
    try:
        status = program()
    except BaseException as error:
        if shortage_of(error) is None:
            sys.excepthook(type(error), error, error.__traceback__)
        else:
            status = NO_DISK if isinstance(error, OSError) and error.errno != errno.ENOMEM else NO_MEMORY
    finally:
        os._exit(status)
