"""Running sums, from which any segment's mean and noise follow in O(p)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from streamcp.stats.compiled import Floats, Integers, kernel

COUNT, TOTAL, SQUARES, ROUGHNESS = range(4)


@kernel
def running_sums(values: Floats) -> Floats:
    """Entry [t, kind, j] sums channel j's first t rows. Roughness is squared differences."""
    rows, width = values.shape
    sums = np.empty((rows + 1, 4, width))
    sums[0] = 0.0
    last = np.full(width, np.nan)
    for t in range(rows):
        for j in range(width):
            missing = np.isnan(values[t, j])
            value = 0.0 if missing else values[t, j]
            step = values[t, j] - last[j]
            last[j] = last[j] if missing else value
            sums[t + 1, COUNT, j] = sums[t, COUNT, j] + (not missing)
            sums[t + 1, TOTAL, j] = sums[t, TOTAL, j] + value
            sums[t + 1, SQUARES, j] = sums[t, SQUARES, j] + value * value
            sums[t + 1, ROUGHNESS, j] = sums[t, ROUGHNESS, j] + (0.0 if np.isnan(step) else step**2)
    return sums


@dataclass(frozen=True)
class Segments:
    """The moments of consecutive segments: a row for each, a column for each channel."""

    count: Floats
    mean: Floats
    variance: Floats
    correlation: Floats
    """Between one sample and the next."""

    @classmethod
    def between(cls, sums: Floats, edges: Integers) -> Self:
        starts, ends = edges[:-1], edges[1:]
        count, total, squares, _ = (sums[ends] - sums[starts]).transpose(1, 0, 2)
        roughness = sums[ends, ROUGHNESS] - sums[starts + 1, ROUGHNESS]
        mean = total / np.maximum(count, 1)
        scatter = squares - total * mean
        # Where nothing varies, rounding errors would pass for noise.
        varies = scatter > 1e-13 * sums[ends, SQUARES]
        correlation = varies * (1 - roughness / np.where(varies, 2 * scatter, 1))
        return cls(count, mean, varies * scatter / np.maximum(count - 1, 1), correlation)
