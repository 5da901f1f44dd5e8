"""Python's and numpy's values as an array of floats, or an error that names the odd one."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import NDArray

from streamcp.errors import InputError

Values = NDArray[np.float32] | NDArray[np.float64]
Names = tuple[str, ...]

DOUBLE, _SINGLE = np.dtype(np.float64), np.dtype(np.float32)
_MOST_NAMES_SHOWN = 8


def is_ready(array: Any) -> bool:
    # A read-only or unaligned array would make numba compile every kernel a second time.
    return (
        type(array) is np.ndarray
        and (array.dtype is DOUBLE or array.dtype is _SINGLE)
        and array.flags.carray
    )


def is_collection(value: Any) -> bool:
    if type(value) is float or isinstance(value, str | bytes | bytearray | Mapping):
        return False
    return isinstance(value, Iterable) and getattr(value, "ndim", 1) > 0


def as_numbers(cells: Any, part: str = "row", names: Names | None = None) -> Values:
    if cells is None:
        raise InputError("got None; expected samples")
    if is_masked(cells):
        values = as_numbers(cells.filled(0), part, names)
        return np.where(np.ma.getmaskarray(cells), np.nan, values).copy(order="C")
    try:
        array: Any = np.asarray(cells)
    except ValueError:
        lengths = sorted({len(row) if is_collection(row) else 1 for row in cells})
        came = f"{part}s of {some_of(lengths)} values" if len(lengths) > 1 else f"nested {part}s"
        raise InputError(f"got {came}; expected flat {part}s of one length") from None
    if (kind := array.dtype.kind) in "biuf":
        dtype = _SINGLE if kind == "f" and array.itemsize <= 4 else DOUBLE
        ready: Values = array if is_ready(array) else array.astype(dtype, order="C")
        return ready
    # numpy has turned the numbers beside any text into text, so look at the cells afresh.
    array = array if kind in "Mm" else np.asarray(cells, dtype=object)
    values = np.empty(array.size)
    for place, cell in enumerate(array.flat):
        try:
            values[place] = as_number(cell)
        except (TypeError, ValueError, OverflowError):
            where = f" in channel {names[place % len(names)]!r:.60}" if names else ""
            hint = " (pass times as `times`)" if isinstance(cell, date | np.datetime64) else ""
            raise InputError(f"got {described(cell)}{where}; expected a number{hint}") from None
    return values.reshape(array.shape)


def is_masked(array: Any) -> TypeGuard["np.ma.MaskedArray[Any, Any]"]:
    return isinstance(array, np.ndarray) and hasattr(array, "mask")  # numpy.ma is slow to import.


def is_missing(cell: Any) -> bool:
    return cell is None or type(cell).__name__ in ("NAType", "NaTType", "MaskedConstant")


def as_number(cell: Any) -> float:
    if isinstance(cell, str | bytes | bytearray | complex | np.datetime64 | np.timedelta64):
        raise TypeError
    return np.nan if is_missing(cell) else float(cell)


def described(cell: Any) -> str:
    if isinstance(cell, str):
        return f"the text {str(cell)!r:.60}"
    if isinstance(cell, int) and cell.bit_length() > 64:
        return f"an integer of {cell.bit_length()} bits"
    return f"{type(cell).__name__} {cell!r:.60}"


def some_of(items: Sequence[Any]) -> str:
    more = len(items) - _MOST_NAMES_SHOWN
    shown = ", ".join(f"{item!r:.60}" for item in items[:_MOST_NAMES_SHOWN])
    return f"{shown} and {more} more" if more > 0 else shown
