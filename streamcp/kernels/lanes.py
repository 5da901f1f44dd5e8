"""Eight channels at a time: a vector of floats that kernels use like one number.

numba vectorises only long, simple loops, and ours are short and keep many running sums. As lanes,
those sums stay in registers, in whatever SIMD the machine has. The body of each function states
its meaning, and runs when it is called from Python; inside a kernel it is an instruction or two.
"""

from typing import Any

import numpy as np
from numba import types
from numpy.typing import NDArray

from streamcp.kernels import vector
from streamcp.kernels.vector import VALUES, compiled_as

LANES = vector.LANES
Lanes = NDArray[np.float64]
Mask = NDArray[np.bool_]


@compiled_as(VALUES, lambda builder, values: values)
def spread(value: float) -> Lanes:
    """The same value in every lane."""
    return np.full(LANES, value, np.float64)


@compiled_as(VALUES, vector.emit_load)
def load(table: NDArray[Any], row: int, column: int) -> Lanes:
    """Eight neighbours from a row of float32 or float64. Kernels do not check the bounds."""
    return table[row, column : column + LANES].astype(np.float64)


@compiled_as(types.none, vector.emit_store)
def store(table: NDArray[Any], row: int, column: int, values: Lanes | float) -> None:
    """The reverse of `load`."""
    table[row, column : column + LANES] = values


@compiled_as(VALUES, lambda builder, *operands: builder.select(*operands))
def where(mask: Mask, chosen: Lanes | float, otherwise: Lanes | float) -> Lanes:
    """Choose lane by lane."""
    return np.where(mask, chosen, otherwise)


@compiled_as(VALUES, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
def larger(values: Lanes, bound: Lanes | float) -> Lanes:
    """The larger of the two, or `bound` where either is NaN."""
    return np.where(values > bound, values, bound)


@compiled_as(VALUES, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
def smaller(values: Lanes, bound: Lanes | float) -> Lanes:
    """The smaller of the two, or `bound` where either is NaN."""
    return np.where(values < bound, values, bound)


@compiled_as(VALUES, vector.emit_call("fabs"))
def magnitude(values: Lanes) -> Lanes:
    """Absolute values."""
    return np.abs(values)


@compiled_as(VALUES, vector.emit_call("rint"))
def nearest_whole(values: Lanes) -> Lanes:
    """Round, halves to even."""
    return np.rint(values)


@compiled_as(VALUES, vector.emit_call("sqrt"))
def sqrt(values: Lanes) -> Lanes:
    """Square roots."""
    return np.sqrt(values)


@compiled_as(VALUES, vector.emit_call("log"))
def log(values: Lanes) -> Lanes:
    """Natural logarithms."""
    return np.log(values)


@compiled_as(types.float64, vector.emit_total)
def total(values: Lanes) -> float:
    """The sum of the lanes."""
    return float(values.sum())


@compiled_as(types.boolean, vector.emit_anywhere)
def anywhere(mask: Mask) -> bool:
    """Whether any lane is set."""
    return bool(mask.any())
