"""Open the windows of format 1, which had six features for every channel and a shorter ring."""

import numpy as np

from streamcp.errors import StateError
from streamcp.features.motion import MEAN, MOMENTS, VARIANCE
from streamcp.features.stream import Features
from streamcp.features.windows import RATE_FIELDS, RING, restore_windows, save_windows
from streamcp.kernels.arrays import Arrays, copy_into
from streamcp.kernels.compiled import Floats

KINDS_OF_FORMAT_1 = 6
_RING, _MEAN_UNIT, _STILL = 128, 0.7, 0.14
_GLIMPSES = 8


def restore_format_1(features: Features, saved: Arrays, rows: Floats) -> Floats:
    """Carry on from the saved windows, and return their `rows` in the layout that these suggest."""
    windows, units = features.windows, saved["units"]
    if saved["points"].shape != (len(windows.loud), _RING) or saved["stamps"].shape != (_RING, 2):
        raise StateError("the saved detector's windows do not fit its settings")
    copy_into({name: windows.status[name] for name, _ in RATE_FIELDS}, saved)
    formed = features.formed
    held = np.arange(max(formed - _RING + 1, 0), formed + 1)  # The last one is being formed.
    windows.points[:, held[:-1] % RING] = saved["points"][:, held[:-1] % _RING] * units[:, None]
    windows.stamps[held % RING] = saved["stamps"][held % _RING]
    restore_windows(windows, save_windows(windows) | {"totals": saved["totals"]})

    means = rows[:, 0::KINDS_OF_FORMAT_1] * _MEAN_UNIT * units
    variances = np.maximum(np.exp(2 * rows[:, 1::KINDS_OF_FORMAT_1]) - _STILL**2, 0.0) * units**2
    glimpses = np.zeros((len(rows), MOMENTS, len(units)))
    glimpses[:, MEAN], glimpses[:, VARIANCE:-1] = means, variances[:, None]
    if len(rows):
        features.reviewer.revise(glimpses[:: -(-len(rows) // _GLIMPSES)])
    return features.reviewer.layout.rows_from(means, np.sqrt(variances))
