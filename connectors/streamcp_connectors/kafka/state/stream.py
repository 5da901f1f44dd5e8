"""One live stream: its detector, and what has happened to it since it was last saved."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcp.events import ChangePoint
from streamcp.online.detector import Detector

Samples = tuple[NDArray[Any], NDArray[np.float64]]
"""Rows of float32 or float64, and their times."""


class Stream:
    __slots__ = (
        "channels", "detector", "disorder", "is_new", "key", "misfits", "other_shape", "seen",
        "snapshot_bytes", "unsaved", "unsaved_events", "width",
    )  # fmt: skip

    def __init__(
        self, key: bytes, detector: Detector, channels: tuple[str, ...] | None, width: int
    ) -> None:
        self.key, self.detector, self.channels, self.width = key, detector, channels, width
        self.seen = 0.0  # wall time of its last record
        self.misfits = 0  # records in a row that had `other_shape` instead of its channels
        self.other_shape = ""
        self.is_new = True
        self.unsaved: list[Samples] = []
        self.unsaved_events: list[str] = []
        self.snapshot_bytes = 0  # as last measured
        self.disorder: dict[str, int] = {}  # as last counted in the metrics

    def update(self, values: NDArray[Any], times: NDArray[np.float64]) -> list[ChangePoint]:
        events = self.detector.update(values, times)
        self.unsaved.append((values, times))
        if events:
            self.unsaved_events += [event.id for event in events]
        return events

    def mark_saved(self) -> None:
        self.is_new = False
        self.unsaved, self.unsaved_events = [], []


def stream_name(key: bytes) -> str:
    return key.decode(errors="backslashreplace")


def joined(parts: list[Samples]) -> Samples:
    if len(parts) == 1:
        return parts[0]
    values, times = zip(*parts, strict=True)
    return np.concatenate(values), np.concatenate(times)
