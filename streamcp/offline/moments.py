"""The mean of each segment between given changes."""

import numpy as np

from streamcp.kernels.compiled import Floats, Integers, kernel


@kernel
def segment_means(values: Floats, edges: Integers) -> tuple[Floats, Floats]:
    """How many values each segment has in each channel, and their mean, or 0 if it has none."""
    shape = len(edges) - 1, values.shape[1]
    counts, means = np.zeros(shape), np.zeros(shape)
    for k in range(shape[0]):
        count, mean = counts[k], means[k]
        for t in range(edges[k], edges[k + 1]):
            row = values[t]
            for j in range(len(row)):
                count[j] += 0.0 if np.isnan(row[j]) else 1.0
                mean[j] += 0.0 if np.isnan(row[j]) else row[j]
        for j in range(len(mean)):
            mean[j] /= max(count[j], 1.0)
    return counts, means
