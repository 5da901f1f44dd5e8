"""Labelled real recordings, and the scoring of events against their labels (docs/accuracy.md)."""

import gzip
import json
import os
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import mean, median
from typing import NamedTuple

import numpy as np

DATA = os.environ.get("STREAMCP_TEST_DATA") or None


class Recording(NamedTuple):
    """Samples and their labels. Ranges are pairs of indices, both ends included."""

    name: str
    samples: np.ndarray
    times: np.ndarray
    preset: str
    changes: list[list[int]]
    ignored: list[list[int]]
    tolerance: int
    channels: list[str]
    bouts: list[list]
    """For phones: [activity, start, end)."""


def add_data_flag(parser: ArgumentParser) -> None:
    """Add --data, the folder that holds the sets."""

    def folder(text: str) -> Path:
        if not Path(text).is_dir():
            raise ArgumentTypeError(f"no recordings in {text} (docs/accuracy.md has their layout)")
        return Path(text)

    meaning = "the folder of the sets (STREAMCP_TEST_DATA)"
    parser.add_argument("--data", type=folder, default=DATA, required=not DATA, help=meaning)


def load(folder: Path, most: int | None = None) -> list[Recording]:
    """Read the recordings that the folder's truth.json names. The first column is the time."""
    truth, recordings = json.loads((folder / "truth.json").read_text()), []
    for name, labels in list(truth["recordings"].items())[:most]:
        header, *lines = gzip.decompress((folder / name).read_bytes()).decode().splitlines()
        separator = ";" if ";" in header else ","
        stamps, cells = zip(*(line.split(separator, 1) for line in lines), strict=True)
        times = np.array(stamps, "M8[s]" if ":" in stamps[0] else float).astype(float)
        samples = np.loadtxt(cells, delimiter=separator)
        marks = labels["changes"], labels["ignore"], truth["tolerance"]
        named = header.split(separator)[1:], labels.get("bouts", [])
        recordings.append(Recording(name, samples, times, truth["preset"], *marks, *named))
    return recordings


def _distance(index: int, span: Sequence[int]) -> int:
    return abs(index - min(max(index, span[0]), span[1]))


def score(runs: Iterable[tuple[Recording, Sequence]]) -> dict[str, float]:
    """Pool (recording, events) pairs. Width and delay are in samples."""
    found, missed, false = [], 0, 0
    for recording, events in runs:
        free, tolerance = list(events), recording.tolerance
        for span in recording.changes:
            near = [event for event in free if _distance(event.index, span) <= tolerance]
            if near:
                found.append((min(near, key=lambda event: _distance(event.index, span)), span))
                free.remove(found[-1][0])
            else:
                missed += 1
        for event in free:
            false += all(_distance(event.index, span) > tolerance for span in recording.ignored)
    figures = {
        "f1": 2 * len(found) / (2 * len(found) + missed + false),
        "precision": len(found) / max(len(found) + false, 1),
        "recall": len(found) / (len(found) + missed),
    }
    if intervals := [(event.interval, span) for event, span in found if event.interval]:
        figures["coverage"] = mean(
            max(interval.low, low) <= min(interval.high, high)
            for interval, (low, high) in intervals
        )
        figures["median_width"] = median(interval.high - interval.low for interval, _ in intervals)
    if delays := [e.confirmed_index - e.index for e, _ in found if e.confirmed_index is not None]:
        figures["median_delay"] = median(delays)
    return figures
