"""Other detectors behind one interface, each with the one setting that is tuned for it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import ruptures
from gridcp import GridDetector
from gridcp.scores import CUSUM
from river import drift


class Alarm(NamedTuple):
    """A peer's event. None of them gives an interval."""

    index: int
    confirmed_index: int | None
    interval: None = None


def standardise(samples: np.ndarray) -> np.ndarray:
    """Give each channel unit noise, as peers assume. This looks ahead, which favours them."""
    steps = np.diff(samples, axis=0)
    robust, plain = 1.4826 * np.median(np.abs(steps), axis=0), steps.std(axis=0)
    noise = np.where(robust > 0, robust, np.where(plain > 0, plain, 1)) / 2**0.5
    return (samples - np.median(samples, axis=0)) / noise


def pelt(samples: np.ndarray, penalty: float) -> list[Alarm]:
    """ruptures' compiled PELT with the squared loss, offline, at a multiple of the BIC."""
    count, channels = samples.shape
    bic = channels + 2 * (channels * np.log(count)) ** 0.5 + 2 * np.log(count)
    ends = ruptures.KernelCPD("linear", min_size=5).fit_predict(samples, pen=penalty * bic)
    return [Alarm(int(end), None) for end in ends[:-1]]


def grid_cusum(samples: np.ndarray, threshold: float, aggregation: str = "max-sum") -> list[Alarm]:
    """gridcp's CUSUM, for sparse and dense changes, started afresh after each alarm."""
    detector = GridDetector(CUSUM(samples.shape[1], aggregation), threshold)
    state, start, alarms = detector.init_state(), 0, []
    for seen, sample in enumerate(samples, 1):
        state, output = detector.update(state, sample)
        if output["alarm"]:
            split = output["max_split_point"][output["max_score"].argmax()]
            alarms.append(Alarm(start + int(split), seen))
            state, start = detector.init_state(), seen
    return alarms


def _on_each_channel(samples: np.ndarray, make: Callable[[], Any]) -> list[Alarm]:
    """Alarm when any channel's detector does, and start them all afresh."""
    detectors, alarms = [make() for _ in samples[0]], []
    for seen, sample in enumerate(samples, 1):
        for detector, value in zip(detectors, sample.tolist(), strict=True):
            detector.update(value)
            if detector.drift_detected:
                # ADWIN's window reaches back to the change; Page-Hinkley does not locate it.
                alarms.append(Alarm(seen - int(getattr(detector, "width", 1)), seen))
                detectors = [make() for _ in sample]
                break
    return alarms


def adwin(samples: np.ndarray, delta: float) -> list[Alarm]:
    """river's ADWIN on each channel."""
    return _on_each_channel(samples, lambda: drift.ADWIN(delta))


def page_hinkley(samples: np.ndarray, threshold: float) -> list[Alarm]:
    """river's Page-Hinkley test on each channel, with an allowance of a quarter sigma."""
    return _on_each_channel(samples, lambda: drift.PageHinkley(10, 0.25, threshold))


def periodic(samples: np.ndarray, period: float) -> list[Alarm]:
    """An alarm every so many samples, whatever they are."""
    return [Alarm(index, None) for index in range(int(period), len(samples), int(period))]


class Peer(NamedTuple):
    """A detector and the values to try for its setting, the most sensitive first."""

    detect: Callable[[np.ndarray, float], list[Alarm]]
    settings: Sequence[float]
    wider_settings: Sequence[float]
    """For real recordings, whose noise is far from independent."""


PEERS = {
    "ruptures PELT (offline)": Peer(pelt, (1, 1.2, 1.5, 2.5, 4, 8), 2 ** np.arange(0, 13, 0.5)),
    "gridcp CUSUM": Peer(grid_cusum, (1.5, 2, 3, 4.5, 8, 14, 25), 2 ** np.arange(1.0, 13)),
    "river ADWIN": Peer(adwin, (0.9, 0.3, 0.03, 2e-3, 1e-5), (0.9, 0.1, 2e-3, 1e-5, 1e-9, 1e-15)),
    "river Page-Hinkley": Peer(page_hinkley, (12, 17, 24, 34, 50), 2 ** np.arange(4.0, 13)),
    "periodic dummy": Peer(periodic, (50, 100, 150, 200, 400), (10, 20, 30, 40, 60, 100, 150, 250)),
}
