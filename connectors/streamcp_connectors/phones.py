"""Simulated phones: raw accelerometer and gyroscope samples, with the truth beside them."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcp_connectors.batch import Batch

RATE = 50
"""Samples a second."""
CHANNELS = ("acc_x", "acc_y", "acc_z", "gyro_x", "gyro_y", "gyro_z")
"""Acceleration in g, rotation in radians a second."""

_SHORTEST_BOUT, _LONGEST_BOUT = 25 * RATE, 45 * RATE
_SENSOR_NOISE = 0.01
# In steps. From bout to bout, a gait keeps its axes in nearly the same phases.
_LAGS, _SLIP = np.arange(len(CHANNELS)) / 7, 0.03


class _Motion(NamedTuple):
    gravity: tuple[float, float, float]
    steps_per_second: float = 0.0
    swing: tuple[float, ...] = (0.0,) * len(CHANNELS)


_ACTIVITIES = {
    "lying": _Motion((0.1, 0.6, 0.79)),
    "sitting": _Motion((0.8, 0.35, 0.49)),
    "standing": _Motion((0.99, -0.12, 0.05)),
    "walking": _Motion((0.98, -0.18, -0.05), 1.8, (0.25, 0.15, 0.12, 0.45, 0.35, 0.25)),
    "on stairs": _Motion((0.92, -0.3, -0.25), 1.4, (0.4, 0.12, 0.22, 0.7, 0.5, 0.2)),
    "running": _Motion((0.95, -0.25, 0.18), 2.8, (0.9, 0.45, 0.4, 1.3, 1.1, 0.9)),
}


class Bout(NamedTuple):
    """One activity, from its first sample to its last."""

    activity: str
    start: int
    values: NDArray[np.float64]


def bouts(seed: int) -> Iterator[Bout]:
    """What one phone records, without end."""
    random = np.random.default_rng(seed)
    activity, start = "", 0
    while True:
        activity = str(random.choice([other for other in _ACTIVITIES if other != activity]))
        length = int(random.integers(_SHORTEST_BOUT, _LONGEST_BOUT))
        yield Bout(activity, start, _record(_ACTIVITIES[activity], length, random))
        start += length


def batches(stream: str, recording: Iterable[Bout], start_time: float = 0.0) -> Iterator[Batch]:
    """The recording as a phone would send it: a second at a time."""
    waiting, sent = np.empty((0, len(CHANNELS))), 0
    for bout in recording:
        waiting = np.concatenate([waiting, bout.values])
        while len(waiting) >= RATE:
            times = start_time + np.arange(sent, sent + RATE) / RATE
            yield Batch(waiting[:RATE], times, CHANNELS, stream)
            waiting, sent = waiting[RATE:], sent + RATE


def _record(motion: _Motion, length: int, random: np.random.Generator) -> NDArray[np.float64]:
    """Gravity, a gait of two harmonics in which no two steps are alike, and noise."""
    pace = motion.steps_per_second / RATE * (1 + 0.3 * random.normal(size=length))
    steps = np.cumsum(pace)
    strength = 1 + 0.12 * random.normal(size=int(steps.max()) + 2)
    strength = np.interp(steps, np.arange(len(strength)), strength)
    phase = 2 * np.pi * (steps[:, None] + _LAGS + _SLIP * random.random(len(CHANNELS)))
    gait = strength[:, None] * (np.sin(phase) + 0.4 * np.sin(2 * phase))
    jitter, noise = random.normal(size=(2, length, len(CHANNELS)))
    values = (gait + 0.25 * jitter) * motion.swing + _SENSOR_NOISE * noise
    values[:, :3] += motion.gravity
    return np.asarray(values.round(4))
