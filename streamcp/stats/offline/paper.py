"""Step 2 of the paper's Algorithm 1, with its filters and its plug-in estimates."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from streamcp.stats.compiled import Floats, kernel
from streamcp.stats.offline.jumps import Jump
from streamcp.stats.offline.scaling import observed_means
from streamcp.stats.refit import least_squares_split, soft_threshold

_PENALTIES = np.linspace(0, 0.5, 27)[1:-1]


@kernel
def shrink_means(means: Floats, lengths: Floats) -> Floats:
    """Soft-threshold the segments' means, a row each, by the penalty with the least BIC."""
    segments, width = means.shape
    largest = np.zeros(width)
    for i in range(segments):
        for j in range(width):
            largest[j] = max(largest[j], abs(means[i, j]))
    least, chosen = np.inf, 0.0
    for penalty in _PENALTIES:
        criterion = np.log(lengths.sum()) * np.count_nonzero(largest > penalty)
        for i in range(segments):
            for j in range(width):
                criterion += lengths[i] * min(abs(means[i, j]), penalty) ** 2
        if criterion < least:
            least, chosen = criterion, penalty
    shrunk = np.empty_like(means)
    for i in range(segments):
        for j in range(width):
            shrunk[i, j] = soft_threshold(means[i, j], chosen)
    return shrunk


def excess_loss(values: Floats, left: Floats, right: Floats) -> Floats:
    """What each row costs under the mean `left`, less what it costs under `right`."""
    moved = np.flatnonzero(left != right)
    offsets = np.nan_to_num(values[:, moved] - (left + right)[moved] / 2, copy=False)
    return offsets @ (2 * (right - left)[moved])


def keep_apart(changes: Iterable[int], min_separation: int) -> list[int]:
    """Drop each change that lies within `min_separation` rows after one that was kept."""
    kept: list[int] = []
    for change in sorted(changes):
        if not kept or change - kept[-1] > min_separation:
            kept.append(change)
    return kept


def refit_changes(values: Floats, preliminary: Iterable[int], min_separation: int) -> list[Jump]:
    """Filter the preliminary changes of centred `values`, and refit each between its neighbours."""
    changes = keep_apart(preliminary, min_separation)
    while changes:
        edges = [0, *changes, len(values)]
        means = shrink_means(_segment_means(values, edges), np.diff(edges).astype(np.float64))
        sound = np.any(means[1:] != means[:-1], axis=1)
        if sound.all():
            refitted = [
                _best_split(values, start, end, means[k], means[k + 1])
                for k, (start, end) in enumerate(zip(edges, edges[2:], strict=False))
            ]
            # Two estimates that meet or cross have found the same change.
            sound = np.diff(refitted, prepend=0) > 0
            if sound.all():
                return _plug_in(values, [0, *refitted, len(values)], means != 0)
        changes = [change for change, keep in zip(changes, sound, strict=True) if keep]
    return []


def _segment_means(values: Floats, edges: list[int]) -> Floats:
    return np.nan_to_num([observed_means(values[start:end]) for start, end in pairwise(edges)])


def _best_split(values: Floats, start: int, end: int, left: Floats, right: Floats) -> int:
    excess = excess_loss(values[start:end], left, right)
    return start + least_squares_split(excess, np.empty(len(excess) + 1))


def _plug_in(values: Floats, edges: list[int], support: np.ndarray) -> list[Jump]:
    """Jump sizes from unshrunk means on the support, and variances from all the residuals."""
    used = np.flatnonzero(support.any(axis=0))
    values = values[:, used]
    means = _segment_means(values, edges) * support[:, used]
    residuals = np.nan_to_num(values - np.repeat(means, np.diff(edges), axis=0), copy=False)
    present = (~np.isnan(values)).astype(np.float64)
    jumps = []
    for k, step in enumerate(np.diff(means, axis=0)):
        size = float(np.linalg.norm(step))
        if size > 0:
            start, index, end = edges[k : k + 3]
            noise = residuals @ (step / size)
            presence = present @ (step / size) ** 2
            variance = float(noise @ noise / presence.sum())
            sides = noise[start:index].copy(), noise[index:end].copy()
            jumps.append(Jump(index, size, variance, *sides, presence[start:end].copy()))
    return jumps
