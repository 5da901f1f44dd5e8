"""A close look at one candidate: refit it, test it, and give it an interval once it is ripe."""

import numpy as np

from streamcp.online.buffer import SCAN_INFLATION, SCAN_VARIANCE, Buffer
from streamcp.stats.compiled import Floats, Singles, kernel
from streamcp.stats.profile import plausible_splits, tolerated_loss
from streamcp.stats.refit import least_squares_split
from streamcp.stats.sliding.contrast import (
    AFTER,
    BEFORE,
    CONTRAST_SIZE,
    ERROR_AFTER,
    ERROR_BEFORE,
    INFLATION,
    SCORE,
    VARIANCE,
    contrast_series,
)
from streamcp.stats.sliding.dependence import SUMMARY_SIZE
from streamcp.stats.sliding.direction import choose_penalty, project
from streamcp.stats.sliding.evidence import CUTS, LEVELS, surprise

NOTHING, UNRIPE, CONFIRMED = 0, 1, 2
_MOST_REFITS = 4


@kernel
def examine(buffer: Buffer, split: int, end: int, last_chance: bool) -> int:
    """Judge a change near `split` in the first `end` rows, and leave the finding in the status.

    With `last_chance` no more rows will follow, so a significant change is confirmed as it is.
    """
    status, contrast, scores = buffer.status[0], buffer.contrast, buffer.contrast[SCORE]
    series, series_history = np.empty(end, np.float32), np.empty(SUMMARY_SIZE)
    along, scratch = np.empty((CONTRAST_SIZE, 1)), np.empty(SUMMARY_SIZE + end)
    loss = np.empty(end + 1)
    fitted = split
    for _ in range(_MOST_REFITS):
        fitted = split
        for channel in range(len(scores)):
            row, history = buffer.rows[channel, :end], buffer.history[channel]
            contrast_series(
                row,
                fitted,
                history,
                status.noise_floor,
                status.max_correlation,
                scratch,
                contrast,
                channel,
            )
            buffer.channels[SCAN_VARIANCE, channel] = contrast[VARIANCE, channel]
            buffer.channels[SCAN_INFLATION, channel] = contrast[INFLATION, channel]
        most = 0.0
        for level in range(LEVELS):
            most = max(most, surprise(scores, level, buffer.subset_counts))
        if most < 0.4 * status.threshold:  # No refit would make up for that.
            return NOTHING

        penalty = choose_penalty(scores)
        _, pull_before, pull_after = project(
            buffer.rows, contrast, buffer.history, penalty**2, penalty, series, series_history
        )
        # Each side was pulled towards its own mean by the weights that it helped to fit.
        shift = 0.5 * (pull_before + pull_after)
        for t in range(end):
            scratch[t] = series[t] + (shift if t < fitted else -shift)
        split = least_squares_split(scratch[:end], loss)
        if abs(split - fitted) <= min(split, end - split) // 8:
            break

    status.split = split
    if end - split < status.min_segment:
        return NOTHING if last_chance or most < status.threshold else _wait(buffer, 0.0)
    if most < status.threshold:
        return NOTHING
    contrast_series(series, fitted, series_history, 0.0, status.max_correlation, scratch, along, 0)
    jump = along[AFTER, 0] - along[BEFORE, 0] - 2 * shift
    left, right = fitted, end - fitted
    pooled = along[VARIANCE, 0] * along[INFLATION, 0]
    noise_before = max(along[ERROR_BEFORE, 0] * left, pooled)
    noise_after = max(along[ERROR_AFTER, 0] * right, pooled)
    if jump <= 0 or not _is_significant(buffer, fitted, series, series_history, scratch, along):
        return NOTHING
    status.difficulty = max(noise_before, noise_after) / jump**2
    wanted = status.patience * status.difficulty
    if end - split < min(wanted, status.capacity // 2) and not last_chance:
        return _wait(buffer, wanted)

    # Rows that a split below the best one hands over are rows from after the change.
    freedom = 2.0 * min(left, right)
    below = tolerated_loss(jump / np.sqrt(noise_after), freedom, status.tail) * noise_after / jump
    above = tolerated_loss(jump / np.sqrt(noise_before), freedom, status.tail) * noise_before / jump
    status.low, status.high = plausible_splits(loss, split, below, above)
    return CONFIRMED


@kernel
def _wait(buffer: Buffer, wanted: float) -> int:
    """Put off the candidate until it should be ripe, but look again well before a guess is stale."""
    status = buffer.status[0]
    wait = min(wanted, 1.5 * (status.filled - status.split))
    status.due = status.split + max(int(wait), status.min_segment)
    return UNRIPE


@kernel
def _is_significant(
    buffer: Buffer, split: int, series: Singles, history: Floats, scratch: Floats, along: Floats
) -> bool:
    """Test each level of sparsity, allowing for channels whose noise moves together.

    The redundancy is the noise along the jump over what independent channels would give. Channels
    with a redundancy of 10 carry a tenth of the evidence.
    """
    status, contrast = buffer.status[0], buffer.contrast
    for level in range(LEVELS - 1, -1, -1):
        found = surprise(contrast[SCORE], level, buffer.subset_counts)
        if found < status.threshold:
            continue
        independent, _, _ = project(
            buffer.rows, contrast, buffer.history, CUTS[level], 0.0, series, history
        )
        contrast_series(series, split, history, 0.0, status.max_correlation, scratch, along, 0)
        redundancy = max(along[VARIANCE, 0] * along[INFLATION, 0] / independent, 1.0)
        if found >= status.threshold * redundancy:
            return True
        buffer.redundancy[level] = redundancy
    return False
