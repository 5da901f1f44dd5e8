"""Clip lone spikes and leave steps alone."""

import numpy as np

from streamcp.stats.compiled import Floats, kernel

CONTEXT = 2
"""The neighbours on each side that a sample is judged by."""

_SIGMAS = 3.0
_MEMORY = 256
_GREATEST_STEP = 100.0  # In variances: one spike must not open the door to the next.


@kernel
def clip_spikes(staged: Floats, roughness: Floats, seen: int, clipped: Floats) -> None:
    """Keep each sample within reach of the range of its four neighbours.

    A sample beside a step has neighbours on both levels, so it stays as it is. `staged` holds the
    samples to clip between their context, and `clipped` receives them, both flattened row by row.
    `roughness` is each channel's running variance from successive differences, after `seen` rows.
    """
    width = len(roughness)
    size = len(clipped)
    for start in range(0, size, width):
        for channel in range(width):
            clipped[np.uint64(start + channel)] = roughness[channel]
    far_before, before, here = staged, staged[width:], staged[2 * width :]
    after, far_after = staged[3 * width :], staged[4 * width :]
    for i in range(size):
        high, low = -np.inf, np.inf
        for neighbour in (far_before[i], before[i], after[i], far_after[i]):
            high = neighbour if neighbour > high else high  # Unlike max(), this passes over NaN.
            low = neighbour if neighbour < low else low
        reach = max(high - low, _SIGMAS * np.sqrt(clipped[i])) if high >= low else np.inf
        value = here[i]
        value = high + reach if value > high + reach else value
        clipped[i] = low - reach if value < low - reach else value

    for row in range(size // width):
        weight = 1.0 / min(seen + row + 1, _MEMORY)
        older, newer = here[row * width :], after[row * width :]
        for channel in range(width):
            known = roughness[channel]
            step = 0.5 * (newer[channel] - older[channel]) ** 2
            step = min(step, _GREATEST_STEP * known) if known > 1e-200 else step
            roughness[channel] = known + weight * (step - known) if step >= 0 else known
