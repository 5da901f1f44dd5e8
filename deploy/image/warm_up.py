"""Fill numba's cache, by taking each preset through changes, gaps in the values and a restore."""

import warnings
from itertools import islice

import numpy as np

from streamcp import Detector
from streamcp.settings import PRESETS
from streamcp_connectors.kafka.patches.batches import compile_unpacking
from streamcp_connectors.phones import RATE, bouts

warnings.simplefilter("ignore", UserWarning)  # They would be about made-up data.
values = np.concatenate([bout.values for bout in islice(bouts(seed=1), 4)])
values[1000:1010, 0], values[2000] = np.nan, 100
times = np.arange(len(values)) / RATE
for preset in (None, *PRESETS):
    detector = Detector(preset=preset)
    for rows in np.array_split(np.arange(len(values)), 4):
        detector.update(values[rows[0]], times[rows[0]])
        detector.update(values[rows[1:]], times[rows[1:]])
        detector = Detector.from_bytes(detector.to_bytes())
    detector.flush()
compile_unpacking()
