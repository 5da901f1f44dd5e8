"""The one way in which hot loops are compiled, and the array types that they share."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Integers = NDArray[np.int64]

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy"}


def kernel(function: _Function) -> _Function:
    """Compile `function` with numba on first use, and keep the result on disk where possible."""
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Neither the install nor the user's cache folder can be written.
        compiled = numba.njit(**_OPTIONS)(function)
    return cast(_Function, compiled)


def step(function: _Function) -> _Function:
    """Make `function` a part of the kernels that call it. Called from Python, it runs as Python.

    It may not allocate, and in return counts no references, which costs more than most steps do.
    """
    return cast(_Function, register_jitable(_nrt=False, **_OPTIONS)(function))
