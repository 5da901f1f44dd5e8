"""Running sums, from which the CUSUM of any split follows in O(p)."""

from typing import NamedTuple, Self

import numpy as np

from streamcp.stats.compiled import Floats, kernel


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
    first, middle, last = totals[start], totals[split], totals[end]
    if len(counts):
        for j in range(len(out)):
            before, after = counts[split, j] - counts[start, j], counts[end, j] - counts[split, j]
            gap = (last[j] - middle[j]) * before - (middle[j] - first[j]) * after
            out[j] = gap / np.sqrt(max(before * after * (before + after), 1.0))
    else:
        before, after = float(split - start), float(end - split)
        unit = 1 / np.sqrt(before * after * (before + after))
        for j in range(len(out)):
            out[j] = ((last[j] - middle[j]) * before - (middle[j] - first[j]) * after) * unit
