"""Time and frequency features of one window of motion sensor samples."""

from collections.abc import Sequence

import numpy as np

from streamcp.stats.compiled import Floats, kernel

_BAND_EDGES = (0.5, 1.9, 4.3, 8.2)
KINDS = ("", ":deviation", ":low", ":middle", ":high")
_QUIET = 0.02
_MEAN_UNIT = 0.2


def feature_names(channels: Sequence[str]) -> list[str]:
    return [channel + kind for channel in channels for kind in KINDS]


def in_input_units(feature: int, value: float, units: Floats) -> float:
    channel, kind = divmod(feature, len(KINDS))
    plain = max(np.exp(value) - _QUIET, 0.0) if kind else value * _MEAN_UNIT
    return float(plain * units[channel])


@kernel
def describe_window(window: Floats, features: Floats) -> None:
    length = window.shape[1]
    for channel in range(len(window)):
        at = channel * len(KINDS)
        mean = 0.0
        for t in range(length):
            mean += window[channel, t] / length
        squares = 0.0
        for t in range(length):
            squares += (window[channel, t] - mean) ** 2
        features[at] = mean / _MEAN_UNIT
        features[at + 1] = np.log(np.sqrt(squares / length) + _QUIET)
        for band, (first, last) in enumerate(((1, 3), (3, 6), (6, 12))):
            power = 0.0
            for cycles in range(first, min(last, length // 2)):
                turn = np.exp(2j * np.pi * cycles / length)
                total = 0j
                for t in range(length):
                    total = total * turn + (window[channel, t] - mean)
                power += total.real**2 + total.imag**2
            features[at + 2 + band] = np.log(np.sqrt(2 * power) / length + _QUIET)
