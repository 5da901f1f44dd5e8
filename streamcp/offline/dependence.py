"""How much dependence in time inflates the variance of a mean: the long-run factor.

An AR(1) fit to the samples misses a slow wander under white noise. So the same fit is made to
means of 4, 16, ... samples, and the largest factor that the data support is taken.
"""

from math import sqrt

import numpy as np

from streamcp.kernels.compiled import Floats, Integers
from streamcp.offline.moments import COARSENING, Segments

_FEWEST_BLOCKS = 12
_SHORTFALL = 4.0
_MOST_BLOCK_CORRELATION = 0.9


def unbiased(correlation: Floats, length: Floats | float) -> Floats:
    """Measured about the mean of `length` values, a correlation looks weaker than it is."""
    return correlation + _SHORTFALL * np.maximum(correlation, 0) / np.maximum(length, 1)


def autoregressive_factor(correlation: Floats, count: Floats | int) -> Floats:
    """The factor of an AR(1) process, as far as `count` samples can show it."""
    correlation = np.minimum(np.maximum(correlation, 0), 1 - 1 / (count + 1))
    return np.asarray((1 + correlation) / (1 - correlation))


def usual_correlation(segments: Segments) -> Floats:
    """Each channel's correlation from one sample to the next, over all segments."""
    weighted = segments.count * unbiased(segments.correlation, segments.count)
    return np.asarray(
        (weighted.sum(axis=0) / np.maximum(segments.count.sum(axis=0), 1)).clip(-1, 1)
    )


def slow_factor(segments: Segments, variance: Floats) -> Floats:
    """Each channel's factor from block means, relative to `variance` in each segment."""
    factor = np.ones(variance.shape[1])
    weights = segments.lengths[:, None] / (np.maximum(segments.count, 1) * variance)
    for level in range(len(segments.block_squares)):
        size = COARSENING ** (level + 1)
        blocks = segments.lengths // size
        long = blocks > 2
        count, stretches = int(blocks @ long), np.count_nonzero(long)
        if count < _FEWEST_BLOCKS:
            break
        each = (weights * segments.block_squares[level])[long] / size
        kept = _typical_share(each, blocks[long] - 1)
        squares = (kept * each).sum(axis=0)
        products = (kept * (weights * segments.block_products[level])[long]).sum(axis=0) / size
        correlation = products / np.maximum(squares, 1e-12) + stretches / count
        trust = ((correlation * sqrt(count) - 1) / 1.5).clip(0, 1)
        # What most channels show is believed of all; what a few segments show may be a change.
        trust = np.maximum(trust, min(3 * trust.mean() - 0.5, 1))
        trust *= min(1.5 * count * size / segments.lengths.sum(), 1)
        correlation = np.minimum(unbiased(correlation, count / stretches), _MOST_BLOCK_CORRELATION)
        inflation = autoregressive_factor(correlation, count)
        factor = np.maximum(factor, (squares / (count - stretches) * inflation) ** trust)
    return factor


def _typical_share(squares: Floats, freedom: Integers) -> Floats | float:
    """How far each segment counts. One that wanders far more than most may hide a change."""
    if len(squares) == 1:
        return 1.0
    ratios = squares / freedom[:, None]
    order = ratios.argsort(axis=0)
    middle = (2 * freedom[order].cumsum(axis=0) >= freedom.sum()).argmax(axis=0)
    columns = np.arange(len(middle))
    typical = np.maximum(ratios[order[middle, columns], columns], 1)
    most = typical * (1 + 2 * np.sqrt(2 / freedom))[:, None]
    return np.asarray(most / np.maximum(ratios, most))


def long_run_factor(noise: Floats, max_correlation: float = 0.999) -> float:
    """The factor of one series, up to that of an AR(1) process with `max_correlation`."""
    whole = Segments.between(noise.reshape(-1, 1), np.array([0, len(noise)]))
    if not whole.variance.any():
        return 1.0
    fast = autoregressive_factor(usual_correlation(whole), whole.count)
    factor = max(fast.item(), slow_factor(whole, whole.variance).item())
    return float(min(factor, (1 + max_correlation) / (1 - max_correlation)))
