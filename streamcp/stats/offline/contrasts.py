"""What differs across each change, measured against the noise on both its sides."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from streamcp.stats.compiled import Floats, Integers
from streamcp.stats.offline.dependence import (
    autoregressive_factor,
    slow_factor,
    unbiased,
    usual_correlation,
)
from streamcp.stats.offline.moments import COUNT, ROUGHNESS, Segments

_NEIGHBOURHOOD = 48


@dataclass(frozen=True)
class Contrasts:
    """A row for each change, a column for each channel."""

    segments: Segments
    variance: Floats
    """Of one sample, pooled over both sides."""
    factor: Floats
    """The long-run variance over `variance`."""
    error: Floats
    """The variance of the difference of the means; infinite where a side has too few values."""
    squares: Floats
    """That difference squared, over `error`."""

    @classmethod
    def across(cls, sums: Floats, edges: Integers) -> Self:
        """The noise is the two sides' own, but never less than is usual in the recording."""
        segments = Segments.between(sums, edges)
        count = np.maximum(segments.count, 1)
        everything, both = count.sum(axis=0), _pairs(count)

        usual = usual_correlation(segments)
        usual = np.clip(usual + np.sqrt((1 - usual**2) / everything), 0, 1 - 1 / everything)
        # Channels were scaled by their differences, which hide this much of the variance.
        least_variance = 1 / (1 - usual)

        scatter = count * segments.variance
        variance = np.maximum(_pairs(scatter) / both, least_variance)
        own = _pairs(scatter * unbiased(segments.correlation, count)) / (both * variance)
        factor = np.maximum(
            autoregressive_factor(np.maximum(own - 1 / np.sqrt(both), usual), both),
            slow_factor(sums, edges, segments, np.maximum(segments.variance, least_variance)),
        )

        cautious = np.maximum(segments.variance, _surrounding_variance(sums, edges))
        error = factor * (
            np.maximum(cautious[:-1], variance) / count[:-1]
            + np.maximum(cautious[1:], variance) / count[1:]
        )
        error[np.minimum(count[:-1], count[1:]) < 2] = np.inf
        return cls(segments, variance, factor, error, np.diff(segments.mean, axis=0) ** 2 / error)


def _pairs(per_segment: Floats) -> Floats:
    return per_segment[:-1] + per_segment[1:]


def _surrounding_variance(sums: Floats, edges: Integers) -> Floats:
    """The noise in and around each segment, from differences that cross no change.

    A short segment may be a piece of a noisy stretch that happens to look calm.
    """
    reach = np.maximum(_NEIGHBOURHOOD - np.diff(edges), 0) // 2
    starts, ends = np.maximum(edges[:-1] - reach, 0), np.minimum(edges[1:] + reach, edges[-1])
    steps = sums[edges[:-1] + 1, ROUGHNESS] - sums[edges[:-1], ROUGHNESS]
    steps = np.cumsum(np.vstack([np.zeros_like(steps[0]), steps]), axis=0)
    crossed = steps[np.searchsorted(edges, ends)] - steps[np.searchsorted(edges, starts + 1)]
    roughness = sums[ends, ROUGHNESS] - sums[starts + 1, ROUGHNESS] - crossed
    return np.asarray(roughness / np.maximum(2 * (sums[ends, COUNT] - sums[starts, COUNT]), 1))
