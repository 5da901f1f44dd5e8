"""The paper's Algorithms 2 and 3: Kaul, Fotopoulos, Jandhyala and Safikhani's estimator."""

from collections.abc import Callable
from math import ceil, log

import numpy as np

from streamcp.kernels.compiled import Floats
from streamcp.offline.moments import segment_means
from streamcp.offline.paper import shrink_means, split_between

_SHORTEST_STRETCH = 4


def kfjs_changes(values: Floats, min_separation: int) -> list[int]:
    """Algorithm 3. A change within `min_separation` rows of its stretch's ends does not count."""

    def split(start: int, end: int) -> int | None:
        found = _single_change(values[start:end], log(len(values)))
        if found is None or min(found, end - start - found) <= min_separation:
            return None
        return start + found

    return binary_segmentation(len(values), split)


def binary_segmentation(rows: int, split: Callable[[int, int], int | None]) -> list[int]:
    """Split the rows, then each part, until `split(start, end)` finds nothing more."""
    changes, stretches = [], [(0, rows)]
    while stretches:
        start, end = stretches.pop()
        if end - start >= _SHORTEST_STRETCH and (change := split(start, end)) is not None:
            changes.append(change)
            stretches += [(start, change), (change, end)]
    return sorted(changes)


def _single_change(values: Floats, price: float) -> int | None:
    """Algorithm 2 on a stretch, which is centred anew. `price` is the BIC's for a parameter."""
    rows = len(values)
    cells = ceil(log(rows)) + 1
    grid = np.arange(cells + 1) * rows // cells
    counts, means = segment_means(values, grid)
    centre = (counts * means).sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
    sums = np.cumsum(counts * (means - centre), axis=0)
    fits = []
    for split, total in zip(grid[1:-1], sums, strict=False):
        lengths = np.array([split, rows - split])
        sides = np.array([total, -total]) / lengths[:, None]
        shrunk, criterion = shrink_means(sides, lengths, price)
        fits.append((criterion - total @ (sides[0] - sides[1]), shrunk))
    _, shrunk = min(fits, key=lambda fit: fit[0])
    change, saved = split_between(values, *(centre + shrunk))
    saved -= rows * shrunk[0] @ shrunk[0]  # "No change" fits the centre, not the left mean.
    return change if saved >= (np.count_nonzero(shrunk) + 1) * price else None
