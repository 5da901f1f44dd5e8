"""Time and frequency features of one window of motion sensor samples, in g or radians a second.

The scales make a unit of each feature about as telling of a new activity as a unit of any other,
so that one `noise_floor` serves them all.
"""

import math
from collections.abc import Sequence

from streamcp.kernels.compiled import Floats, step

KINDS = ("", ":deviation", ":skew", ":low", ":middle", ":high")
_MEAN, _DEVIATION, _SKEW, _FIRST_BAND = range(4)
_BAND_EDGES = (1, 3, 6, 12)  # In cycles a window.
_STILL = 0.14  # Movement well below this is fidgeting, and hardly shows in any feature.
_MEAN_UNIT, _SKEW_UNIT = 0.7, 3.3


def feature_names(channels: Sequence[str]) -> list[str]:
    """The names of a row's features, in order."""
    return [channel + kind for channel in channels for kind in KINDS]


def in_input_units(feature: int, value: float, units: Floats) -> float:
    """Undo a feature's scale. Skewness and the bands' shares have no unit."""
    channel, kind = divmod(feature, len(KINDS))
    if kind == _MEAN:
        return float(value * _MEAN_UNIT * units[channel])
    if kind == _DEVIATION:
        return float(math.sqrt(max(math.exp(2 * value) - _STILL**2, 0.0)) * units[channel])
    return value * _SKEW_UNIT if kind == _SKEW else math.exp(2 * value)


@step
def describe_channel(values: Floats, features: Floats) -> None:
    """Write the features of one channel's window, one of each kind."""
    count, mean, variance, third_moment = len(values), 0.0, 0.0, 0.0
    for value in values:
        mean += value
    mean /= count
    for value in values:
        variance += (value - mean) ** 2 / count
        third_moment += (value - mean) ** 3 / count
    features[_MEAN] = mean / _MEAN_UNIT
    features[_DEVIATION] = 0.5 * math.log(variance + _STILL**2)
    features[_SKEW] = third_moment / (math.sqrt(variance) + 2 * _STILL) ** 3 / _SKEW_UNIT
    for band in range(len(_BAND_EDGES) - 1):
        power = 0.0
        for cycles in range(_BAND_EDGES[band], min(_BAND_EDGES[band + 1], (count + 1) // 2)):
            power += _power(values, mean, cycles)
        features[_FIRST_BAND + band] = 0.5 * math.log(power + _STILL**2) - features[_DEVIATION]


@step
def _power(values: Floats, mean: float, cycles: int) -> float:
    """The variance at one frequency, by Goertzel's recursion."""
    turn, last, before = 2 * math.cos(2 * math.pi * cycles / len(values)), 0.0, 0.0
    for value in values:
        last, before = value - mean + turn * last - before, last
    return 2 * (last * last + before * before - turn * last * before) / len(values) ** 2
