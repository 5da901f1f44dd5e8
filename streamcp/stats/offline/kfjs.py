"""The paper's Algorithms 2 and 3: Kaul, Fotopoulos, Jandhyala and Safikhani's estimator."""

from collections.abc import Callable
from math import ceil, log

import numpy as np

from streamcp.stats.compiled import Floats
from streamcp.stats.offline.paper import excess_loss, shrink_means
from streamcp.stats.offline.scaling import centred
from streamcp.stats.refit import least_squares_split

_SHORTEST_STRETCH = 4


def kfjs_changes(values: Floats, min_separation: int) -> list[int]:
    """Algorithm 3. A change within `min_separation` rows of its stretch's ends does not count."""

    def split(start: int, end: int) -> int | None:
        found = _single_change(centred(values[start:end]))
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


def _single_change(values: Floats) -> int | None:
    """Algorithm 2 on a stretch that has been centred anew."""
    rows = len(values)
    grid = np.linspace(0, rows, ceil(log(rows)) + 2).astype(np.int64)[:-1]
    sums = np.cumsum(np.add.reduceat(values, grid, axis=0), axis=0)[:-1]
    best = int(np.argmax(np.sum(sums**2, axis=1) / (grid[1:] * (rows - grid[1:]))))
    lengths = np.array([grid[best + 1], rows - grid[best + 1]], dtype=np.float64)
    left, right = shrink_means(np.array([sums[best], -sums[best]]) / lengths[:, None], lengths)
    loss = np.empty(rows + 1)
    change = least_squares_split(excess_loss(values, left, right), loss)
    parameters = np.count_nonzero((left != 0) | (right != 0)) + 1
    return change if loss[rows] - loss[change] >= parameters * log(rows) else None
