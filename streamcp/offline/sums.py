"""Running sums, from which the CUSUM of any split follows in O(p)."""

from typing import NamedTuple, Self

import numpy as np

from streamcp.kernels.compiled import Floats, kernel


class Sums(NamedTuple):
    """Row t sums the first t rows."""

    totals: Floats
    counts: Floats
    """Of the values that are not missing. It has no rows if none is."""

    @classmethod
    def of(cls, values: Floats) -> Self:
        rows, width = values.shape
        gappy = bool(np.isnan(values.sum()))
        sums = cls(np.empty((rows + 1, width)), np.empty(((rows + 1) * gappy, width)))
        _accumulate(values, sums.totals, sums.counts)
        return sums


@kernel
def _accumulate(values: Floats, totals: Floats, counts: Floats) -> None:
    width = values.shape[1]
    for j in range(width):
        totals[0, j] = 0.0
    for t in range(len(values)):
        for j in range(width):
            totals[t + 1, j] = totals[t, j] + (0.0 if np.isnan(values[t, j]) else values[t, j])
    for t in range(len(counts)):
        for j in range(width):
            counts[t, j] = counts[t - 1, j] + (not np.isnan(values[t - 1, j])) if t else 0.0


@kernel
def cusums(totals: Floats, counts: Floats, start: int, split: int, end: int, out: Floats) -> None:
    """Fill `out` with each channel's mean after `split` less that before, in standard errors."""
    first, middle, last = np.uint64(start), np.uint64(split), np.uint64(end)
    before, after = float(split - start), float(end - split)
    unit, gappy = 1 / np.sqrt(before * after * (before + after)), len(counts) > 0
    for j in range(len(out)):
        if gappy:
            before = counts[middle, j] - counts[first, j]
            after = counts[last, j] - counts[middle, j]
            unit = 1 / np.sqrt(max(before * after * (before + after), 1.0))
        left, right = totals[middle, j] - totals[first, j], totals[last, j] - totals[middle, j]
        out[j] = (right * before - left * after) * unit
