"""A close look at one candidate: refit it, test it and give it an interval."""

import math

from streamcp.kernels.compiled import step
from streamcp.online.buffer import Buffer, Workspace
from streamcp.online.fit import (
    Stretch,
    bound,
    compare_channels,
    first_rows,
    is_significant,
    measure_projection,
    refit,
)
from streamcp.online.sliding.contrast import SCORE, VARIANCE
from streamcp.online.sliding.direction import choose_penalty
from streamcp.online.sliding.evidence import surprise

NOTHING, TOO_RECENT, SIGNIFICANT = 0, 1, 2
_MOST_REFITS = 4


@step
def examine(
    buffer: Buffer, work: Workspace, stretch: Stretch, split: int, threshold: float, is_loud: bool
) -> int:
    """Judge a change near `split`. Unless there is nothing, the status tells where it is.

    What the scan found loud is always refitted: a rough split can hide the largest of jumps.
    """
    status, length = buffer.status[0], stretch.length
    split = max(min(split, length - 2), 2)
    fitted, most, penalty, jump, redundancy = split, 0.0, 0.0, 0.0, 1.0
    for attempt in range(_MOST_REFITS):
        fitted = split
        most = compare_channels(buffer, work, stretch, fitted)
        if most < 0.4 * status.threshold and (attempt or not is_loud):
            return NOTHING  # No refit would make up for that.
        penalty = choose_penalty(work.contrast)
        jump, pull, redundancy = measure_projection(
            buffer, work, stretch, fitted, penalty**2, penalty
        )
        split = refit(work, length, fitted, pull)
        # Rows on the wrong side bias its mean, and beside a large jump they swamp its variance.
        strays, shorter = abs(split - fitted), min(split, length - split)
        swamp = strays * jump * jump > work.series_contrast[VARIANCE, 0] * min(shorter, length / 4)
        if strays <= shorter // 8 and not swamp:
            break

    if most < threshold or jump <= 0:
        return NOTHING
    if length - split < status.min_segment:
        status.split, status.difficulty = split, 0.0
        return TOO_RECENT
    bound(buffer, work, length, fitted, split, jump)
    # Most changes pass with room to spare on the channels that the refit has just projected.
    found = surprise(work.contrast, math.ceil(penalty / 2), buffer.subset_counts, 0.0)
    if found >= 1.5 * threshold * redundancy:
        return SIGNIFICANT
    return SIGNIFICANT if is_significant(buffer, work, stretch, fitted, threshold) else NOTHING


@step
def place_cliff(
    buffer: Buffer, work: Workspace, end: int, split: int, channel: int, score: float
) -> bool:
    """Refit a cliff, on its channel and any with a higher score, and give it an interval."""
    stretch, scores = first_rows(end), work.contrast[SCORE]
    compare_channels(buffer, work, stretch, split)
    if scores[channel] == 0:
        return False
    scores[channel] = max(scores[channel], score)
    jump, pull, _ = measure_projection(buffer, work, stretch, split, 0.999 * scores[channel], 0.0)
    if jump > 0:
        bound(buffer, work, end, split, refit(work, end, split, pull), jump)
    return jump > 0


@step
def end_of_excursion(buffer: Buffer, work: Workspace, split: int, end: int) -> int:
    """The row at which the level that began at `split` went back, or `end` if it has not."""
    early = max(split + buffer.status[0].min_segment, (split + end) // 2)
    compare_channels(buffer, work, first_rows(min(early, end)), split)
    penalty = choose_penalty(work.contrast)
    measure_projection(buffer, work, first_rows(end), split, penalty**2, penalty)
    best, most, gained = end, 0.0, 0.0
    for t in range(split, end):
        gained += work.series[t, 0]
        if gained > most:
            best, most = t + 1, gained
    return best
