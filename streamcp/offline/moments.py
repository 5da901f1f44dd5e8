"""The mean and the noise of each segment between given changes."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from streamcp.kernels.compiled import Floats, Integers, kernel

COARSENING = 4
"""Residuals are also summed in blocks of 4, 16, 64, ... rows."""
_RESOLUTION = 1e-12  # Less than this share of a mean is rounding error, not noise.


@dataclass(frozen=True)
class Segments:
    """A row for each segment, a column for each channel."""

    lengths: Integers
    count: Floats
    mean: Floats
    variance: Floats
    correlation: Floats
    """Between one sample and the next."""
    block_squares: Floats
    """For each size of block, the sum of their squared sums."""
    block_products: Floats
    """The same for the products of neighbouring blocks."""

    @classmethod
    def between(cls, values: Floats, edges: Integers) -> Self:
        lengths = edges[1:] - edges[:-1]
        count, mean = segment_means(values, edges)
        sizes = max((int(lengths.max()) // 3).bit_length() - 1, 0) // 2
        scatter, roughness, squares, products = residual_sums(values, edges, mean, sizes)
        varies = scatter > count * (_RESOLUTION * (1 + np.abs(mean))) ** 2
        correlation = varies * (1 - roughness / np.where(varies, 2 * scatter, 1))
        variance = varies * scatter / np.maximum(count - 1, 1)
        return cls(lengths, count, mean, variance, correlation, squares, products)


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
def residual_sums(
    values: Floats, edges: Integers, means: Floats, sizes: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """Sums of squared residuals, of squared steps, and the two over blocks of `sizes` sizes."""
    segments, width = means.shape
    scatters, roughnesses = np.zeros((segments, width)), np.zeros((segments, width))
    squares, products = np.zeros((sizes, segments, width)), np.zeros((sizes, segments, width))
    for k in range(segments):
        mean, scatter, roughness = means[k], scatters[k], roughnesses[k]
        blocks, earlier = np.zeros((sizes + 1, width)), np.zeros((sizes, width))
        last, smallest = np.full(width, np.nan), blocks[0]
        for t in range(edges[k], edges[k + 1]):
            row = values[t]
            for j in range(width):
                residual = 0.0 if np.isnan(row[j]) else row[j] - mean[j]
                scatter[j] += residual * residual
                smallest[j] += residual
            for j in range(width):
                step = row[j] - last[j]
                roughness[j] += 0.0 if np.isnan(step) else step * step
                last[j] = last[j] if np.isnan(row[j]) else row[j]
            level, done = 0, t + 1 - edges[k]
            while level < sizes and done % COARSENING == 0:
                _close(blocks[level], earlier[level], squares[level, k], products[level, k])
                for j in range(width):
                    blocks[level + 1, j] += earlier[level, j]
                level, done = level + 1, done // COARSENING
    return scatters, roughnesses, squares, products


@kernel
def _close(block: Floats, earlier: Floats, squares: Floats, products: Floats) -> None:
    for j in range(len(block)):
        squares[j] += block[j] * block[j]
        products[j] += block[j] * earlier[j]
        earlier[j], block[j] = block[j], 0.0
