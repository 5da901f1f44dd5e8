"""Preliminary detection: a cheap look at a geometric grid of splits, after every block."""

from streamcp.online.buffer import SCAN_INFLATION, SCAN_VARIANCE, Buffer
from streamcp.stats.compiled import kernel
from streamcp.stats.sliding.evidence import LEVELS, surprise


@kernel
def scan(buffer: Buffer, bar: float, thorough: bool) -> tuple[int, float]:
    """Return the most surprising split and its surprise, or `bar` where none passes that.

    Splits lie 1, 2, 3, 4, 6, 8, 12... blocks from the end. Distant ones change slowly and are
    visited less often, unless `thorough`, so a scan's mean cost does not grow with the buffer.
    """
    status, sums, channels = buffer.status[0], buffer.sums, buffer.channels
    scores, redundancy, subset_counts = (
        buffer.scratch[: sums.shape[1]],
        buffer.redundancy,
        buffer.subset_counts,
    )
    blocks = status.filled // status.block
    best, best_surprise = status.filled - status.block, bar
    lag, stride = 1, 1
    while lag < blocks and (thorough or status.blocks & ((stride + 1) // 2 - 1) == 0):
        at = blocks - lag
        per_left, per_right = 1 / (at * status.block), 1 / (lag * status.block)
        total = 0.0
        for channel in range(len(scores)):
            left = sums[at, channel]
            jump = (sums[blocks, channel] - left) * per_right - left * per_left
            ratio = channels[SCAN_INFLATION, channel]
            shares = min(ratio * per_left, 1.0) + min(ratio * per_right, 1.0)
            scores[channel] = jump * jump / (channels[SCAN_VARIANCE, channel] * shares + 1e-300)
            total += scores[channel]
        if total > 2 * best_surprise:  # No level's surprise can pass half the total.
            for level in range(LEVELS):
                found = surprise(scores, level, subset_counts) / redundancy[level]
                if found > best_surprise:
                    best, best_surprise = at * status.block, found
        if lag == 4 * stride:
            stride *= 2
        lag += stride
    return best, best_surprise
