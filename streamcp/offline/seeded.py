"""Candidate changes from seeded intervals: a fixed family of overlapping stretches of all sizes."""

import numpy as np

from streamcp.kernels.compiled import Floats, Integers, kernel
from streamcp.offline.score import strength
from streamcp.offline.sums import Sums, cusums

_SPLITS = 8  # An interval is tried at each eighth, so the whole scan costs O(T p).
_PROMISING = 0.6  # Between its true neighbours, a change scores higher than in any interval.


def seeded_intervals(rows: int, shortest: int) -> tuple[Integers, Integers]:
    """Starts and ends. Lengths shrink by root 2, and those of one length overlap by half."""
    layers = []
    length = float(rows)
    while length >= 2 * shortest:
        count = round(2 * rows / length) - 1
        starts = np.rint(np.arange(count) * ((rows - round(length)) / max(count - 1, 1)))
        layers.append((starts, starts + round(length)))
        length /= np.sqrt(2)
    starts, ends = np.hstack(layers).astype(np.int64)
    return starts, ends


def seeded_candidates(values: Floats, bars: Floats, shortest: int) -> Integers:
    """Take the best split of the strongest interval that holds no candidate yet, and so on."""
    sums = Sums.of(values)
    starts, ends = seeded_intervals(len(values), shortest)
    strides = (ends - starts) // _SPLITS + 1
    firsts, lasts = starts + np.maximum(strides, shortest), ends - shortest
    scores, splits = best_splits(
        *sums, bars, np.column_stack([starts, ends, firsts, lasts, strides])
    )
    promising = np.flatnonzero(scores > _PROMISING)
    taken = bytearray(len(values))
    for k in promising[np.argsort(-scores[promising], kind="stable")].tolist():
        start, end, split, stride = starts[k], ends[k], splits[k], strides[k]
        if taken.find(1, start + 1, end) < 0:
            near = max(split - stride, start + shortest), min(split + stride, end - shortest)
            taken[best_splits(*sums, bars, np.array([[start, end, *near, 1]]))[1][0]] = 1
    # No seeded interval fills the room between two candidates, where a change shows best.
    edges = np.array([0, *np.flatnonzero(taken), len(values)])
    starts, ends = edges[:-1], edges[1:]
    gaps = np.column_stack(
        [starts, ends, starts + shortest, ends - shortest, (ends - starts) // 32 + 1]
    )
    scores, splits = best_splits(*sums, bars, gaps)
    return np.union1d(edges[1:-1], splits[scores > _PROMISING])


@kernel
def best_splits(
    totals: Floats, counts: Floats, bars: Floats, searches: Integers
) -> tuple[Floats, Integers]:
    """The best score and split of each search: (start, end, first split, last split, stride)."""
    best, splits = np.full(len(searches), -1.0), np.zeros(len(searches), np.int64)
    scores = np.empty(totals.shape[1])
    for k in range(len(searches)):
        for split in range(searches[k, 2], searches[k, 3] + 1, searches[k, 4]):
            cusums(totals, counts, searches[k, 0], split, searches[k, 1], scores)
            found = strength(scores, bars)
            if found > best[k]:
                best[k], splits[k] = found, split
    return best, splits
