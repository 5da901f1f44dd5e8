"""Candidate changes from seeded intervals: a fixed family of overlapping stretches of all sizes."""

import numpy as np

from streamcp.stats.compiled import Floats, Integers, kernel
from streamcp.stats.offline.moments import COUNT, TOTAL
from streamcp.stats.offline.score import strength

_SPLITS = 8  # An interval is tried at each eighth, so the whole scan costs O(T p).
_PROMISING = 0.6  # Between its true neighbours, a change scores higher than in any interval.


def seeded_intervals(rows: int, shortest: int) -> Integers:
    """Rows of (start, end). Lengths shrink by root 2, and those of one length overlap by half."""
    layers = []
    length = float(rows)
    while length >= 2 * shortest:
        starts = np.linspace(0, rows - length, round(2 * rows / length) - 1)
        layers.append(np.column_stack([starts, starts + length]))
        length /= np.sqrt(2)
    return np.rint(np.concatenate(layers)).astype(np.int64)


def seeded_candidates(sums: Floats, bars: Floats, shortest: int) -> Integers:
    """Take the best split of the strongest interval that holds no candidate yet, and so on."""
    intervals = seeded_intervals(len(sums) - 1, shortest)
    scores, splits = _scan(sums, bars, intervals, shortest)
    promising = np.flatnonzero(scores > _PROMISING)
    order = promising[np.argsort(-scores[promising], kind="stable")]
    return np.flatnonzero(_select(sums, bars, intervals[order], splits[order], shortest))


@kernel
def squared_cusums(sums: Floats, start: int, split: int, end: int, squares: Floats) -> None:
    """Fill `squares` with each channel's squared CUSUM, counting only the values that it has."""
    for j in range(len(squares)):
        before = sums[split, COUNT, j] - sums[start, COUNT, j]
        after = sums[end, COUNT, j] - sums[split, COUNT, j]
        left = sums[split, TOTAL, j] - sums[start, TOTAL, j]
        right = sums[end, TOTAL, j] - sums[split, TOTAL, j]
        spread = max(before * after * (before + after), 1.0)
        squares[j] = (left * after - right * before) ** 2 / spread


@kernel
def _best_of(
    sums: Floats, bars: Floats, start: int, end: int, first: int, last: int, stride: int
) -> tuple[float, int]:
    squares = np.empty(sums.shape[2])
    best, best_split = -1.0, first
    for split in range(first, last + 1, stride):
        squared_cusums(sums, start, split, end, squares)
        score = strength(squares, bars)
        if score > best:
            best, best_split = score, split
    return best, best_split


@kernel
def _scan(
    sums: Floats, bars: Floats, intervals: Integers, shortest: int
) -> tuple[Floats, Integers]:
    scores, splits = np.empty(len(intervals)), np.empty(len(intervals), np.int64)
    for k in range(len(intervals)):
        start, end = intervals[k, 0], intervals[k, 1]
        stride = (end - start) // _SPLITS + 1
        side = max(stride, shortest)
        scores[k], splits[k] = _best_of(
            sums, bars, start, end, start + side, end - shortest, stride
        )
    return scores, splits


@kernel
def _select(
    sums: Floats, bars: Floats, intervals: Integers, splits: Integers, shortest: int
) -> Integers:
    taken = np.zeros(len(sums), np.int64)
    for k in range(len(intervals)):
        start, end = intervals[k, 0], intervals[k, 1]
        if not taken[start + 1 : end].any():
            stride = (end - start) // _SPLITS + 1
            first, last = (
                max(splits[k] - stride, start + shortest),
                min(splits[k] + stride, end - shortest),
            )
            taken[_best_of(sums, bars, start, end, first, last, 1)[1]] = 1
    return taken
