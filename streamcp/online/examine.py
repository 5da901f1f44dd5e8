"""A close look at one candidate: refit it, test it, and give it an interval once it is ripe."""

import math

from streamcp.online.buffer import SCAN_INFLATION, SCAN_VARIANCE, Buffer, Workspace
from streamcp.stats.compiled import step
from streamcp.stats.lanes import LANES, load, store
from streamcp.stats.profile import (
    edge_of_constant_side,
    overshoot,
    plausible_splits,
    tolerated_loss,
)
from streamcp.stats.refit import least_squares_split
from streamcp.stats.sliding.contrast import (
    AFTER,
    BEFORE,
    ERROR_AFTER,
    ERROR_BEFORE,
    INFLATION,
    SCORE,
    VARIANCE,
    compare_sides,
)
from streamcp.stats.sliding.direction import choose_penalty, project
from streamcp.stats.sliding.evidence import CUTS, LEVELS, surprise

NOTHING, UNRIPE, CONFIRMED = 0, 1, 2
_MOST_REFITS = 4
_PATIENCE = 80.0
"""The rows awaited after a change, in units of sigma^2 / xi^2: several widths of its interval."""


@step
def examine(buffer: Buffer, work: Workspace, split: int, end: int, last_chance: bool) -> int:
    """Judge a change near `split` in the first `end` rows, and leave the finding in the status.

    With `last_chance` no more rows will follow, so a significant change is confirmed as it is.
    """
    status = buffer.status[0]
    fitted, most, penalty, jump, redundancy = split, 0.0, 0.0, 0.0, 1.0
    for _ in range(_MOST_REFITS):
        fitted = split
        most = _compare_channels(buffer, work, fitted, end)
        if most < 0.4 * status.threshold:  # No refit would make up for that.
            return NOTHING
        penalty = choose_penalty(work.contrast)
        jump, redundancy = _refit(buffer, work, fitted, end, penalty**2, penalty)
        split = status.split
        # Rows on the wrong side bias its mean, and beside a large jump they swamp its variance.
        strays, shorter = abs(split - fitted), min(split, end - split)
        swamp = strays * jump * jump > work.series_contrast[VARIANCE, 0] * min(shorter, end / 4)
        if strays <= shorter // 8 and not swamp:
            break

    if most < status.threshold:
        return NOTHING
    if end - split < status.min_segment:
        return NOTHING if last_chance else _wait(buffer, 0.0)
    if jump <= 0:
        return NOTHING
    _bound(buffer, work, fitted, end, jump)
    # Most changes pass with room to spare on the channels that the refit has just projected.
    found = surprise(work.contrast, math.ceil(penalty / 2), buffer.subset_counts, 0.0)
    is_plain = found >= 1.5 * status.threshold * redundancy
    if not (is_plain or _is_significant(buffer, work, fitted, end)):
        return NOTHING
    wanted = min(_PATIENCE * status.difficulty, status.max_wait)
    is_ripe = end - split >= wanted and status.candidate != 0  # It must pass on two looks.
    return CONFIRMED if is_ripe or last_chance else _wait(buffer, wanted)


@step
def place_cliff(
    buffer: Buffer, work: Workspace, channel: int, split: int, score: float, end: int
) -> bool:
    """Refit a cliff, on its channel and any with a higher score, and give it an interval."""
    _compare_channels(buffer, work, split, end)
    scores = work.contrast[SCORE]
    if scores[channel] == 0:
        return False
    scores[channel] = max(scores[channel], score)
    jump, _ = _refit(buffer, work, split, end, 0.999 * scores[channel], 0.0)
    if jump > 0:
        _bound(buffer, work, split, end, jump)
    return jump > 0


@step
def _refit(
    buffer: Buffer, work: Workspace, fitted: int, end: int, cut: float, penalty: float
) -> tuple[float, float]:
    """Put the least squares split in the status. Return the projection's jump and redundancy."""
    independent, pull = _project(buffer, work, end, cut, penalty)
    # Each side was pulled towards its own mean by the weights that it helped to fit.
    for t in range(end):
        work.excess[t] = work.series[t, 0] + (0.5 * pull if t < fitted else -0.5 * pull)
    buffer.status[0].split = least_squares_split(work.excess[:end], work.loss[: end + 1])
    redundancy = max(_compare_series(buffer, work, fitted, end) / independent, 1.0)
    return work.series_contrast[AFTER, 0] - work.series_contrast[BEFORE, 0] - pull, redundancy


@step
def _bound(buffer: Buffer, work: Workspace, fitted: int, end: int, jump: float) -> None:
    """Put the interval of the last refit in the status, with its sigma^2 / xi^2."""
    status, along = buffer.status[0], work.series_contrast
    pooled = along[VARIANCE, 0] * along[INFLATION, 0]
    own_before, own_after = along[ERROR_BEFORE, 0] * fitted, along[ERROR_AFTER, 0] * (end - fitted)
    noise_before = max(own_before, min(pooled, 2 * own_before), 0.01 * pooled)
    noise_after = max(own_after, min(pooled, 2 * own_after), 0.01 * pooled)
    status.difficulty = max(noise_before, noise_after) / jump**2

    # Rows that a split below the best one hands over are rows from after the change.
    # Dependent rows move as one, so the walk's steps are those of the plain variance.
    step_below = jump * math.sqrt(along[INFLATION, 0] / noise_after)
    step_above = jump * math.sqrt(along[INFLATION, 0] / noise_before)
    # The noisier side, which misses more often, gets more of the miss rate.
    share = overshoot(step_below) / (overshoot(step_below) + overshoot(step_above))
    freedom, loss = 2.0 * min(fitted, end - fitted), work.loss[: end + 1]
    below = tolerated_loss(step_below, freedom, status.miss_rate * share) * noise_after
    above = tolerated_loss(step_above, freedom, status.miss_rate * (1 - share)) * noise_before
    status.low, status.high = plausible_splits(loss, status.split, below / jump, above / jump)
    status.split = edge_of_constant_side(
        work.series[:end, 0], status.low, status.split, status.high
    )


@step
def _compare_channels(buffer: Buffer, work: Workspace, split: int, end: int) -> float:
    """Fill the contrast, pass its noise on to the scan, and return the greatest surprise."""
    status, channels, contrast = buffer.status[0], buffer.channels, work.contrast
    floor, limit = status.noise_floor, status.max_correlation
    for group in range(len(buffer.rows)):
        first, series = group * LANES, buffer.rows[group]
        compare_sides(series, split, end, channels, first, floor, limit, work.summary, contrast)
        store(channels, SCAN_VARIANCE, first, load(contrast, VARIANCE, first))
        store(channels, SCAN_INFLATION, first, load(contrast, INFLATION, first))
    most = 0.0
    for level in range(LEVELS):
        most = max(most, surprise(contrast, level, buffer.subset_counts, most))
    return most


@step
def _project(
    buffer: Buffer, work: Workspace, end: int, cut: float, penalty: float
) -> tuple[float, float]:
    rows, history = buffer.rows, buffer.channels
    return project(
        rows, end, work.contrast, history, cut, penalty, work.series, work.series_history
    )


@step
def _compare_series(buffer: Buffer, work: Workspace, split: int, end: int) -> float:
    """Fill the contrast of the projected series, and return its long-run variance."""
    history, along = work.series_history, work.series_contrast
    limit = buffer.status[0].max_correlation
    compare_sides(work.series, split, end, history, 0, 0.0, limit, work.summary, along)
    return float(along[VARIANCE, 0] * along[INFLATION, 0])


@step
def _wait(buffer: Buffer, wanted: float) -> int:
    """Put off the candidate until it should be ripe, but look again before that guess is stale."""
    status = buffer.status[0]
    wait = min(wanted, 1.5 * (status.filled - status.split))
    status.due = status.split + max(int(wait), status.min_segment)
    return UNRIPE


@step
def _is_significant(buffer: Buffer, work: Workspace, split: int, end: int) -> bool:
    """Test each level of sparsity, allowing for channels whose noise moves together.

    The redundancy is the noise along the jump over what independent channels would give. Channels
    with a redundancy of 10 carry a tenth of the evidence.
    """
    status = buffer.status[0]
    for level in range(LEVELS - 1, -1, -1):
        found = surprise(work.contrast, level, buffer.subset_counts, status.threshold)
        if found < status.threshold:
            continue
        independent, _ = _project(buffer, work, end, CUTS[level], 0.0)
        redundancy = max(_compare_series(buffer, work, split, end) / independent, 1.0)
        if found >= status.threshold * redundancy:
            return True
        status.redundancy[level] = redundancy
    return False
