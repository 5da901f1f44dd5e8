"""The named arrays in which kernels keep a stream's state."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from streamcp.errors import StateError

Arrays = dict[str, NDArray[Any]]


_CACHE_LINE = 64


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """A table that starts on a cache line, so that no group of lanes straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def aligned(table: NDArray[Any]) -> NDArray[Any]:
    """A copy of a table that starts on a cache line."""
    copy = aligned_zeros(table.shape, table.dtype)
    copy[...] = table
    return copy


def copy_into(targets: Arrays, saved: Arrays) -> None:
    """Fill each target from the saved array of its name, which must have the same shape."""
    for name, target in targets.items():
        if name not in saved or saved[name].shape != target.shape:
            raise StateError(f"the saved detector's {name!r} do not fit its settings")
        target[...] = saved[name]
