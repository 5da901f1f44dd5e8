"""Store detectors in the current format: python -m tests.online.saved.make

Run it when `state.VERSION` rises. The files of a released version must never change.
"""

from pathlib import Path

import numpy as np

from streamcp import Detector
from streamcp.online.state import VERSION

FOLDER = Path(__file__).parent
CASES = {"plain": ({}, 100), "activity": ({"preset": "activity"}, 1000)}
"""The settings of each case, and the index of its change. It is saved 5 samples later."""


def recording(change):
    """Samples and times. The legacy generator's draws never change."""
    samples = np.random.RandomState(0).normal(0, 0.1, (2 * change, 3))
    samples[change:, 1] += 2
    return samples, np.arange(2 * change) / 50


if __name__ == "__main__":
    for name, (settings, change) in CASES.items():
        detector = Detector(stream="pump", channels=["x", "y", "z"], **settings)
        detector.update(*(part[: change + 5] for part in recording(change)))
        (FOLDER / f"{name}-{VERSION}.bin").write_bytes(detector.to_bytes())
