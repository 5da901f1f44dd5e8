"""Seeded binary segmentation (Kovács, Bühlmann, Li and Munk), for constant means in white noise."""

import math

import numpy as np

from streamcp.inference.evidence import LEVELS, log_subset_counts, surprise
from streamcp.kernels.compiled import Floats, Integers, exact_kernel
from streamcp.kernels.lanes import LANES, larger, load, store

_SPLITS = 8  # An interval is tried at each eighth, so the whole scan costs O(T p).
_PROMISING = 0.5  # Between its true neighbours, a change scores higher than in any interval.
_KEPT = 0.6  # A weak change is kept, since the evidence for its neighbours depends on it.
_REFITS = 2


def seeded_intervals(rows: int, shortest: int) -> tuple[Integers, Integers]:
    """Starts and ends. Lengths shrink by root 2, and those of one length overlap by half."""
    layers, length = [np.empty((2, 0))], float(rows)
    while length >= 2 * shortest:
        count = round(2 * rows / length) - 1
        starts = np.rint(np.arange(count) * ((rows - round(length)) / max(count - 1, 1)))
        layers.append(np.array([starts, starts + round(length)]))
        length /= math.sqrt(2)
    starts, ends = np.hstack(layers).astype(np.int64)
    return starts, ends


def seeded_splits(values: Floats, threshold: float, shortest: int) -> list[int]:
    """The changes that come near `threshold` or pass it. The noise must have unit variance."""
    rows, width = values.shape
    totals, counts = np.zeros((2, rows + 1, math.ceil(width / LANES) * LANES))
    np.cumsum(np.nan_to_num(values), axis=0, out=totals[1:, :width])
    np.cumsum(~np.isnan(values), axis=0, out=counts[1:, :width])
    subset_counts = log_subset_counts(width)

    def search(starts: Integers, ends: Integers, tries: int) -> tuple[Floats, Integers]:
        return _best_splits(totals, counts, subset_counts, starts, ends, shortest, tries)

    starts, ends = seeded_intervals(rows, shortest)
    strengths, _ = search(starts, ends, _SPLITS)
    taken = bytearray(rows)
    order = np.argsort(-strengths, kind="stable")
    for k in order[strengths[order] > _PROMISING * threshold].tolist():
        if taken.find(1, starts[k] + 1, ends[k]) < 0:
            taken[search(starts[k : k + 1], ends[k : k + 1], rows)[1][0]] = 1

    # No seeded interval fills the room between two candidates, where a change shows best.
    edges = np.array([0, *np.flatnonzero(taken), rows])
    for _ in range(_REFITS):
        strengths, splits = search(edges[:-1], edges[1:], rows)
        edges = np.union1d(edges, splits[strengths > _PROMISING * threshold])

    # Each is refitted between its neighbours. Every other one takes a turn, so none can cross.
    for turn in range(2 * _REFITS):
        places = np.arange(1 + turn % 2, len(edges) - 1, 2)
        strengths, edges[places] = search(edges[places - 1], edges[places + 1], rows)
        edges = np.delete(edges, places[strengths < _KEPT * threshold])
    return list(edges[1:-1].tolist())


@exact_kernel
def _best_splits(
    totals: Floats,
    counts: Floats,
    subset_counts: Floats,
    starts: Integers,
    ends: Integers,
    shortest: int,
    tries: int,
) -> tuple[Floats, Integers]:
    """The greatest surprise in each interval, over at most `tries` splits, and where it lies."""
    best, splits = np.zeros(len(starts)), (starts + ends) // 2
    scores = np.empty((totals.shape[1] // LANES, LANES))
    for k in range(len(starts)):
        start, end = starts[k], ends[k]
        stride = (end - start) // tries + 1
        for split in range(start + max(stride, shortest), end - shortest + 1, stride):
            for group in range(len(scores)):
                at = group * LANES
                before = load(counts, split, at) - load(counts, start, at)
                after = load(counts, end, at) - load(counts, split, at)
                left = load(totals, split, at) - load(totals, start, at)
                gap = (load(totals, end, at) - load(totals, split, at)) * before - left * after
                store(scores, group, 0, gap * gap / larger(before * after * (before + after), 1.0))
            for level in range(LEVELS):
                found = surprise(scores, level, subset_counts, best[k])
                if found > best[k]:
                    best[k], splits[k] = found, split
    return best, splits
