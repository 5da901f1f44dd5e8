"""Simulated sensors that drift, cycle and answer slowly, with the truth about their changes."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.signal import lfilter

LEAD, SPACING, CHANGES_A_STREAM = 3000, 1500, 10
"""The first change comes after `LEAD` rows, and the others about `SPACING` rows apart."""
ROWS = LEAD + SPACING * CHANGES_A_STREAM
SECONDS_A_ROW = 60.0

Generator = np.random.Generator
_ROW = np.arange(ROWS)[:, None]


def white(rng: Generator, channels: int = 4) -> np.ndarray:
    return rng.standard_normal((ROWS, channels))


def persistent(rng: Generator, correlation: float, channels: int = 4) -> np.ndarray:
    """AR(1) noise with innovations of 1, from its steady state."""
    shocks = white(rng, channels)
    shocks[0] /= np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], shocks, axis=0)


def cycle(rng: Generator, period: float, height: float, channels: int = 4) -> np.ndarray:
    return height * np.sin(2 * np.pi * (_ROW / period + rng.random(channels)))


def step(age: np.ndarray) -> np.ndarray:
    return 1.0 * (age >= 0)


def ramp(length: int) -> Callable[[np.ndarray], np.ndarray]:
    return lambda age: np.clip((age + 1) / length, 0, 1)


def lag(rows: float) -> Callable[[np.ndarray], np.ndarray]:
    """The answer of a first-order system with this time constant."""
    return lambda age: 1 - np.exp(-np.clip(age + 1, 0, None) / rows)


def s_curve(length: int) -> Callable[[np.ndarray], np.ndarray]:
    """Half a cosine: it starts and ends with no slope."""
    return lambda age: (1 - np.cos(np.pi * ramp(length)(age))) / 2


def _as_it_is(rng: Generator, values: np.ndarray) -> np.ndarray:
    return values


def _held(rng: Generator, values: np.ndarray) -> np.ndarray:
    values[:, :2] = values[_ROW[:, 0] // 30 * 30, :2]
    return values


def _with_error_codes(rng: Generator, values: np.ndarray) -> np.ndarray:
    return np.where(rng.random(values.shape) < 0.03, -999.0, values)


@dataclass(frozen=True)
class Sensor:
    """A background, and a change of its first `moved` channels that comes and goes by turns."""

    background: Callable[[Generator], np.ndarray]
    jump: float
    """With `kind` "spread", the factor by which the background is scaled."""
    shape: Callable[[np.ndarray], np.ndarray] = step
    kind: str = "step"
    moved: int = 2
    reading: Callable[[Generator, np.ndarray], np.ndarray] = _as_it_is
    """What the instrument makes of the true values."""
    settings: dict = field(default_factory=dict)

    def simulate(self, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
        """The samples, and the first row of each change."""
        starts = LEAD + SPACING * np.arange(CHANGES_A_STREAM)
        starts += rng.integers(SPACING // 4, size=len(starts))
        done = self.shape(_ROW - starts) @ (-1.0) ** np.arange(len(starts))
        values = self.background(rng)
        if self.kind == "spread":
            values[:, : self.moved] *= self.jump ** done[:, None]
        else:
            values[:, : self.moved] += self.jump * done[:, None]
        return self.reading(rng, values), starts

    def rows_until(self, share: float) -> int:
        """The rows after its first by which this share of a change is done."""
        return int(np.argmax(self.shape(np.arange(SPACING)) >= share))


def _on_white(background: Callable[[Generator], np.ndarray], jump: float, **rest) -> Sensor:
    return Sensor(lambda rng: white(rng) + background(rng), jump, **rest)


def _gradual(shape: Callable, jump: float, background: Callable = white) -> Sensor:
    return Sensor(background, jump, shape, "gradual")


def _spread(background: Callable[[Generator], np.ndarray], factor: float) -> Sensor:
    return Sensor(background, factor, kind="spread", settings={"watch_spread": True})


SENSORS = {
    "still": Sensor(white, 3),
    "persistent": Sensor(lambda rng: persistent(rng, 0.99), 8),
    "wander-slow": _on_white(lambda rng: 0.02 * white(rng).cumsum(axis=0), 2),
    "wander-fast": _on_white(lambda rng: 0.1 * white(rng).cumsum(axis=0), 4),
    "trend": _on_white(lambda rng: 0.1 * _ROW, 3),
    "cycle-24": _on_white(lambda rng: cycle(rng, 24, 5), 3),
    "cycle-1440": _on_white(lambda rng: cycle(rng, 1440, 30), 3),
    "shifts": _on_white(lambda rng: 10.0 * (_ROW % 720 < 240), 3, settings={"season": "12h"}),
    "shared-cause": Sensor(lambda rng: white(rng, 8) + 2 * persistent(rng, 0.98, 1), 3, moved=1),
    "thermometer": Sensor(
        lambda rng: 21 + cycle(rng, 1440, 0.5, 1) + 0.01 * white(rng, 1),
        1,
        reading=lambda rng, degrees: degrees.round(1),
    ),
    "held": Sensor(white, 10, reading=_held),
    "error-codes": Sensor(white, 10, reading=_with_error_codes),
    **{f"ramp-{length}": _gradual(ramp(length), 6) for length in (10, 60, 300)},
    "lag-30": _gradual(lag(30), 10),
    "lag-10-on-cycle": _gradual(lag(10), 30, lambda rng: white(rng) + cycle(rng, 1440, 10)),
    "s-60": _gradual(s_curve(60), 6),
    "s-60-large": _gradual(s_curve(60), 60),
    "spread": _spread(white, 3),
    "spread-t5": _spread(lambda rng: rng.standard_t(5, (ROWS, 4)), 3),
    "spread-ar0.8": _spread(lambda rng: persistent(rng, 0.8), 3),
}
