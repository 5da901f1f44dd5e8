"""The paper's application, rebuilt from HAPT: python -m benchmarks.paper.application"""

import json
from argparse import ArgumentParser
from collections import defaultdict
from pathlib import Path

import numpy as np

from benchmarks.recordings import add_data_flag, load
from benchmarks.report import Table
from streamcp import segment
from streamcp.features.recording import window_features
from streamcp.settings import DetectorSettings

TOLERANCE = 5
SENSORS = ("acc_*=accelerometer:g", "gyro_*=gyroscope:rad/s")  # One bout is too little to guess by.
RUNS = {
    "seeded": {},
    "seeded, min_separation=50": {"min_separation": 50},
    # The paper's own settings. Its unit of noise is a column's whole deviation, which is 1.
    "kfjs": {"preliminary": "kfjs", "min_separation": 50, "noise_floor": 1.0},
}


def activities(folder: Path) -> list[np.ndarray]:
    """The window features of all the labelled bouts of each activity, in the labels' order."""
    labels = json.loads((folder / "truth.json").read_text())["recordings"]
    settings, rows = DetectorSettings(preset="activity", sensors=SENSORS), defaultdict(list)
    for recording in load(folder):
        for activity, start, end in labels[recording.name]["bouts"]:
            bout = recording.samples[start:end], recording.times[start:end]
            rows[activity].append(window_features(*bout, recording.channels, settings).rows)
    return [np.vstack(rows[activity]) for activity in sorted(rows)]


def shuffled(groups: list[np.ndarray], seed: int) -> tuple[np.ndarray, np.ndarray]:
    """One scaled matrix, shuffled within each activity, and its true changes."""
    rng = np.random.default_rng(seed)
    matrix = np.vstack([rng.permutation(group) for group in groups])
    truth = np.cumsum([len(group) for group in groups])[:-1]
    return (matrix - matrix.mean(axis=0)) / matrix.std(axis=0), truth


def main(folder: Path, shuffles: int) -> None:
    groups = activities(folder)
    table = Table(
        "first step", "rows x features", "exactly five", f"and each within {TOLERANCE} rows",
        "largest error", "coverage", "mean margins",
    )  # fmt: skip
    for name, options in RUNS.items():
        errors, held, margins = [], [], []
        for seed in range(shuffles):
            matrix, truth = shuffled(groups, seed)
            events = segment(matrix, **options)
            if len(events) == len(truth):
                errors.append(np.abs([event.index for event in events] - truth).max())
                low, high = np.array([(e.interval.low, e.interval.high) for e in events]).T
                held.append((low <= truth) & (truth <= high))
                margins.append([event.interval.margin for event in events])
        near = sum(error <= TOLERANCE for error in errors)
        found = ["", "", ""]
        if errors:
            each = ", ".join(f"{margin:.1f}" for margin in np.mean(margins, axis=0))
            found = [max(errors), f"{np.mean(held):.3f}", each]
        table.add(
            name, "{:,} x {}".format(*matrix.shape), f"{len(errors)} of {shuffles}", near, *found,
        )  # fmt: skip


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    add_data_flag(parser)
    parser.add_argument("--shuffles", type=int, default=100)
    options = parser.parse_args()
    main(options.data / "hapt", options.shuffles)
