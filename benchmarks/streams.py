"""Seeded simulated streams, with changes and without, and the scoring of events against them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

TOLERANCE = 50
"""An event finds a change if it lies within this many samples of it."""
YAO_QUANTILES = {0.8: 4.696, 0.9: 7.687, 0.95: 11.033, 0.99: 19.767}
"""Two-sided quantiles of the limiting law of a change's estimated index."""

Generator = np.random.Generator


@cache
def _covariance(channels: int) -> np.ndarray:
    return 0.5 ** np.abs(np.subtract.outer(np.arange(channels), np.arange(channels)))


@cache
def _covariance_root(channels: int) -> np.ndarray:
    values, vectors = np.linalg.eigh(_covariance(channels))
    root = (vectors * np.sqrt(values)) @ vectors.T
    return np.where(np.abs(root) < 1e-9, 0, root).astype(np.float32)


def _innovations(rng: Generator, law: str, shape: tuple[int, int]) -> np.ndarray:
    if law == "laplace":
        return rng.laplace(scale=0.5**0.5, size=shape).astype(np.float32)
    if law == "t5":
        return (rng.standard_t(5, size=shape) * 0.6**0.5).astype(np.float32)
    return rng.standard_normal(shape, dtype=np.float32)


@dataclass(frozen=True)
class Noise:
    """Noise of unit variance, correlated 0.5^|i - j| across channels as in the paper."""

    channels: int
    law: str = "gaussian"
    """gaussian, laplace, t5, counts (Poisson, independent channels, means from 0.1 to 100),
    spikes (0.1% of each channel's values are 20 sigma out) or jolts (0.1% of whole rows are)."""
    autocorrelation: float = 0.0
    """The AR(1) coefficient in time."""
    window: int = 1
    """Each sample is the mean of this many draws, all but one shared with the sample before."""
    common_share: float = 0.0
    """The share of each channel's variance that comes from one factor common to all."""

    def chunks(self, rng: Generator, samples: int, size: int) -> Iterator[np.ndarray]:
        """Yield one continuous run of `samples` rows, `size` rows at a time."""
        if self.autocorrelation:
            taps = [(1 - self.autocorrelation**2) ** 0.5], [1, -self.autocorrelation]
        else:
            taps = [self.window**-0.5] * self.window, [1]
        memory = np.zeros((max(map(len, taps)) - 1, self.channels))
        if memory.size:  # Start in the steady state.
            _, memory = lfilter(*taps, self._independent(rng, 200), axis=0, zi=memory)
        for start in range(0, samples, size):
            rows = self._independent(rng, min(size, samples - start))
            if memory.size:
                rows, memory = lfilter(*taps, rows, axis=0, zi=memory)
            yield rows

    def _independent(self, rng: Generator, samples: int) -> np.ndarray:
        shape = samples, self.channels
        if self.law == "counts":
            means = np.geomspace(0.1, 100, self.channels) if self.channels > 1 else np.array([2])
            return rng.poisson(means, shape) / np.sqrt(means)
        rows = _innovations(rng, self.law, shape) @ _covariance_root(self.channels)
        if self.common_share:
            factor = rng.standard_normal((samples, 1), dtype=np.float32)
            rows = (1 - self.common_share) ** 0.5 * rows + self.common_share**0.5 * factor
        if self.law in ("spikes", "jolts"):
            cells = rows.reshape(-1, 1) if self.law == "spikes" else rows
            hit = rng.choice(len(cells), rng.binomial(len(cells), 0.001), replace=False)
            cells[hit] += rng.choice([-20, 20], (len(hit), cells.shape[1]))
        return rows


def _scales(rng: Generator, channels: int) -> np.ndarray:
    if channels == 1:
        return 10 ** rng.uniform(-3, 3, 1)
    return rng.permutation(np.logspace(-3, 3, channels))


def paper_means(rng: Generator, segments: int, channels: int) -> np.ndarray:
    """Channels 0-3 are 1, then channels 4-7, then 8-11, and round again."""
    return 1.0 * (np.arange(channels) // 4 == np.arange(segments)[:, None] % 3)


def one_channel(rng: Generator, segments: int, channels: int) -> np.ndarray:
    """One channel, drawn at random, moves up or down by 1."""
    steps = np.zeros((segments, channels))
    steps[np.arange(segments), rng.integers(channels, size=segments)] = rng.choice(
        [-1, 1], segments
    )
    return steps.cumsum(axis=0)


def all_together(rng: Generator, segments: int, channels: int) -> np.ndarray:
    """All channels move by 1 in the same direction, along which the noise is strongest."""
    return np.arange(segments)[:, None] % 2 * np.ones(channels)


def all_apart(rng: Generator, segments: int, channels: int) -> np.ndarray:
    """All channels move by 1, each in a direction of its own."""
    return rng.choice([-1.0, 1.0], (segments, channels)).cumsum(axis=0)


class Stream(NamedTuple):
    """Simulated samples and the truth about them."""

    samples: np.ndarray
    changes: np.ndarray
    """The first index of each new segment."""
    difficulty: np.ndarray
    """sigma^2 / xi^2 of each change, with the long-run variance of its noisier side."""

    def oracle_half_widths(self, confidence: float = 0.95) -> np.ndarray:
        """The paper's margins, given the true jumps and noise."""
        return YAO_QUANTILES[confidence] * self.difficulty


@dataclass(frozen=True)
class Scenario:
    """One row of the table of simulated streams."""

    noise: Noise
    means: Callable[[Generator, int, int], np.ndarray] = paper_means
    jump: float = 1.0
    lengths: tuple[int, int] = (100, 300)
    most_delay: int = 40
    """The median delay that the tests allow."""
    noise_ratio: float = 1.0
    """Every other segment's noise is this many times smaller."""

    def simulate(self, seed: int, changes: int = 25) -> Stream:
        """Draw one stream. Its first segment is no longer than the others."""
        rng = np.random.default_rng(seed)
        channels, memory = self.noise.channels, self.noise.autocorrelation
        lengths = rng.integers(*self.lengths, size=changes + 1, endpoint=True)
        means = self.jump * self.means(rng, changes + 1, channels)
        (noise,) = self.noise.chunks(rng, lengths.sum(), lengths.sum())
        samples, scales, ends = noise.astype(float), _scales(rng, channels), lengths.cumsum()
        for number, segment in enumerate(np.split(samples, ends[:-1])):
            if (number + seed) % 2:
                segment /= self.noise_ratio
            segment += means[number]
            segment *= scales
        jumps = np.diff(means, axis=0)
        along = ((jumps @ _covariance(channels)) * jumps).sum(axis=1) * (1 + memory) / (1 - memory)
        return Stream(samples, ends[:-1], along / (jumps**2).sum(axis=1) ** 2)


_SLOW = {"lengths": (300, 600), "most_delay": 120}
SCENARIOS: dict[str, Scenario] = {
    **{
        f"{law}-{channels}": Scenario(Noise(channels, law))
        for law in ("gaussian", "laplace", "t5", "spikes")
        for channels in (12, 50, 500)
    },
    "jolts-50": Scenario(Noise(50, "jolts")),
    **{f"two-sigma-{p}": Scenario(Noise(p), one_channel, jump=2) for p in (1, 3)},
    **{
        f"noise-changes-{p}": Scenario(Noise(p), one_channel, jump=2, noise_ratio=3)
        for p in (1, 12)
    },
    "half-jump-200": Scenario(Noise(200), jump=0.5, **_SLOW),
    "dense-together-200": Scenario(Noise(200), all_together, jump=0.2, **_SLOW),
    "dense-apart-200": Scenario(Noise(200), all_apart, jump=0.2, **_SLOW),
    "ar0.5-50": Scenario(Noise(50, autocorrelation=0.5), lengths=(200, 400), most_delay=120),
}

QUIET: dict[str, dict] = {
    **{law: {"law": law} for law in ("gaussian", "laplace", "t5", "counts", "spikes", "jolts")},
    "ar0.5": {"autocorrelation": 0.5},
    "ar0.9": {"autocorrelation": 0.9},
    "windows": {"window": 4},
    "factor": {"common_share": 0.8},
}
"""The traits of each kind of `Noise` in the table of quiet streams."""


def quiet_chunks(noise: Noise, samples: int, seed: int, size: int = 4096) -> Iterator[np.ndarray]:
    """Yield a stream without a change, its channels' scales six orders of magnitude apart."""
    rng = np.random.default_rng(seed)
    scales = _scales(rng, noise.channels)
    for rows in noise.chunks(rng, samples, size):
        yield rows * scales


class Score(NamedTuple):
    """Figures pooled over streams; NaN where there is nothing to average."""

    f1: float
    coverage: float
    half_width: float
    """The mean of (high - low) / 2 or of the published margins, whichever is larger."""
    oracle_half_width: float
    median_delay: float
    found: int


def match(changes: Sequence[int], indices: Sequence[int]) -> list[tuple[int, int]]:
    """Pair each change with the nearest free event within the tolerance, both by position."""
    free, pairs = dict(enumerate(indices)), []
    for number, change in enumerate(changes):
        off, nearest = min(((abs(i - change), k) for k, i in free.items()), default=(np.inf, 0))
        if off <= TOLERANCE:
            pairs.append((number, nearest))
            del free[nearest]
    return pairs


def score(runs: Iterable[tuple[Stream, Sequence]], confidence: float = 0.95) -> Score:
    """Score (stream, events) pairs. An event has `index`, `confirmed_index` and `interval`, the
    last two None where a method has none. Delay runs from the true change."""
    covered, half_widths, margins, oracle, delays = [], [], [], [], []
    changes = reported = 0
    for stream, events in runs:
        changes += len(stream.changes)
        reported += len(events)
        for number, position in match(stream.changes, [event.index for event in events]):
            event, truth = events[position], stream.changes[number]
            oracle.append(stream.oracle_half_widths(confidence)[number])
            if event.confirmed_index is not None:
                delays.append(event.confirmed_index - truth)
            if event.interval is not None:
                covered.append(event.interval.low <= truth <= event.interval.high)
                half_widths.append((event.interval.high - event.interval.low) / 2)
                margins.append(event.interval.margin)
    found = len(oracle)
    coverage, half_width, margin, best = (
        float(np.mean(x)) if x else np.nan for x in (covered, half_widths, margins, oracle)
    )
    f1, delay = 2 * found / (changes + reported), float(np.median(delays)) if delays else np.nan
    return Score(f1, coverage, max(half_width, margin), best, delay, found)
