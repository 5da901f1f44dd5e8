"""Pull values far from their neighbours' median back towards it (a Hampel filter)."""

import numpy as np

from streamcp.kernels.compiled import Floats, kernel
from streamcp.offline.scaling import MAD_TO_DEVIATION, OUTLIER, median

LONGEST_SPIKE = 4
"""A value is judged by this many neighbours on each side."""
_WINDOW = 2 * LONGEST_SPIKE + 1


@kernel
def clip_spikes(values: Floats) -> None:
    """Clip scaled `values` in place. A step is left alone: most neighbours share its level."""
    rows, width = values.shape
    flat = values.reshape(-1)
    # A value that is near half of its neighbours is near their median. Few need more than that.
    supported = np.zeros(len(flat), np.bool_)
    inner, middles = supported[LONGEST_SPIKE * width :], flat[LONGEST_SPIKE * width :]
    for i in range(max(rows - 2 * LONGEST_SPIKE, 0) * width):
        near, value = 0, middles[i]
        for k in range(_WINDOW):
            near += abs(flat[np.uint64(i + k * width)] - value) <= OUTLIER
        inner[i] = near > LONGEST_SPIKE
    window = np.empty(_WINDOW)
    for i in range(len(flat)):
        if not supported[i] and not np.isnan(flat[i]):
            _clip(values[:, i % width], i // width, window)


@kernel
def _clip(channel: Floats, row: int, window: Floats) -> None:
    value, count, below, above = channel[row], 1, row - 1, row + 1
    window[0] = value
    # Near either end of the recording, the other side makes up the number.
    for wanted in (LONGEST_SPIKE + 1, _WINDOW):
        while count < wanted and below >= 0:
            window[count] = channel[below]
            count += not np.isnan(channel[below])
            below -= 1
        while count < _WINDOW and above < len(channel):
            window[count] = channel[above]
            count += not np.isnan(channel[above])
            above += 1
    centre = median(window, count)
    if abs(value - centre) > OUTLIER:
        for k in range(count):
            window[k] = abs(window[k] - centre)
        reach = OUTLIER * max(MAD_TO_DEVIATION * median(window, count), 1.0)
        channel[row] = min(max(value, centre - reach), centre + reach)
