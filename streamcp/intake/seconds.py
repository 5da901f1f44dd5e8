"""The times that a caller of the library holds, as seconds."""

from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcp.errors import InputError
from streamcp.intake.cells import (
    DOUBLE,
    as_number,
    described,
    is_collection,
    is_masked,
    is_missing,
    is_ready,
)

Seconds = NDArray[np.float64]


def read_times(times: Any, count: int) -> Seconds:
    seconds: Seconds
    if isinstance(times, float) or (type(times) is int and abs(times) < 2**63):
        seconds = np.empty(1)
        seconds[0] = times
    elif is_ready(times) and times.dtype is DOUBLE and times.ndim == 1:
        seconds = times
    else:
        seconds = as_seconds(times)
    if len(seconds) != count:
        raise InputError(f"got {len(seconds)} times for {count} samples; expected one for each")
    return seconds


def as_seconds(times: Any) -> Seconds:
    if getattr(getattr(times, "dtype", None), "tz", None) is not None:
        times = getattr(times, "dt", times).tz_convert(None)  # To UTC.
    elif is_masked(times):
        return np.where(np.ma.getmaskarray(times).reshape(-1), np.nan, as_seconds(times.data))
    elif is_collection(times) and not hasattr(times, "__array__"):
        times = list(times)
    try:
        array = np.asarray(times)
    except ValueError:
        raise InputError("got nested times; expected one time for each sample") from None
    if array.ndim > 1 and array.size != len(array):
        raise InputError(f"got times of shape {array.shape}; expected one time for each sample")
    array = array.reshape(-1)
    if array.dtype.kind in "iuf":
        return array.astype(DOUBLE)
    if array.dtype.kind in "Mm":
        # Nanoseconds since 1970 do not fit a float, so whole seconds are split off first.
        whole = array.astype(f"{array.dtype.kind}8[s]")
        seconds: Seconds = whole.astype(np.int64) + (array - whole) / np.timedelta64(1, "s")
        return seconds
    return np.array([_second(time) for time in array.tolist()], dtype=np.float64)


def _second(time: Any) -> float:
    """One time in seconds. A date without a zone is in UTC, as numpy's and pandas's are."""
    if is_missing(time):
        return np.nan
    if isinstance(time, np.datetime64 | np.timedelta64):
        return float(as_seconds(time)[0])
    if isinstance(time, timedelta):
        return time.total_seconds()
    try:
        moment = datetime.fromisoformat(str(time)) if isinstance(time, str | date) else None
        if moment is None:
            return as_number(time)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"got {described(time)} as a time; expected seconds, a datetime or ISO 8601"
        ) from None


def run_backwards(times: Seconds) -> bool:
    """Whether times fall far more often than they rise. Disorder and clock resets do not."""
    falls, rises = np.sum(times[1:] < times[:-1]), np.sum(times[1:] > times[:-1])
    return bool(falls > 2 + 4 * rises)
