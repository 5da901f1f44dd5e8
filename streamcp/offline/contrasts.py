"""What differs across each change, measured against the noise on both its sides."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from streamcp.kernels.compiled import Floats, Integers, kernel
from streamcp.offline.dependence import (
    autoregressive_factor,
    slow_factor,
    unbiased,
    usual_correlation,
)
from streamcp.offline.moments import Segments
from streamcp.offline.scaling import Scaled

_NEIGHBOURHOOD = 48


@dataclass(frozen=True)
class Contrasts:
    """A row for each change, a column for each channel."""

    edges: Integers
    """0, the changes, and the number of rows."""
    segments: Segments
    variance: Floats
    """Of one sample, pooled over both sides."""
    factor: Floats
    """The long-run variance over `variance`."""
    error: Floats
    """The standard error of the difference of the means; infinite where a side has too little."""
    scores: Floats
    """The size of that difference, over `error`."""

    @classmethod
    def across(cls, scaled: Scaled, edges: Integers, max_correlation: float) -> Self:
        """The noise is the two sides' own, but never less than is usual in the recording."""
        segments = Segments.between(scaled.values, edges)
        count = np.maximum(segments.count, 1)
        everything, both = count.sum(axis=0), _pairs(count)

        usual = usual_correlation(segments)
        usual = (usual + np.sqrt((1 - usual**2) / everything)).clip(0, 1 - 1 / everything)
        # Channels were scaled by their differences, which hide this much of the variance.
        least = np.maximum(1 - scaled.floor, 1e-12) / (1 - np.minimum(usual, max_correlation))

        scatter = count * segments.variance
        variance = np.maximum(_pairs(scatter) / both, least)
        own = _pairs(scatter * unbiased(segments.correlation, count)) / (both * variance)
        factor = np.maximum(
            autoregressive_factor(np.maximum(own - 1 / np.sqrt(both), usual), both),
            slow_factor(segments, np.maximum(segments.variance, least)),
        )
        factor = np.minimum(factor, (1 + max_correlation) / (1 - max_correlation))

        cautious = np.maximum(segments.variance, surrounding_variance(scaled.values, edges))
        error = np.sqrt(
            (factor * np.maximum(cautious[:-1], variance) + scaled.floor) / count[:-1]
            + (factor * np.maximum(cautious[1:], variance) + scaled.floor) / count[1:]
        )
        error[np.minimum(count[:-1], count[1:]) < 2] = np.inf
        scores = np.abs(segments.mean[1:] - segments.mean[:-1]) / error
        return cls(edges, segments, variance + scaled.floor / factor, factor, error, scores)

    def scores_without(self, k: int, neighbour: int) -> Floats:
        """About what the change beside change k would score if k were dropped."""
        far_to_near = [k - 1, k, k + 1] if neighbour < k else [k + 2, k + 1, k]
        far, near, gained = np.maximum(self.segments.count[far_to_near], 1)
        means = self.segments.mean[far_to_near]
        step = means[0] - (near * means[1] + gained * means[2]) / (near + gained)
        shrink = np.sqrt((1 / far + 1 / (near + gained)) / (1 / far + 1 / near))
        return np.asarray(np.abs(step) / (self.error[neighbour] * shrink))


def _pairs(per_segment: Floats) -> Floats:
    return per_segment[:-1] + per_segment[1:]


@kernel
def surrounding_variance(values: Floats, edges: Integers) -> Floats:
    """The noise in and around each short segment, from differences that cross no change.

    A short segment may be a piece of a noisy stretch that happens to look calm.
    """
    width = values.shape[1]
    variances, crosses = np.zeros((len(edges) - 1, width)), np.zeros(len(values) + 1, np.bool_)
    for edge in edges:
        crosses[edge] = True
    for k in range(len(variances)):
        reach = (_NEIGHBOURHOOD - edges[k + 1] + edges[k]) // 2
        if reach <= 0:
            continue
        variance, count = variances[k], np.zeros(width)
        for t in range(max(edges[k] - reach, 0) + 1, min(edges[k + 1] + reach, len(values))):
            for j in range(0 if crosses[t] else width):
                step = values[t, j] - values[t - 1, j]
                variance[j] += 0.0 if np.isnan(step) else step * step
                count[j] += 0.0 if np.isnan(step) else 2.0
        for j in range(width):
            variance[j] /= max(count[j], 1.0)
    return variances
