"""The most memory that a run has held."""

import re
import sys
from contextlib import suppress
from pathlib import Path

_MEGABYTE, _KIBIBYTE = 1e6, 1024


def peak_memory_mb() -> float | None:
    """Resident, of this process or, where the system keeps count of them, of a larger program that it ran."""
    with suppress(ImportError):
        import resource

        processes = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN
        peak = max(resource.getrusage(each).ru_maxrss for each in processes)
        return peak * (1 if sys.platform == "darwin" else _KIBIBYTE) / _MEGABYTE
    with suppress(ImportError, AttributeError):
        import psutil

        return psutil.Process().memory_info().peak_wset / _MEGABYTE  # Windows alone has this field
    with suppress(OSError):
        if found := re.search(rb"VmHWM:\s*(\d+)", Path("/proc/self/status").read_bytes()):
            return int(found[1]) * _KIBIBYTE / _MEGABYTE
    return None
