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
    def of(cls, values: Floats, columns: int = 0) -> Self:
        """Any `columns` beyond the width of the values hold zeros."""
        rows, width = len(values), max(values.shape[1], columns)
        gappy = bool(np.isnan(values.sum()))
        sums = cls(np.empty((rows + 1, width)), np.empty(((rows + 1) * gappy, width)))
        for table in sums:
            table[:1] = table[:, values.shape[1] :] = 0.0
        _accumulate(values, sums.totals, sums.counts)
        return sums


@kernel
def _accumulate(values: Floats, totals: Floats, counts: Floats) -> None:
    for t in range(len(values)):
        row = values[t]
        for j in range(len(row)):
            totals[t + 1, j] = totals[t, j] + (0.0 if np.isnan(row[j]) else row[j])
        for j in range(len(row) if len(counts) else 0):
            counts[t + 1, j] = counts[t, j] + (0.0 if np.isnan(row[j]) else 1.0)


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
