"""How much dependence in time inflates the variance of a mean: the long-run factor.

An AR(1) fit to the samples misses a slow wander under white noise. So the same fit is made to
means of 4, 16, ... samples, and the largest factor that the data support is taken.
"""

import numpy as np

from streamcp.stats.compiled import Floats, Integers, kernel
from streamcp.stats.offline.moments import COUNT, TOTAL, Segments

_COARSENING = 4
_FEWEST_BLOCKS = 12
_SHORTFALL = 4.0


def unbiased(correlation: Floats, length: Floats) -> Floats:
    """Measured about the mean of `length` values, a correlation looks weaker than it is."""
    return correlation + _SHORTFALL * np.maximum(correlation, 0) / np.maximum(length, 1)


def autoregressive_factor(correlation: Floats, count: Floats) -> Floats:
    """The factor of an AR(1) process, as far as `count` samples can show it."""
    correlation = np.clip(correlation, 0, 1 - 1 / (count + 1))
    return np.asarray((1 + correlation) / (1 - correlation))


def usual_correlation(segments: Segments) -> Floats:
    """Each channel's correlation from one sample to the next, over all segments."""
    weighted = segments.count * unbiased(segments.correlation, segments.count)
    return np.asarray(np.clip(weighted.sum(axis=0) / segments.count.sum(axis=0), -1, 1))


def slow_factor(sums: Floats, edges: Integers, segments: Segments, variance: Floats) -> Floats:
    """Each channel's factor from block means, relative to `variance` in each segment."""
    factor = np.ones(sums.shape[2])
    size = _COARSENING
    while True:
        blocks = np.diff(edges) // size
        blocks = blocks[blocks > 2]
        count = np.asarray(blocks.sum(), dtype=np.float64)
        if count < _FEWEST_BLOCKS:
            return factor
        squares, products = block_products(sums, edges, segments.mean, variance, size)
        correlation = products / np.maximum(squares, 1e-12) + len(blocks) / count
        trust = np.clip((correlation * np.sqrt(count) - 1) / 1.5, 0, 1)
        # What most channels show is believed of all; what a few segments show may be a change.
        trust = np.maximum(trust, min(3 * trust.mean() - 0.5, 1))
        trust *= min(1.5 * count * size / edges[-1], 1)
        inflation = autoregressive_factor(unbiased(correlation, count / len(blocks)), count)
        factor = np.maximum(factor, (squares / (count - len(blocks)) * inflation) ** trust)
        size *= _COARSENING


@kernel
def block_products(
    sums: Floats, edges: Integers, means: Floats, variances: Floats, size: int
) -> tuple[Floats, Floats]:
    """Sum the squares, and the neighbours' products, of standardised block means of residuals."""
    width = sums.shape[2]
    squares, products = np.zeros(width), np.zeros(width)
    for k in range(len(edges) - 1):
        if edges[k + 1] - edges[k] < 3 * size:
            continue
        last = np.zeros(width)
        for start in range(edges[k], edges[k + 1] - size + 1, size):
            for j in range(width):
                count = sums[start + size, COUNT, j] - sums[start, COUNT, j]
                total = sums[start + size, TOTAL, j] - sums[start, TOTAL, j]
                block = (total - count * means[k, j]) / np.sqrt(max(count, 1.0) * variances[k, j])
                squares[j] += block * block
                products[j] += block * last[j]
                last[j] = block
    return squares, products
