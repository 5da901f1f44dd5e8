"""Turn whatever a caller holds into one array of samples, their times and the channels' names."""

from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np

from streamcp.errors import InputError
from streamcp.intake.cells import (
    Names,
    Values,
    as_numbers,
    described,
    is_collection,
    is_ready,
    some_of,
)
from streamcp.intake.frames import is_labelled, unpack_labelled, warn_if_no_readings, without_clocks
from streamcp.intake.seconds import Seconds, read_times, run_backwards

_SCALARS = frozenset({float, int, bool, np.float64, np.float32, np.int64, np.bool})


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
    if channels is not None:
        width = len(channels)
    if not is_ready(samples):
        samples, names, own_times = _unpack(samples, channels, width, flat_is_channel)
        if flat_is_channel and names and channels is None and samples.ndim == 2:
            samples, names, own_times = without_clocks(samples, names, own_times)
        times = own_times if times is None else times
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
    return values, None if times is None else read_times(times, count), channels or names


def read_recording(
    samples: Any, times: Any, channels: Names | None
) -> tuple[Values, Seconds | None, Names | None]:
    """`read_samples` for a whole recording, in which a 1-D input is one channel."""
    values, seconds, names = read_samples(samples, times, channels, flat_is_channel=True)
    if seconds is not None and run_backwards(seconds):
        raise InputError(
            "the times run from the newest to the oldest; sort the samples by time, "
            "or leave the times out to take the samples as they are"
        )
    if names and channels is None:
        warn_if_no_readings(values, names)
    return values, seconds, names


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
    samples: Any, channels: Names | None, width: int | None, flat_is_channel: bool
) -> tuple[Values, Names | None, Any]:
    """Split any input into its numbers, its names and its own times."""
    # One plain sample is told first, by exact types: abstract ones take microseconds to check.
    kind = type(samples)
    if kind in _SCALARS or (kind is list and samples and type(samples[0]) in _SCALARS):
        return as_numbers(samples), None, None
    if kind is dict and samples and _SCALARS.issuperset(map(type, samples.values())):
        if tuple(samples) == channels:
            return as_numbers(list(samples.values()), names=channels), None, None
        return *_unpack_dicts([samples], channels), None
    if is_labelled(samples) and (found := unpack_labelled(samples, width, flat_is_channel)):
        return found
    if isinstance(samples, Mapping):
        if any(map(is_collection, samples.values())):
            columns = as_numbers(list(samples.values()), "column")
            return as_numbers(columns.T), tuple(map(str, samples)), None
        samples = [samples]
    elif is_collection(samples) and not hasattr(samples, "__array__"):
        samples = list(samples)
    if isinstance(samples, list) and samples and isinstance(samples[0], Mapping):
        return *_unpack_dicts(samples, channels), None
    if isinstance(samples, np.ndarray) and (fields := samples.dtype.names):
        return _unpack({name: samples[name] for name in fields}, channels, width, flat_is_channel)
    return as_numbers(samples), None, None


def _unpack_dicts(rows: list[Any], channels: Names | None) -> tuple[Values, Names]:
    for row in rows:
        if type(row) is not dict and not isinstance(row, Mapping):
            raise InputError(f"got {described(row)} among dicts; expected a dict for each sample")
    keys = list(dict.fromkeys(chain.from_iterable(rows)))
    names = tuple(map(str, keys))
    blanks = [np.nan] * len(keys)
    values = as_numbers([list(map(row.get, keys, blanks)) for row in rows], names=names)
    if values.ndim != 2:
        raise InputError("got a dict of sequences as a sample; expected one number a channel")
    if channels is None or len(names) >= len(channels) or not set(names) < set(channels):
        return values, names
    absent = tuple(name for name in channels if name not in names)
    return np.hstack([values, np.full((len(rows), len(absent)), np.nan)]), names + absent


def _positions(names: Names, channels: Names) -> list[int]:
    """Where each known channel lies among the names that came."""
    places, known = {name: place for place, name in enumerate(names)}, set(channels)
    if places.keys() == known and len(names) == len(channels) == len(known):
        return [places[name] for name in channels]
    faults = {
        "unknown": [name for name in names if name not in known],
        "missing": [name for name in channels if name not in places],
    }
    detail = "; ".join(f"{fault}: {some_of(which)}" for fault, which in faults.items() if which)
    raise InputError(
        f"got {len(names)} channels ({some_of(names)}); expected {len(channels)} "
        f"({some_of(channels)}); {detail or 'a repeated name cannot be matched'}"
    )
