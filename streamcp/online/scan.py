"""Preliminary detection: a cheap look at a geometric grid of splits, after every block."""

import math

from streamcp.kernels.compiled import Floats, step
from streamcp.kernels.lanes import LANES, anywhere, load, smaller, spread, store, total
from streamcp.online.buffer import ROUGHNESS, SCAN_INFLATION, SCAN_VARIANCE, Buffer
from streamcp.online.sliding.cliffs import may_hold_cliff, steepest_cliff
from streamcp.online.sliding.contrast import SCORE
from streamcp.online.sliding.evidence import LEVELS, surprise


@step
def scan(buffer: Buffer, contrast: Floats, bar: float, thorough: bool) -> tuple[int, float]:
    """Return the most surprising split and its surprise, or `bar` where none passes that.

    Splits lie 1, 2, 3, 4, 6, 8, 12... blocks from the end. Distant ones change slowly and are
    visited less often, unless `thorough`, so a scan's mean cost does not grow with the buffer.
    """
    status, sums, channels = buffer.status[0], buffer.sums, buffer.channels
    blocks = status.filled // status.block
    best, best_surprise = status.filled - status.block, bar
    lag, stride = 1, 1
    while lag < blocks and (thorough or status.blocks & ((stride + 1) // 2 - 1) == 0):
        at = blocks - lag
        per_left, per_right = 1 / (at * status.block), 1 / (lag * status.block)
        summed = spread(0.0)
        for first in range(0, sums.shape[1], LANES):
            left = load(sums, at, first)
            jump = (load(sums, blocks, first) - left) * per_right - left * per_left
            ratio = load(channels, SCAN_INFLATION, first)
            shares = smaller(ratio * per_left, 1.0) + smaller(ratio * per_right, 1.0)
            scores = jump * jump / (load(channels, SCAN_VARIANCE, first) * shares + 1e-150)
            store(contrast, SCORE, first, scores)
            summed += scores
        if total(summed) > 2 * best_surprise:  # No level's surprise can pass half the sum.
            for level in range(LEVELS):
                found = surprise(contrast, level, buffer.subset_counts, best_surprise)
                if found > best_surprise * status.redundancy[level]:
                    best, best_surprise = at * status.block, found / status.redundancy[level]
        if lag == 4 * stride:
            stride *= 2
        lag += stride
    return best, best_surprise


@step
def find_cliff(buffer: Buffer, end: int) -> tuple[int, int, float]:
    """Search the splits not yet searched. Return a channel, a split and its surprise, or zeros."""
    status, roughness = buffer.status[0], buffer.channels[ROUGHNESS]
    side, width = status.cliff_side, len(buffer.subset_counts) - 1
    best_channel, best_split, best_surprise = 0, 0, 0.0
    status.searched = max(status.searched, side // 2)
    while status.searched <= end - side:
        start = status.searched
        stop = min(start + status.block, end - side + 1)
        for group in range(len(buffer.rows)):
            first, series = group * LANES, buffer.rows[group]
            steep = may_hold_cliff(series, start, stop, load(buffer.channels, ROUGHNESS, first))
            for channel in range(first, min(first + LANES, width) if anywhere(steep) else first):
                values = series[:end, channel - first]
                split, found = steepest_cliff(
                    values, start, stop, side, roughness[channel], status.noise_floor
                )
                if found > best_surprise:
                    best_channel, best_split, best_surprise = channel, split, found
        if best_surprise > status.threshold + math.log(width):
            return best_channel, best_split, best_surprise
        status.searched = stop
    return 0, 0, 0.0


@step
def likeliest_split(buffer: Buffer, first_block: int) -> int:
    """The best split of the blocks from `first_block` on, as if the noise were independent."""
    sums, block = buffer.sums, buffer.status[0].block
    blocks = buffer.status[0].filled // block
    best, most = first_block + 1, 0.0
    for at in range(first_block + 1, blocks):
        left, right, summed = at - first_block, blocks - at, spread(0.0)
        for first in range(0, sums.shape[1], LANES):
            middle = load(sums, at, first)
            jump = (load(sums, blocks, first) - middle) * (1 / right)
            jump -= (middle - load(sums, first_block, first)) * (1 / left)
            summed += jump * jump / (load(buffer.channels, ROUGHNESS, first) + 1e-150)
        if total(summed) * left * right > most:
            best, most = at, total(summed) * left * right
    return int((best - first_block) * block)
