"""Clip lone spikes and leave steps alone."""

import numpy as np

from streamcp.kernels.compiled import Floats, step
from streamcp.kernels.lanes import Lanes, larger, load, smaller, spread, sqrt, where

CONTEXT = 2
"""The neighbours on each side that a sample is judged by."""

_SIGMAS = 3.0
_MEMORY = 256
_GREATEST_STEP = 100.0  # In variances: one spike must not open the door to the next.


@step
def usual_reach(roughness: Lanes) -> Lanes:
    """How far outside the range of its neighbours a sample may always lie; any way if unknown."""
    return where(roughness > 0, _SIGMAS * sqrt(roughness), np.inf)


@step
def clip_spike(samples: Floats, row: int, first: int, reach: Lanes) -> Lanes:
    """Return a sample, kept within reach of the range of its four neighbours.

    A sample beside a step has neighbours on both levels, so it stays as it is.
    """
    high, low = spread(-np.inf), spread(np.inf)
    for offset in range(1, CONTEXT + 1):
        before, after = load(samples, row - offset, first), load(samples, row + offset, first)
        high, low = larger(before, larger(after, high)), smaller(before, smaller(after, low))
    reach = where(high >= low, larger(high - low, reach), np.inf)
    # In this order a missing sample stays missing, and one without neighbours stays as it is.
    return larger(low - reach, smaller(high + reach, load(samples, row, first)))


@step
def follow_roughness(samples: Floats, count: int, first: int, known: Lanes, seen: int) -> Lanes:
    """Update a running variance, `known` from `seen` successive differences, by `count` more."""
    most = where(known > 1e-200, _GREATEST_STEP * known, np.inf)
    excess = spread(0.0)
    for row in range(CONTEXT, CONTEXT + count):
        difference = load(samples, row + 1, first) - load(samples, row, first)
        half_square = smaller(0.5 * difference * difference, most)
        excess += where(difference == difference, half_square - known, 0.0)
    return known + excess / min(seen + count, max(_MEMORY, count))
