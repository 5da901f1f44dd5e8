"""Put each channel in units of its own noise, whatever changes, spikes and gaps it holds."""

from dataclasses import dataclass

import numpy as np

from streamcp.stats.compiled import Floats, Integers, kernel

_LARGEST = 1e300  # Differences of larger values overflow.
_FINEST_SCALE = 1e-7  # Of a channel's range: running sums resolve nothing finer.
_MAD_TO_DEVIATION = 1.4826
_OUTLIER = 4.0  # In standard deviations.
_REACH = 4  # A spike is judged by this many samples on each side, and is no longer than that.


@dataclass(frozen=True)
class Scaled:
    """The channels that vary, centred on their means, with NaN for what is missing."""

    values: Floats
    columns: Integers
    """Where each of them lies in the input."""


def scale_channels(values: Floats, *, clip_spikes: bool) -> Scaled:
    """Centre and scale `values`, which is left as it is. Infinities count as missing."""
    series = np.array(values.T, dtype=np.float64, order="C")
    gaps = _gaps(series)
    gaps.sort(axis=1)
    varies = _scale(series, gaps, clip_spikes)
    columns = np.flatnonzero(varies)
    return Scaled(np.ascontiguousarray((series if varies.all() else series[columns]).T), columns)


@kernel
def _gaps(series: Floats) -> Floats:
    """How far each value is from the one before, or -1. Unusable values become NaN in place."""
    gaps = np.empty_like(series)
    for j in range(len(series)):
        last = np.nan
        for t in range(series.shape[1]):
            value = series[j, t]
            gaps[j, t] = -1.0
            if not abs(value) < _LARGEST:
                series[j, t] = np.nan
                continue
            if not np.isnan(last):
                gaps[j, t] = abs(value - last)
            last = value
    return gaps


@kernel
def _noise_deviation(ordered_gaps: Floats) -> float:
    """The noise's standard deviation from differences, which a change disturbs only once."""
    zeros = np.searchsorted(ordered_gaps, 0.0)
    positive = np.searchsorted(ordered_gaps, 0.0, side="right")
    if positive == len(ordered_gaps):
        return 0.0
    # The median alone misjudges counts and coarse values, so it only starts a clipped mean square.
    spread = _MAD_TO_DEVIATION * ordered_gaps[(positive + len(ordered_gaps) - 1) // 2]
    for _ in range(2):
        total = 0.0
        for t in range(positive, len(ordered_gaps)):
            total += min(ordered_gaps[t] / spread, _OUTLIER) ** 2
        spread *= np.sqrt(total / (len(ordered_gaps) - zeros))
    return float(spread / np.sqrt(2))


@kernel
def _median(window: Floats, count: int) -> float:
    """The median of the first `count` entries, which are sorted in place."""
    for filled in range(1, count):
        value = window[filled]
        for place in range(filled):
            window[place], value = min(window[place], value), max(window[place], value)
        window[filled] = value
    return float(window[count // 2])


@kernel
def _clip_spikes(channel: Floats, deviation: float) -> None:
    """Pull values far from their neighbours' median back towards it (a Hampel filter)."""
    present = np.flatnonzero(~np.isnan(channel))
    seen = channel[present]
    width = min(2 * _REACH + 1, len(seen))
    window = np.empty(width)
    limit = _OUTLIER * deviation
    for t in range(len(seen)):
        first = min(max(t - _REACH, 0), len(seen) - width)
        if max(abs(seen[t] - seen[first]), abs(seen[t] - seen[first + width - 1])) <= limit:
            continue
        for k in range(width):
            window[k] = seen[first + k]
        centre = _median(window, width)
        if abs(seen[t] - centre) > limit:
            for k in range(width):
                window[k] = abs(window[k] - centre)
            reach = max(limit, _OUTLIER * _MAD_TO_DEVIATION * _median(window, width))
            channel[present[t]] = min(max(seen[t], centre - reach), centre + reach)


@kernel
def _scale(series: Floats, ordered_gaps: Floats, clip_spikes: bool) -> Integers:
    varies = np.zeros(len(series), np.int64)
    for j in range(len(series)):
        channel = series[j]
        deviation = _noise_deviation(ordered_gaps[j])
        if not deviation > 0:
            continue
        if clip_spikes:
            _clip_spikes(channel, deviation)
        low, high = np.inf, -np.inf
        for value in channel:
            low = value if value < low else low
            high = value if value > high else high
        deviation = max(deviation, _FINEST_SCALE * (high - low), 1 / _LARGEST)
        total, count = 0.0, 0
        for t in range(len(channel)):
            channel[t] = (channel[t] - low) / deviation
            if not np.isnan(channel[t]):
                total += channel[t]
                count += 1
        channel -= total / count
        varies[j] = 1
    return varies


def centred(values: Floats) -> Floats:
    """Take each channel's mean away. What is missing becomes 0, which favours no split."""
    residuals = values - observed_means(values)
    residuals[np.isnan(residuals)] = 0.0
    return residuals


def observed_means(values: Floats) -> Floats:
    """Each channel's mean over its finite values, or NaN where it has none."""
    with np.errstate(all="ignore"):
        means: Floats = values.mean(axis=0, dtype=np.float64)
        gappy = ~np.isfinite(means)
        if gappy.any():
            finite = np.isfinite(values[:, gappy])
            shares = np.where(finite, values[:, gappy], 0.0) / finite.sum(axis=0)
            means[gappy] = shares.sum(axis=0)
    return means
