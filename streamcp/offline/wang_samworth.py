"""Wang and Samworth's `inspect`: the CUSUM along a sparse estimate of the jump's direction."""

from functools import cache, lru_cache
from math import log, sqrt

import numpy as np

from streamcp.kernels.compiled import Floats, Singles, kernel
from streamcp.offline.kfjs import binary_segmentation
from streamcp.offline.sums import Sums, cusums

_NULL_DRAWS = 100
_WILD_INTERVALS = 100
_MOST_ITERATIONS = 30
_SEED = 2018
_LARGEST = 1e30  # Single precision holds little more.


def inspect_changes(values: Floats, *, wild: bool) -> list[int]:
    """Split while the score beats that of pure noise. `wild` also scores random sub-intervals."""
    rows, width = values.shape
    sums, threshold = Sums.of(values), _null_threshold(rows, width)
    draws = np.random.default_rng(_SEED).integers(0, rows + 1, (_WILD_INTERVALS * wild, 2))
    intervals = [(low, high) for low, high in np.sort(draws).tolist() if high - low > 1]

    @cache
    def located(start: int, end: int) -> tuple[float, int]:
        return locate_change(sums, start, end, _penalty(rows, width))

    def split(start: int, end: int) -> int | None:
        inside = [(low, high) for low, high in intervals if start <= low and high <= end]
        score, change = max(located(*interval) for interval in [(start, end), *inside])
        return change if score >= threshold else None

    return binary_segmentation(rows, split)


def locate_change(sums: Sums, start: int, end: int, penalty: float) -> tuple[float, int]:
    """The largest projected CUSUM of one stretch, and where it lies."""
    cusum = np.empty((end - start - 1, sums.totals.shape[1]), np.float32)
    _fill_cusums(*sums, start, end, cusum)
    largest = max(float(cusum.max()), -float(cusum.min()))
    if largest == 0:
        return 0.0, start + 1
    penalty = min(penalty, largest * (1 - 1e-5))
    kept = cusum - cusum.clip(-penalty, penalty)
    kept /= largest - penalty
    projected = np.abs(cusum @ _leading_direction(kept))
    return float(projected.max()), start + int(projected.argmax()) + 1


@kernel
def _fill_cusums(totals: Floats, counts: Floats, start: int, end: int, out: Singles) -> None:
    row = np.empty(out.shape[1])
    for t in range(len(out)):
        cusums(totals, counts, start, start + t + 1, end, row)
        for j in range(len(row)):
            out[t, j] = min(max(row[j], -_LARGEST), _LARGEST)


def _leading_direction(matrix: Singles) -> Singles:
    """The leading right singular vector, by power iteration."""
    direction: Singles = np.zeros(matrix.shape[1], np.float32)
    direction[np.einsum("tj,tj->j", matrix, matrix).argmax()] = 1
    for _ in range(_MOST_ITERATIONS):
        last, direction = direction, (matrix @ direction) @ matrix
        direction /= np.linalg.norm(direction)
        if direction @ last > 1 - 1e-5:
            break
    return direction


def _penalty(rows: int, width: int) -> float:
    return sqrt(max(log(width * log(rows)), 0) / 2)


@lru_cache(maxsize=64)
def _null_threshold(rows: int, width: int) -> float:
    rng = np.random.default_rng(_SEED)
    draws = (Sums.of(rng.standard_normal((rows, width))) for _ in range(_NULL_DRAWS))
    return max(locate_change(sums, 0, rows, _penalty(rows, width))[0] for sums in draws)
