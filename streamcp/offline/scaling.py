"""Put each channel in units of its own noise, whatever changes, spikes and gaps it holds."""

from dataclasses import dataclass

import numpy as np

from streamcp.kernels.compiled import Floats, Integers, Singles, kernel

OUTLIER = 4.0
"""In standard deviations."""
MAD_TO_DEVIATION = 1.4826
_LARGEST = 1e300  # Differences of larger values overflow.
_FARTHEST = 1e100  # In standard deviations: squares of more would overflow.
_PROBES = 31


@dataclass(frozen=True)
class Scaled:
    """The channels that vary, near zero and in units of their noise, with NaN for gaps."""

    values: Floats
    columns: Integers
    """Where each of them lies in the input."""
    origins: Floats
    scales: Floats

    def in_input_units(self, channels: Integers, levels: Floats) -> Floats:
        return np.asarray(self.origins[channels] + self.scales[channels] * levels)


def scale_channels(samples: Floats | Singles, noise_floor: float = 0.0) -> Scaled:
    """Scale a copy of `samples`. Infinities count as missing."""
    values = np.require(samples, np.float64, ("C", "A", "W", "E"))
    origins, spreads = _probe(values)
    columns = np.flatnonzero(spreads)
    if len(columns) < len(spreads):
        values, origins, spreads = values.take(columns, axis=1), origins[columns], spreads[columns]
    # A median misjudges counts and coarse values, so it only starts a clipped mean square.
    for _ in range(2):
        spreads = clipped_spreads(values, np.maximum(spreads, 1 / _LARGEST))
    scales = np.maximum(np.hypot(spreads / np.sqrt(2), noise_floor), 1 / _LARGEST)
    scaled = np.empty_like(values)
    _rescale(values, origins, scales, scaled)
    return Scaled(scaled, columns, origins, scales)


@kernel
def median(window: Floats, count: int) -> float:
    """The median of the first `count` entries, which are sorted in place; the lower of two."""
    for filled in range(1, count):
        value = window[filled]
        for place in range(filled):
            window[place], value = min(window[place], value), max(window[place], value)
        window[filled] = value
    return float(window[(count - 1) // 2])


@kernel
def _probe(values: Floats) -> tuple[Floats, Floats]:
    """Each channel's usual level and usual step, from a few steps; 0 where it never moves."""
    rows, width = values.shape
    origins, spreads = np.zeros(width), np.zeros(width)
    levels, steps = np.empty(_PROBES), np.empty(_PROBES)
    for j in range(width):
        found, t = 0, 0
        while found < _PROBES and t < rows:
            t, last = max(t, found * rows // _PROBES), np.nan
            while t < rows:
                value = values[t, j]
                if abs(value) < _LARGEST:
                    if abs(value - last) > 0:
                        levels[found], steps[found] = last, abs(value - last)
                        found += 1
                        break
                    last = value
                t += 1
        if found:
            origins[j], spreads[j] = median(levels, found), MAD_TO_DEVIATION * median(steps, found)
    return origins, spreads


@kernel
def clipped_spreads(values: Floats, spreads: Floats) -> Floats:
    """The root mean square of each channel's steps, which a change disturbs only once."""
    width = values.shape[1]
    last, total, count = np.full(width, np.nan), np.zeros(width), np.zeros(width)
    units = 1 / spreads
    for t in range(len(values)):
        for j in range(width):
            value, earlier = values[t, j], last[j]
            value = value if abs(value) < _LARGEST else np.nan
            step = abs(value - earlier) * units[j]
            step = OUTLIER if step > OUTLIER else step  # Unlike min(), this keeps NaN.
            total[j] += 0.0 if np.isnan(step) else step * step
            count[j] += 0.0 if np.isnan(step) else 1.0
            last[j] = earlier if np.isnan(value) else value
    for j in range(width):
        total[j] = spreads[j] * np.sqrt(total[j] / count[j])
    return total


@kernel
def _rescale(values: Floats, origins: Floats, scales: Floats, scaled: Floats) -> None:
    units = 1 / scales
    for t in range(len(values)):
        for j in range(values.shape[1]):
            value = min(max((values[t, j] - origins[j]) * units[j], -_FARTHEST), _FARTHEST)
            scaled[t, j] = value if abs(values[t, j]) < _LARGEST else np.nan
