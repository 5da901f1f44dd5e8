"""The parts of a close look: compare the channels at a split, refit it, and bound it."""

import math
from typing import NamedTuple

from streamcp.inference.profile import (
    edge_of_constant_side,
    overshoot,
    plausible_splits,
    tolerated_loss,
    widen_to_data,
)
from streamcp.inference.refit import least_squares_split
from streamcp.kernels.compiled import step
from streamcp.kernels.lanes import LANES, load, store
from streamcp.online.buffer import SCAN_INFLATION, SCAN_VARIANCE, Buffer, Workspace
from streamcp.online.sliding.contrast import (
    AFTER,
    BEFORE,
    ERROR_AFTER,
    ERROR_BEFORE,
    INFLATION,
    VARIANCE,
    compare_sides,
)
from streamcp.online.sliding.direction import project
from streamcp.online.sliding.evidence import CUTS, LEVELS, surprise


class Stretch(NamedTuple):
    """The rows that a look uses. Splits count from `start`."""

    start: int
    length: int
    is_fresh: bool
    """Whether to ignore all that has been learnt of the noise from other rows."""


@step
def first_rows(count: int) -> Stretch:
    """The usual stretch."""
    return Stretch(0, count, False)


@step
def compare_channels(buffer: Buffer, work: Workspace, stretch: Stretch, split: int) -> float:
    """Fill the contrast, pass its noise on to the scan, and return the greatest surprise."""
    status, contrast = buffer.status[0], work.contrast
    history = work.no_history if stretch.is_fresh else buffer.channels
    for group in range(len(buffer.rows)):
        first = group * LANES
        compare_sides(
            buffer.rows[group, stretch.start :],
            split,
            stretch.length,
            history,
            first,
            status.noise_floor,
            status.max_correlation,
            work.summary,
            contrast,
        )
        if not stretch.is_fresh:
            store(buffer.channels, SCAN_VARIANCE, first, load(contrast, VARIANCE, first))
            store(buffer.channels, SCAN_INFLATION, first, load(contrast, INFLATION, first))
    most = 0.0
    for level in range(LEVELS):
        most = max(most, surprise(contrast, level, buffer.subset_counts, most))
    return most


@step
def measure_projection(
    buffer: Buffer, work: Workspace, stretch: Stretch, split: int, cut: float, penalty: float
) -> tuple[float, float, float]:
    """Project the rows on the contrast's jump. Return that jump, its bias, and the redundancy.

    The redundancy is the noise along the jump over what independent channels would give. Channels
    with a redundancy of 10 carry a tenth of the evidence.
    """
    start, length, along = stretch.start, stretch.length, work.series_contrast
    history = work.no_history if stretch.is_fresh else buffer.channels
    series, past, limit = work.series, work.series_history, buffer.status[0].max_correlation
    independent, pull = project(
        buffer.rows, start, length, work.contrast, history, cut, penalty, series, past
    )
    compare_sides(series, split, length, past, 0, 0.0, limit, work.summary, along)
    redundancy = max(along[VARIANCE, 0] * along[INFLATION, 0] / independent, 1.0)
    return along[AFTER, 0] - along[BEFORE, 0] - pull, pull, redundancy


@step
def refit(work: Workspace, length: int, fitted: int, pull: float) -> int:
    """The least squares split of the rows as projected with weights from the split `fitted`."""
    # Each side was pulled towards its own mean by the weights that it helped to fit.
    for t in range(length):
        work.excess[t] = work.series[t, 0] + (0.5 * pull if t < fitted else -0.5 * pull)
    return least_squares_split(work.excess[:length], work.loss[: length + 1])


@step
def bound(
    buffer: Buffer, work: Workspace, length: int, fitted: int, split: int, jump: float
) -> None:
    """Put the last refit's split in the status, with its interval and its sigma^2 / xi^2."""
    status, along = buffer.status[0], work.series_contrast
    pooled = along[VARIANCE, 0] * along[INFLATION, 0]
    own_before, own_after = (
        along[ERROR_BEFORE, 0] * fitted,
        along[ERROR_AFTER, 0] * (length - fitted),
    )
    # A short side may look quiet by chance, so it is believed only in part.
    noise_before = max(own_before, min(pooled, 2 * own_before), 0.01 * pooled)
    noise_after = max(own_after, min(pooled, 2 * own_after), 0.01 * pooled)
    status.difficulty = max(noise_before, noise_after) / jump**2

    # Rows that a split below the best one hands over are rows from after the change.
    # Dependent rows move as one, so the walk's steps are those of the plain variance.
    step_below = jump * math.sqrt(along[INFLATION, 0] / noise_after)
    step_above = jump * math.sqrt(along[INFLATION, 0] / noise_before)
    # The noisier side, which misses more often, gets more of the miss rate.
    share = overshoot(step_below) / (overshoot(step_below) + overshoot(step_above))
    freedom = 2.0 * min(fitted, length - fitted)
    tail_below, tail_above = status.miss_rate * share, status.miss_rate * (1 - share)
    below = tolerated_loss(step_below, freedom, tail_below) * noise_after / jump
    above = tolerated_loss(step_above, freedom, tail_above) * noise_before / jump
    below = widen_to_data(work.loss, length, split, below, tail_below)
    above = widen_to_data(work.loss, 0, split, above, tail_above)
    low, high = plausible_splits(work.loss[: length + 1], split, below, above)
    status.low, status.high = low, high
    status.split = edge_of_constant_side(work.series[:length, 0], low, split, high)


@step
def is_significant(
    buffer: Buffer, work: Workspace, stretch: Stretch, split: int, threshold: float
) -> bool:
    """Test each level of sparsity, allowing for channels whose noise moves together."""
    for level in range(LEVELS - 1, -1, -1):
        found = surprise(work.contrast, level, buffer.subset_counts, threshold)
        if found < threshold:
            continue
        _, _, redundancy = measure_projection(buffer, work, stretch, split, CUTS[level], 0.0)
        if found >= threshold * redundancy:
            return True
        buffer.status[0].redundancy[level] = redundancy
    return False
