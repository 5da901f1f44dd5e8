"""Turn whatever a caller holds into one array of samples, their times and the channels' names."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, date, datetime, timedelta
from itertools import chain
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import NDArray

from streamcp.errors import InputError

Values = NDArray[np.float32] | NDArray[np.float64]
Seconds = NDArray[np.float64]
Names = tuple[str, ...]

_DOUBLE, _SINGLE = np.dtype(np.float64), np.dtype(np.float32)
_SCALARS = frozenset({float, int, bool, np.float64, np.float32, np.int64, np.bool})
_MOST_NAMES_SHOWN = 8


def read_samples(
    samples: Any,
    times: Any = None,
    channels: Names | None = None,
    width: int | None = None,
    flat_is_channel: bool = False,
) -> tuple[Values, Seconds | None, Names | None]:
    """Return a C-contiguous (n, p) float array, its times in seconds and its channels' names.

    `channels` and `width` are what is already known of the stream. Named input is put in the
    order of `channels`, and a key that a dict lacks is a missing value (NaN). A 1-D input is one
    sample, or one channel with `flat_is_channel`. A ready array is returned as it is, not copied.

    >>> read_samples([{"y": 2, "x": 1}, {"x": 3}], channels=("x", "y"))[0].tolist()
    [[1.0, 2.0], [3.0, nan]]
    """
    names = None
    if not _is_ready(samples):
        samples, names, own_times = _unpack(samples, channels, flat_is_channel)
        times = own_times if times is None else times
    if channels is not None:
        width = len(channels)
    if samples.ndim == 2:
        values = samples
    elif samples.shape == (width,) and not flat_is_channel:  # The call that is made most often.
        values = samples[None]
    else:
        values = _as_table(samples, flat_is_channel)
    count, found = values.shape
    if names is not None and channels is not None and names != channels and count:
        values = values.take(_positions(names, channels), axis=1)
    elif found != width or not found:
        if not count:
            values = np.empty((0, width or found))
        elif width is not None or not found:
            raise InputError(_wrong_width(samples.shape, found, width))
    return values, None if times is None else _read_times(times, count), channels or names


def _is_ready(array: Any) -> bool:
    # A read-only or unaligned array would make numba compile every kernel a second time.
    return (
        type(array) is np.ndarray
        and (array.dtype is _DOUBLE or array.dtype is _SINGLE)
        and array.flags.carray
    )


def _as_table(values: Values, flat_is_channel: bool) -> Values:
    if values.ndim > 2:
        raise InputError(f"got an array of shape {values.shape}; expected (samples, channels)")
    if not values.size:
        return values.reshape(0, 0)
    return values.reshape(-1, 1) if flat_is_channel else values.reshape(1, -1)


def _wrong_width(shape: tuple[int, ...], found: int, width: int | None) -> str:
    hint = "; give n samples of one channel the shape (n, 1)" if width == len(shape) == 1 else ""
    came = f"{found} channel{'s' * (found != 1)} (shape {shape})"
    return f"got {came}; expected {width or 'at least 1'}{hint}"


def _unpack(
    samples: Any, channels: Names | None, flat_is_channel: bool
) -> tuple[Values, Names | None, Any]:
    """Split any input into its numbers, its names and its own times."""
    # One plain sample is told first, by exact types: abstract ones take microseconds to check.
    kind = type(samples)
    if kind in _SCALARS or (kind is list and samples and type(samples[0]) in _SCALARS):
        return _numbers(samples), None, None
    if kind is dict and samples and _SCALARS.issuperset(map(type, samples.values())):
        if tuple(samples) == channels:
            return _numbers(list(samples.values()), names=channels), None, None
        return *_unpack_dicts([samples], channels), None
    if hasattr(samples, "to_numpy"):
        return _unpack_pandas(samples, flat_is_channel)
    if isinstance(samples, Mapping):
        if any(map(_is_collection, samples.values())):
            columns = _numbers(list(samples.values()), "column")
            return _numbers(columns.T), tuple(map(str, samples)), None
        samples = [samples]
    elif _is_collection(samples) and not hasattr(samples, "__array__"):
        samples = list(samples)
    if isinstance(samples, list) and samples and isinstance(samples[0], Mapping):
        return *_unpack_dicts(samples, channels), None
    if isinstance(samples, np.ndarray) and (fields := samples.dtype.names):
        return _unpack({name: samples[name] for name in fields}, channels, flat_is_channel)
    return _numbers(samples), None, None


def _is_collection(value: Any) -> bool:
    if type(value) is float or isinstance(value, str | bytes | bytearray | Mapping):
        return False
    return isinstance(value, Iterable) and getattr(value, "ndim", 1) > 0


def _unpack_pandas(table: Any, flat_is_channel: bool) -> tuple[Values, Names | None, Any]:
    index, name = getattr(table, "index", None), getattr(table, "name", None)
    times = index if getattr(getattr(index, "dtype", None), "kind", "") in ("M", "m") else None
    cells = table.to_numpy()
    if cells.ndim == 2:
        names = _labels(table.columns)
    elif flat_is_channel or times is not None:
        cells, names = cells[:, None], None if name is None else _labels([name])
    else:  # One row of a DataFrame.
        cells, names = cells[None], None if index is None else _labels(index)
        times = name if isinstance(name, datetime | timedelta) else None
    return _numbers(cells, names=names), names, times


def _labels(labels: Iterable[Any]) -> Names | None:
    """The labels as names, unless they are just the positions that pandas gives by default."""
    labels = list(labels)
    if all(type(label) is int and label == place for place, label in enumerate(labels)):
        return None
    return tuple(map(str, labels))


def _unpack_dicts(rows: list[Any], channels: Names | None) -> tuple[Values, Names]:
    for row in rows:
        if type(row) is not dict and not isinstance(row, Mapping):
            raise InputError(f"got {_describe(row)} among dicts; expected a dict for each sample")
    keys = list(dict.fromkeys(chain.from_iterable(rows)))
    names = tuple(map(str, keys))
    blanks = [np.nan] * len(keys)
    values = _numbers([list(map(row.get, keys, blanks)) for row in rows], names=names)
    if values.ndim != 2:
        raise InputError("got a dict of sequences as a sample; expected one number a channel")
    if channels is None or len(names) >= len(channels) or not set(names) < set(channels):
        return values, names
    absent = tuple(name for name in channels if name not in names)
    return np.hstack([values, np.full((len(rows), len(absent)), np.nan)]), names + absent


def _numbers(cells: Any, part: str = "row", names: Names | None = None) -> Values:
    if cells is None:
        raise InputError("got None; expected samples")
    if _is_masked(cells):
        values = _numbers(cells.filled(0), part, names)
        return np.where(np.ma.getmaskarray(cells), np.nan, values).copy(order="C")
    try:
        array: Any = np.asarray(cells)
    except ValueError:
        lengths = sorted({len(row) if _is_collection(row) else 1 for row in cells})
        came = f"{part}s of {_list(lengths)} values" if len(lengths) > 1 else f"nested {part}s"
        raise InputError(f"got {came}; expected flat {part}s of one length") from None
    if (kind := array.dtype.kind) in "biuf":
        dtype = _SINGLE if kind == "f" and array.itemsize <= 4 else _DOUBLE
        ready: Values = array if _is_ready(array) else array.astype(dtype, order="C")
        return ready
    # numpy has turned the numbers beside any text into text, so look at the cells afresh.
    array = array if kind in "Mm" else np.asarray(cells, dtype=object)
    values = np.empty(array.size)
    for place, cell in enumerate(array.flat):
        try:
            values[place] = _number(cell)
        except (TypeError, ValueError, OverflowError):
            where = f" in channel {names[place % len(names)]!r:.60}" if names else ""
            hint = " (pass times as `times`)" if isinstance(cell, date | np.datetime64) else ""
            raise InputError(f"got {_describe(cell)}{where}; expected a number{hint}") from None
    return values.reshape(array.shape)


def _is_masked(array: Any) -> TypeGuard["np.ma.MaskedArray[Any, Any]"]:
    return isinstance(array, np.ndarray) and hasattr(array, "mask")  # numpy.ma is slow to import.


def _is_missing(cell: Any) -> bool:
    return cell is None or type(cell).__name__ in ("NAType", "NaTType", "MaskedConstant")


def _number(cell: Any) -> float:
    if isinstance(cell, str | bytes | bytearray | complex | np.datetime64 | np.timedelta64):
        raise TypeError
    return np.nan if _is_missing(cell) else float(cell)


def _describe(cell: Any) -> str:
    if isinstance(cell, str):
        return f"the text {str(cell)!r:.60}"
    if isinstance(cell, int) and cell.bit_length() > 64:
        return f"an integer of {cell.bit_length()} bits"
    return f"{type(cell).__name__} {cell!r:.60}"


def _list(items: Sequence[Any]) -> str:
    more = len(items) - _MOST_NAMES_SHOWN
    shown = ", ".join(f"{item!r:.60}" for item in items[:_MOST_NAMES_SHOWN])
    return f"{shown} and {more} more" if more > 0 else shown


def _positions(names: Names, channels: Names) -> list[int]:
    """Where each known channel lies among the names that came."""
    places, known = {name: place for place, name in enumerate(names)}, set(channels)
    if places.keys() == known and len(names) == len(channels) == len(known):
        return [places[name] for name in channels]
    faults = {
        "unknown": [name for name in names if name not in known],
        "missing": [name for name in channels if name not in places],
    }
    detail = "; ".join(f"{fault}: {_list(which)}" for fault, which in faults.items() if which)
    raise InputError(
        f"got {len(names)} channels ({_list(names)}); expected {len(channels)} "
        f"({_list(channels)}); {detail or 'a repeated name cannot be matched'}"
    )


def _read_times(times: Any, count: int) -> Seconds:
    seconds: Seconds
    if isinstance(times, float) or (type(times) is int and abs(times) < 2**63):
        seconds = np.empty(1)
        seconds[0] = times
    elif _is_ready(times) and times.dtype is _DOUBLE and times.ndim == 1:
        seconds = times
    else:
        seconds = _seconds(times)
    if len(seconds) != count:
        raise InputError(f"got {len(seconds)} times for {count} samples; expected one for each")
    return seconds


def _seconds(times: Any) -> Seconds:
    if getattr(getattr(times, "dtype", None), "tz", None) is not None:
        times = getattr(times, "dt", times).tz_convert(None)  # To UTC.
    elif _is_masked(times):
        return np.where(np.ma.getmaskarray(times).reshape(-1), np.nan, _seconds(times.data))
    elif _is_collection(times) and not hasattr(times, "__array__"):
        times = list(times)
    try:
        array = np.asarray(times)
    except ValueError:
        raise InputError("got nested times; expected one time for each sample") from None
    if array.ndim > 1 and array.size != len(array):
        raise InputError(f"got times of shape {array.shape}; expected one time for each sample")
    array = array.reshape(-1)
    if array.dtype.kind in "iuf":
        return array.astype(_DOUBLE)
    if array.dtype.kind in "Mm":
        # Nanoseconds since 1970 do not fit a float, so whole seconds are split off first.
        whole = array.astype(f"{array.dtype.kind}8[s]")
        seconds: Seconds = whole.astype(np.int64) + (array - whole) / np.timedelta64(1, "s")
        return seconds
    return np.array([_second(time) for time in array.tolist()], dtype=np.float64)


def _second(time: Any) -> float:
    """One time in seconds. A date without a zone is in UTC, as numpy's and pandas's are."""
    if _is_missing(time):
        return np.nan
    if isinstance(time, np.datetime64 | np.timedelta64):
        return float(_seconds(time)[0])
    if isinstance(time, timedelta):
        return time.total_seconds()
    try:
        moment = datetime.fromisoformat(str(time)) if isinstance(time, str | date) else None
        if moment is None:
            return _number(time)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"got {_describe(time)} as a time; expected seconds, a datetime or ISO 8601"
        ) from None
