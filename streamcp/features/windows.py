"""Cut a stream of raw samples into overlapping windows."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcp.errors import StateError
from streamcp.features.calibration import (
    FEWEST_POINTS,
    POINTS,
    end_trial_if_due,
    follow_rate,
    guess_units,
    note_time,
)
from streamcp.features.motion import KINDS, describe_channel, feature_names, in_input_units
from streamcp.intake.rows import INDEX, LARGEST_VALUE, TIME
from streamcp.kernels.arrays import Arrays, copy_into
from streamcp.kernels.compiled import Floats, Integers, exact_kernel, step
from streamcp.settings import DetectorSettings

_RING = 2 * POINTS

_RULES = [("window_seconds", "<f8"), ("hop_seconds", "<f8"), ("given_rate", "<f8")]
_PROGRESS = [
    ("rate", "<f8"),  # 0 during the trial window, which only measures the rate and the units.
    ("intervals", "<f8"),
    ("elapsed", "<f8"),
    ("last_time", "<f8"),
    ("samples_a_point", "<i8"),
    ("length", "<i8"),
    ("hop", "<i8"),
    ("summed", "<i8"),
    ("formed", "<i8"),
    ("next_window", "<i8"),
]
_STATUS = np.dtype(_RULES + _PROGRESS)


class Windows(NamedTuple):
    """The points of the current window, and what is known of the stream's rate and units."""

    status: NDArray[Any]
    totals: Floats
    """The sum and the count of each channel's values in the point being formed."""
    units: Floats
    points: Floats
    """A ring of the latest points: (channels, time)."""
    stamps: Floats
    """The input index and time at which each of them began."""


def new_windows(width: int, settings: DetectorSettings) -> Windows:
    """Windows that have seen nothing yet."""
    status = np.zeros(1, _STATUS)
    status["window_seconds"], status["hop_seconds"] = settings.window_seconds, settings.hop_seconds
    status["given_rate"], status["last_time"] = settings.sample_rate, np.nan
    return Windows(
        status, np.zeros((2, width)), np.ones(width), np.zeros((width, _RING)), np.zeros((_RING, 2))
    )


def widen_windows(windows: Windows, new_width: int) -> Windows:
    """The same windows, in which the new channels are taken in their own units."""
    added = (0, new_width - len(windows.units))
    return windows._replace(
        totals=np.pad(windows.totals, ((0, 0), added)),
        units=np.pad(windows.units, added, constant_values=1.0),
        points=np.pad(windows.points, (added, (0, 0)), constant_values=np.nan),
    )


def save_windows(windows: Windows) -> Arrays:
    """Views of all that new windows of the same settings lack."""
    _, *tables = windows._asdict().items()
    return {name: windows.status[name] for name, _ in _PROGRESS} | dict(tables)


def restore_windows(windows: Windows, saved: Arrays) -> None:
    """Fill new windows from `save_windows`. Kernels check no bounds, so this does."""
    copy_into(save_windows(windows), saved)
    status = windows.status[0]
    is_sized = FEWEST_POINTS <= status["length"] <= _RING and status["samples_a_point"] >= 1
    if status["rate"] != 0 and not is_sized:
        raise StateError("the saved detector's windows do not fit its settings")


def warn_if_slow(windows: Windows) -> None:
    """A rate this low is nearly always a clock in milliseconds, or a count of samples."""
    status = windows.status[0]
    if 0 < status["rate"] * status["window_seconds"] < FEWEST_POINTS / 2:
        warnings.warn(
            f"by their times, fewer than {FEWEST_POINTS // 2} samples fall in a window of "
            f"{status['window_seconds']:g} s: give times in seconds, or set sample_rate",
            stacklevel=2,
        )


class WindowFeatures(NamedTuple):
    """A whole recording as one row of features a window."""

    rows: Floats
    names: list[str]
    indices: Integers
    """The input sample that a change just before each row is put at."""
    times: Floats
    units: Floats

    def in_input_units(self, feature: int, value: float) -> float:
        """Turn a feature's value back into the units of its channel."""
        return in_input_units(feature, value, self.units)


def window_features(
    values: Floats, times: Floats | None, names: Sequence[str], settings: DetectorSettings
) -> WindowFeatures:
    """The rows that the streaming detector would see, all at once."""
    windows = new_windows(values.shape[1], settings)
    samples = np.ascontiguousarray(values, np.float64)
    seconds = np.empty(0) if times is None else np.ascontiguousarray(times, np.float64)
    rows, row_times, indices, _ = slide(windows, samples, seconds, 0)
    warn_if_slow(windows)
    return WindowFeatures(rows, feature_names(names), indices, row_times, windows.units)


@exact_kernel
def slide(
    windows: Windows, values: Floats, times: Floats, first_index: int
) -> tuple[Floats, Floats, Integers, Integers]:
    """Take samples. For each window that they complete, return its features, the time and
    index midway between its centre and the last one's, and the position of its last sample."""
    status, count, room = windows.status[0], 0, len(values)
    features, window = np.empty((room, values.shape[1] * len(KINDS))), np.empty(_RING)
    centre_times, centres = np.empty(room), np.empty(room, np.int64)
    completers = np.empty(room, np.int64)
    for row in range(room):
        time = times[row] if len(times) else np.nan
        if not _take_sample(windows, values, row, first_index + row, time):
            continue
        for channel in range(values.shape[1]):
            _unroll(windows.points[channel], status.formed, window[: status.length])
            describe_channel(window[: status.length], features[count, channel * len(KINDS) :])
        between = (status.formed - min((status.length + status.hop) // 2, status.length)) % _RING
        centres[count] = windows.stamps[between, INDEX]
        centre_times[count], completers[count] = windows.stamps[between, TIME], row
        count += 1
        follow_rate(status)
        status.next_window = status.formed + status.hop
    return features[:count], centre_times[:count], centres[:count], completers[:count]


@step
def _take_sample(windows: Windows, values: Floats, row: int, index: int, time: float) -> bool:
    """Add a sample to the point being formed, and return whether a window is now complete."""
    status, totals = windows.status[0], windows.totals
    note_time(status, time)
    place = status.formed % _RING
    if status.summed == 0:
        windows.stamps[place, INDEX], windows.stamps[place, TIME] = index, time
    for channel in range(values.shape[1]):
        if abs(values[row, channel]) <= LARGEST_VALUE:
            totals[0, channel] += values[row, channel]
            totals[1, channel] += 1
    status.summed += 1
    if status.rate == 0:
        if not end_trial_if_due(status):
            return False
        guess_units(totals, windows.units)
    elif status.summed >= status.samples_a_point:
        for channel in range(values.shape[1]):
            mean = totals[0, channel] / totals[1, channel]
            windows.points[channel, place] = mean / windows.units[channel]
        status.formed += 1
    else:
        return False
    for channel in range(values.shape[1]):
        totals[0, channel] = totals[1, channel] = 0.0
    status.summed = 0
    return bool(status.formed >= max(status.next_window, status.length))


@step
def _unroll(ring: Floats, end: int, window: Floats) -> None:
    """Copy the points up to `end`, gaps filled from the point before; all NaN if most are gaps."""
    length, held, present = len(window), np.nan, 0
    for t in range(length - 1, -1, -1):
        window[t] = ring[(end - length + t) % _RING]
        if window[t] == window[t]:
            held, present = window[t], present + 1
    for t in range(length if present < length else 0):
        held = window[t] if window[t] == window[t] else held
        window[t] = held if 4 * present >= length else np.nan
