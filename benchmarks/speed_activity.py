"""The activity preset's speed beside claspy's ClaSS: python -m benchmarks.speed_activity

claspy pins an older numba, so install it with streamcp in a virtualenv of its own.
"""

from argparse import ArgumentParser
from functools import partial
from pathlib import Path

import numpy as np

import streamcp
from benchmarks.recordings import DATA, Recording, load
from benchmarks.report import Table, verdict
from benchmarks.speed_detector import BATCH, seconds


def ours(recordings: list[Recording]) -> None:
    for recording in recordings:
        detector = streamcp.Detector(preset="activity")
        for start in range(0, len(recording.times), BATCH):
            batch = slice(start, start + BATCH)
            detector.update(recording.samples[batch], recording.times[batch])
        detector.flush()


def main(data: Path) -> None:
    from claspy.streaming.segmentation import StreamingClaSPSegmentation

    def theirs(magnitudes: np.ndarray) -> None:
        model = StreamingClaSPSegmentation(n_timepoints=5000, n_warmup=5000, window_size=50)
        for magnitude in magnitudes:
            model.update(magnitude)

    table = Table("samples a second", "activity preset", "ClaSS", "ratio", "target: 200")
    for name in ("hapt", "motionsense"):
        recordings = load(data / name)[:4]
        magnitudes = np.linalg.norm(recordings[0].samples[:, :3], axis=1)
        our_time, their_time = seconds(
            partial(ours, recordings), partial(theirs, magnitudes), rounds=2
        )
        our_rate = sum(len(recording.times) for recording in recordings) / our_time
        their_rate = len(magnitudes) / their_time
        rates = (f"{round(rate, -2):,.0f}" for rate in (our_rate, their_rate))
        ratio = our_rate / their_rate
        table.add(name, *rates, f"{ratio:.0f}", verdict({"speed": ratio >= 200}))


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA, help="the folder that holds the sets")
    main(parser.parse_args().data)
