"""Settings of the whole process, for one that is nothing but a worker."""

import ctypes
import gc
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def tune_memory() -> None:
    # A poll makes many short-lived objects and no cycles; by default they set off collections.
    gc.freeze()
    gc.set_threshold(200_000)
    if platform.libc_ver()[0] == "glibc":
        # Reuse each poll's buffers, instead of returning them and faulting their pages in again.
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_ARENA_MAX, 1)
        mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(_M_TRIM_THRESHOLD, 32 * 2**20)
