"""A job object of Windows: a set of processes that their children join. Importable only there."""

import ctypes
import time
from ctypes import wintypes
from typing import Any

_windows: Any = ctypes  # its Windows names are unknown to a type checker elsewhere
_kernel = _windows.WinDLL("kernel32", use_last_error=True)
_kernel.CreateJobObjectW.restype = _kernel.OpenProcess.restype = wintypes.HANDLE

# From winnt.h.
_ACCOUNTING, _EXTENDED_LIMITS = 1, 9
_KILL_ON_CLOSE, _NO_CRASH_DIALOG = 0x2000, 0x400
_SET_QUOTA, _TERMINATE = 0x100, 0x1
_DYING = 5.0  # seconds at most for killed processes to go: one that waits for a driver may never


class _Limits(ctypes.Structure):
    """JOBOBJECT_EXTENDED_LIMIT_INFORMATION"""

    _fields_ = (
        ("time_limits", ctypes.c_int64 * 2),
        ("flags", wintypes.DWORD),
        ("working_set", ctypes.c_size_t * 2),
        ("process_limit", wintypes.DWORD),
        ("affinity", ctypes.c_size_t),
        ("classes", wintypes.DWORD * 2),
        ("io_counts", ctypes.c_uint64 * 6),
        ("memory", ctypes.c_size_t * 4),
    )


class _Counts(ctypes.Structure):
    """JOBOBJECT_BASIC_ACCOUNTING_INFORMATION"""

    _fields_ = (
        ("times", ctypes.c_int64 * 4),
        ("page_faults", wintypes.DWORD),
        ("started", wintypes.DWORD),
        ("active", wintypes.DWORD),
        ("terminated", wintypes.DWORD),
    )


def _checked(result: int | None) -> int:
    if not result:
        raise _windows.WinError(_windows.get_last_error())
    return result


class JobObject:
    """Its processes die with the one that made it, at the latest."""

    def __init__(self) -> None:
        self._handle = wintypes.HANDLE(_checked(_kernel.CreateJobObjectW(None, None)))
        limits = _Limits(flags=_KILL_ON_CLOSE | _NO_CRASH_DIALOG)
        size = ctypes.sizeof(limits)
        _checked(_kernel.SetInformationJobObject(self._handle, _EXTENDED_LIMITS, ctypes.byref(limits), size))

    def add(self, pid: int) -> None:
        process = wintypes.HANDLE(_checked(_kernel.OpenProcess(_SET_QUOTA | _TERMINATE, False, pid)))
        try:
            _checked(_kernel.AssignProcessToJobObject(self._handle, process))
        finally:
            _kernel.CloseHandle(process)

    def terminate(self, status: int) -> None:
        _checked(_kernel.TerminateJobObject(self._handle, status))
        deadline = time.monotonic() + _DYING
        while self._active() and time.monotonic() < deadline:
            time.sleep(0.01)

    def _active(self) -> int:
        counts = _Counts()
        size = ctypes.sizeof(counts)
        _kernel.QueryInformationJobObject(self._handle, _ACCOUNTING, ctypes.byref(counts), size, None)
        return counts.active
