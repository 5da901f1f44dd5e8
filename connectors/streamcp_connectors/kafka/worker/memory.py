"""Keeping the worker's memory flat, at little cost in time."""

import ctypes
import gc
import platform
import time

_GLIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_TRIM_CPU_SECONDS = 2


def tune_memory() -> None:
    """For a process that is nothing but a worker."""
    gc.freeze()
    # A poll makes many short-lived objects and no cycles; by default they set off collections.
    gc.set_threshold(200_000)
    if _GLIBC:
        # Reuse each poll's buffers, instead of returning them and faulting their pages in again.
        _GLIBC.mallopt(_M_ARENA_MAX, 1)
        _GLIBC.mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        _GLIBC.mallopt(_M_TRIM_THRESHOLD, 32 * 2**20)


class Trimmer:
    """Returns the heap's holes now and then. Otherwise memory stays at the worst moment's."""

    def __init__(self) -> None:
        self._due = 0.0

    def trim_if_due(self) -> None:
        if _GLIBC and time.process_time() >= self._due:
            _GLIBC.malloc_trim(0)
            self._due = time.process_time() + _TRIM_CPU_SECONDS
