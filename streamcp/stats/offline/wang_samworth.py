"""Wang and Samworth's `inspect`: the CUSUM along a sparse estimate of the jump's direction."""

from functools import cache, lru_cache
from math import log, sqrt

import numpy as np

from streamcp.stats.compiled import Floats, Singles
from streamcp.stats.offline.kfjs import binary_segmentation
from streamcp.stats.offline.scaling import centred

_NULL_DRAWS = 100
_WILD_INTERVALS = 100
_MOST_ITERATIONS = 30
_SEED = 2018


def inspect_changes(values: Floats, *, wild: bool) -> list[int]:
    """Split while the score beats that of pure noise. `wild` also scores random sub-intervals."""
    rows, width = values.shape
    threshold = _null_threshold(rows, width)
    draws = np.random.default_rng(_SEED).integers(0, rows + 1, (_WILD_INTERVALS * wild, 2))
    intervals = [(low, high) for low, high in np.sort(draws).tolist() if high - low > 1]

    @cache
    def located(start: int, end: int) -> tuple[float, int]:
        score, change = locate_change(values[start:end], _penalty(rows, width))
        return score, start + change

    def split(start: int, end: int) -> int | None:
        inside = [(low, high) for low, high in intervals if start <= low and high <= end]
        score, change = max(located(*interval) for interval in [(start, end), *inside])
        return change if score >= threshold else None

    return binary_segmentation(rows, split)


def locate_change(values: Floats, penalty: float) -> tuple[float, int]:
    """The largest projected CUSUM of one stretch, and where it lies."""
    rows = len(values)
    before = np.arange(1, rows)[:, None]
    sums = np.cumsum(centred(values)[:-1], axis=0)
    cusum = np.multiply(sums, np.sqrt(rows / (before * (rows - before))), dtype=np.float32)
    peaks = np.maximum(cusum.max(axis=0), -cusum.min(axis=0))
    largest = float(peaks.max())
    if largest == 0:
        return 0.0, 1
    penalty = min(penalty, largest * (1 - 1e-5))
    cusum = cusum[:, peaks > penalty]
    projected = np.abs(cusum @ _leading_direction(cusum - cusum.clip(-penalty, penalty)))
    return float(projected.max()), int(projected.argmax()) + 1


def _leading_direction(matrix: Singles) -> Singles:
    """The leading right singular vector, by power iteration."""
    matrix /= np.abs(matrix).max()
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
    return max(
        locate_change(rng.standard_normal((rows, width)), _penalty(rows, width))[0]
        for _ in range(_NULL_DRAWS)
    )
