"""Cut a stream of raw samples into overlapping windows, whatever its rate and units."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcp.errors import StateError
from streamcp.online.buffer import INDEX, LARGEST_VALUE, TIME
from streamcp.online.features import KINDS, describe_window, feature_names, in_input_units
from streamcp.online.state import Arrays, copy_into
from streamcp.settings import DetectorSettings
from streamcp.stats.compiled import Floats, Integers, kernel

USUAL_RATE = 50.0
"""Samples a second, where neither the settings nor the times tell."""
_POINTS = 64  # Faster streams are averaged down to about this many points a window.
_RING = 2 * _POINTS
_FEWEST_POINTS = 8
_RATE_MEMORY = 32  # In windows.
_RATE_TOLERANCE = 0.15
_LONGEST_TRIAL = 2**16
_GRAVITY = 9.80665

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


def save_windows(windows: Windows) -> Arrays:
    """Views of all that new windows of the same settings lack."""
    _, *tables = windows._asdict().items()
    return {name: windows.status[name] for name, _ in _PROGRESS} | dict(tables)


def restore_windows(windows: Windows, saved: Arrays) -> None:
    """Fill new windows from `save_windows`. Kernels check no bounds, so this does."""
    copy_into(save_windows(windows), saved)
    status = windows.status[0]
    is_sized = _FEWEST_POINTS <= status["length"] <= _RING and status["samples_a_point"] >= 1
    if status["rate"] != 0 and not is_sized:
        raise StateError("the saved detector's windows do not fit its settings")


def warn_if_slow(windows: Windows) -> None:
    """A rate this low is nearly always a clock in milliseconds, or a count of samples."""
    status = windows.status[0]
    if 0 < status["rate"] * status["window_seconds"] < _FEWEST_POINTS / 2:
        warnings.warn(
            f"by their times, fewer than {_FEWEST_POINTS // 2} samples fall in a window of "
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


@kernel
def slide(
    windows: Windows, values: Floats, times: Floats, first_index: int
) -> tuple[Floats, Floats, Integers, Integers]:
    """Take samples. For each window that they complete, return its features, the time and
    index midway between its centre and the last one's, and the position of its last sample."""
    status, totals, points = windows.status[0], windows.totals, windows.points
    width, count = values.shape[1], 0
    features = np.empty((len(values), width * len(KINDS)))
    centre_times, centres = np.empty(len(values)), np.empty(len(values), np.int64)
    completers = np.empty(len(values), np.int64)
    for row in range(len(values)):
        time = times[row] if len(times) else np.nan
        step = time - status.last_time
        status.last_time = time
        if step >= 0:  # A gap in the stream says nothing about its rate.
            status.elapsed += min(step, max(status.window_seconds, 1.0))
            status.intervals += 1
        if status.summed == 0:
            windows.stamps[status.formed % _RING, INDEX] = first_index + row
            windows.stamps[status.formed % _RING, TIME] = time
        for channel in range(width):
            if abs(values[row, channel]) <= LARGEST_VALUE:
                totals[0, channel] += values[row, channel]
                totals[1, channel] += 1
        status.summed += 1
        if status.rate == 0:
            _end_trial_if_due(windows)
            continue
        if status.summed < status.samples_a_point:
            continue
        for channel in range(width):
            mean = totals[0, channel] / totals[1, channel]
            points[channel, status.formed % _RING] = mean / windows.units[channel]
            totals[0, channel] = totals[1, channel] = 0.0
        status.summed = 0
        status.formed += 1
        if status.formed >= max(status.next_window, status.length):
            describe_window(_unroll(points, status.formed, status.length), features[count])
            boundary = (
                status.formed - min((status.length + status.hop) // 2, status.length)
            ) % _RING
            centres[count] = windows.stamps[boundary, INDEX]
            centre_times[count] = windows.stamps[boundary, TIME]
            completers[count] = row
            count += 1
            _follow_rate(status)
            status.next_window = status.formed + status.hop
    return features[:count], centre_times[:count], centres[:count], completers[:count]


@kernel
def _unroll(points: Floats, end: int, length: int) -> Floats:
    """The last `length` points, gaps filled from the point before; NaN for a mostly empty channel."""
    window = np.empty((len(points), length))
    for channel in range(len(points)):
        held, present = np.nan, 0
        for t in range(length - 1, -1, -1):
            value = points[channel, (end - length + t) % _RING]
            window[channel, t] = value
            if value == value:
                held, present = value, present + 1
        if present < length:
            for t in range(length):
                value = window[channel, t]
                held = value if value == value else held
                window[channel, t] = held if 4 * present >= length else np.nan
    return window


@kernel
def _end_trial_if_due(windows: Windows) -> None:
    status, totals = windows.status[0], windows.totals
    timed = status.given_rate == 0 and status.intervals > 0 and status.summed < _LONGEST_TRIAL
    rate = status.given_rate or USUAL_RATE
    if timed and status.elapsed > 0:
        rate = status.intervals / status.elapsed
    if (timed and status.elapsed == 0) or status.summed < max(
        rate * status.window_seconds - 0.5, 4
    ):
        return
    _adopt_rate(status, rate)
    # Three neighbouring channels whose mean is a long vector are an accelerometer feeling gravity.
    for first in range(0, len(windows.units), 3):
        group, length = range(first, min(first + 3, len(windows.units))), 0.0
        for channel in group:
            length += (totals[0, channel] / max(totals[1, channel], 1.0)) ** 2
            totals[0, channel] = totals[1, channel] = 0.0
        length = np.sqrt(length) / _GRAVITY
        for channel in group:
            windows.units[channel] = (
                1.0 if length < 0.4 else _GRAVITY * (length if length > 2.5 else 1)
            )
    status.summed = 0


@kernel
def _follow_rate(status: Any) -> None:
    if status.given_rate or status.elapsed < 4 * status.window_seconds:
        return
    rate = status.intervals / status.elapsed
    if abs(rate / status.rate - 1) > _RATE_TOLERANCE:
        _adopt_rate(status, rate)
    kept = min(1.0, _RATE_MEMORY * status.window_seconds / status.elapsed)
    status.intervals *= kept
    status.elapsed *= kept


@kernel
def _adopt_rate(status: Any, rate: float) -> None:
    status.rate = rate
    samples = min(rate * status.window_seconds, 1e9)
    status.samples_a_point = max(round(samples / _POINTS), 1)
    status.length = max(round(samples / status.samples_a_point), _FEWEST_POINTS)
    status.hop = max(round(status.length * status.hop_seconds / status.window_seconds), 1)
