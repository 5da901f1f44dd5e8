"""The activity preset's speed beside claspy's ClaSS: python -m benchmarks.speed_activity"""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.recordings import Recording, add_data_flag, load
from benchmarks.report import Table, arguments, rounded, selected
from benchmarks.speed_detector import feed_timed, seconds

CLASPY = "claspy==0.2.8"
CLASPY_VENV = Path(__file__).parents[1] / ".venv-claspy"
"""claspy pins an older numba, so it gets a virtualenv of its own, made on first use."""


def our_rate(recording: Recording) -> float:
    job = partial(feed_timed, recording.samples, recording.times, preset="activity")
    return len(recording.times) / seconds(job, rounds=20)[0]


def class_rate(recording: Recording) -> float:
    """ClaSS takes one channel, so it reads the magnitude of the acceleration."""
    python = CLASPY_VENV / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", CLASPY_VENV], check=True)
    subprocess.run([python, "-m", "pip", "install", "-qq", CLASPY], check=True, stdout=sys.stderr)
    with TemporaryDirectory() as folder:
        series = Path(folder, "series.npy")
        np.save(series, np.linalg.norm(recording.samples[:, :3], axis=1))
        command = [python, "-I", Path(__file__).with_name("claspy_timer.py"), series]
        return float(subprocess.check_output(command, env=os.environ | {"NUMBA_NUM_THREADS": "1"}))


if __name__ == "__main__":
    parser = arguments(__doc__, sides=["ours"])
    add_data_flag(parser)
    options = parser.parse_args()
    peer_headings = () if options.only else ("ClaSS", "ratio")
    table = Table("samples a second", "activity preset", *peer_headings)
    for name in selected(parser, ("hapt", "motionsense"), options.rows):
        (recording,) = load(options.data / name, most=1)
        ours = our_rate(recording)
        if options.only:
            table.add(name, rounded(ours))
        else:
            theirs = class_rate(recording)
            ratio = ours / theirs
            table.add(name, *map(rounded, (ours, theirs, ratio)))
