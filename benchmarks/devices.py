"""A phone's six channels, in g and radians a second, as other devices would give them."""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

from benchmarks.recordings import Recording

Columns = dict[str, np.ndarray]
_RATE = 50


def axes(sensor: str, values: np.ndarray) -> Columns:
    return {f"{sensor}_{axis}": column for axis, column in zip("xyz", values.T, strict=True)}


def both(acc: np.ndarray, gyro: np.ndarray, place: str = "") -> Columns:
    return axes(f"{place}acc", acc) | axes(f"{place}gyro", gyro)


def _gravity(acc: np.ndarray) -> np.ndarray:
    return acc[0] + lfilter([0.03], [1, -0.97], acc - acc[0], axis=0)


def _company(acc: np.ndarray, gyro: np.ndarray) -> Columns:
    """A barometer first, then the phone, a magnetometer that follows its heading, and a pulse."""
    rng, rows, down = np.random.default_rng(0), len(acc), _gravity(acc)
    heading = ((gyro - np.median(gyro, axis=0)) * down).sum(axis=1).cumsum() / _RATE
    field = 24 * np.column_stack([np.cos(heading), np.sin(heading), 0 * heading]) - 42 * down
    pulse = 80 + lfilter([1], [1, -0.98], rng.normal(0, 1.5, rows // _RATE + 1)).round()
    return (
        {"pressure": rng.normal(1003 + rng.normal(0, 3e-4, rows).cumsum(), 0.02)}
        | both(acc, gyro)
        | axes("mag", rng.normal(field, 0.5))
        | {"heart_rate": pulse.repeat(_RATE)[:rows]}
    )


def _unnamed(columns: Columns) -> Columns:
    return {str(place): column for place, column in enumerate(columns.values())}


DEVICES: dict[str, Callable[[np.ndarray, np.ndarray], Columns]] = {
    "g and rad/s": both,
    "m/s² and degrees, interleaved": lambda acc, gyro: dict(
        sorted(both(9.81 * acc, np.degrees(gyro)).items(), key=lambda item: item[0][-1])
    ),
    "counts": lambda acc, gyro: both((16384 * acc).round(), (7506 * gyro).round()),
    "with barometer, magnetometer and pulse": _company,
    "the same without names": lambda acc, gyro: _unnamed(_company(acc, gyro)),
    "two devices, in different units": lambda acc, gyro: (
        both(acc, gyro, "hip_") | both(1000 * acc[:, ::-1], np.degrees(gyro[:, ::-1]), "belt_")
    ),
    "gravity taken out": lambda acc, gyro: both(9.81 * (acc - _gravity(acc)), gyro),
    "accelerometer alone": lambda acc, _: axes("acc", acc),
    "accelerometer alone, in offset counts": lambda acc, _: axes("acc", (2048 + 340 * acc).round()),
    "gyroscope alone": lambda _, gyro: axes("gyro", gyro),
}


def as_given_by(device: str, recording: Recording) -> Recording:
    columns = DEVICES[device](*np.hsplit(recording.samples, 2))
    return recording._replace(samples=np.column_stack([*columns.values()]), channels=[*columns])
