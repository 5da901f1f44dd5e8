"""The mean of each segment between given changes, and the scatter about it."""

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


@kernel
def squares_about(values: Floats, edges: Integers, means: Floats) -> Floats:
    """Each channel's sum of squared distances from the means of its segments."""
    squares = np.zeros(values.shape[1])
    for k in range(len(means)):
        mean = means[k]
        for t in range(edges[k], edges[k + 1]):
            row = values[t]
            for j in range(len(row)):
                squares[j] += 0.0 if np.isnan(row[j]) else (row[j] - mean[j]) ** 2
    return squares
