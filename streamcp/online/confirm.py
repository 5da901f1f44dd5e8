"""The loop that takes rows in, and decides when to scan, when to look closer and when to report."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcp.online.buffer import (
    INDEX,
    LARGEST_VALUE,
    ROUGHNESS,
    SCAN_INFLATION,
    SCAN_VARIANCE,
    TIME,
    Buffer,
    append_block,
    drop_rows,
)
from streamcp.online.examine import CONFIRMED, UNRIPE, examine
from streamcp.online.scan import scan
from streamcp.stats.compiled import Floats, Integers, kernel
from streamcp.stats.sliding.spikes import CONTEXT

WARM_UP_SEGMENTS = 4
"""The first look comes after this many times the shortest segment."""


def is_warm(status: NDArray[Any]) -> bool:
    """Whether the first look has been taken."""
    return bool(status["bar"][0])


@kernel
def advance(
    buffer: Buffer,
    values: Floats,
    times: Floats,
    indices: Integers,
    first_index: int,
    start: int,
    ending: bool,
) -> int:
    """Take rows from `start` on. Stop at a confirmed change and return the next row, else -1.

    The change is described by the buffer's status and contrast until the next call, which begins
    the new segment. `ending` says that the stream ends with these rows. `times` may be empty, and
    without `indices` the rows count up from `first_index`.
    """
    status, staged, kept_stamps = buffer.status[0], buffer.staged, buffer.stamps
    width = values.shape[1]
    if status.high:
        _begin_segment(buffer)
    for row in range(start, len(values)):
        at = np.uint64((CONTEXT + status.staged) * width)
        for channel in range(width):
            value = values[row, channel]
            staged[at + np.uint64(channel)] = value if abs(value) <= LARGEST_VALUE else np.nan
        kept_stamps[status.filled + status.staged, INDEX] = (
            indices[row] if len(indices) else first_index + row
        )
        kept_stamps[status.filled + status.staged, TIME] = times[row] if len(times) else np.nan
        status.staged += 1
        if status.staged < status.block + CONTEXT:
            continue
        if status.filled == status.capacity:
            quarter = status.capacity // status.block // 4 * status.block
            drop_rows(buffer, quarter, 2 * quarter)
        append_block(buffer)
        if not ending and _look(buffer, status.filled, False):
            return row + 1
    if ending and _look(buffer, status.filled - (len(values) - status.staged), True):
        return len(values)
    return -1


@kernel
def _look(buffer: Buffer, end: int, last_chance: bool) -> bool:
    status = buffer.status[0]
    if status.blocks * status.block < WARM_UP_SEGMENTS * status.min_segment or end < 4:
        return False
    earlier, found = status.candidate, 0.0
    if earlier:
        if end < status.due and not last_chance:
            return False
        split = earlier
    else:
        if status.bar == 0:  # The very first look knows the noise from differences alone.
            for channel in range(len(buffer.rows)):
                buffer.channels[SCAN_VARIANCE, channel] = buffer.channels[ROUGHNESS, channel]
                buffer.channels[SCAN_INFLATION, channel] = 1.0
        status.bar = max(0.97 * status.bar, 0.8 * status.threshold)
        refresh = last_chance or end >= status.refresh_at
        split, found = scan(buffer, 0.0 if refresh else status.bar, refresh)
        if found <= status.bar and not refresh:
            return False
    status.refresh_at = end + min(end, status.capacity // 2)
    status.candidate = 0

    verdict = examine(buffer, max(min(split, end - 2), 2), end, last_chance)
    later = status.split
    if verdict != 0 and earlier and later >= earlier + 2 * status.min_segment:
        # A second change came while the first was ripening: the first has all it will ever get.
        if examine(buffer, earlier, later, True) == CONFIRMED:
            verdict = CONFIRMED
        else:
            verdict = examine(buffer, min(later, end - 2), end, last_chance)
    if verdict == CONFIRMED:
        if status.since_change + status.split >= status.min_segment:
            return True
        _begin_segment(buffer)  # Only the tail of the last change.
    elif verdict == UNRIPE:
        status.candidate = status.split
    else:
        # The noise has just been measured anew: ask for more than the scan would now find.
        status.bar = max(1.1 * scan(buffer, 0.0, True)[1], 0.8 * status.threshold)
    return False


@kernel
def _begin_segment(buffer: Buffer) -> None:
    """Drop the rows up to the end of the last change's interval."""
    status = buffer.status[0]
    blocks = (status.high + status.blur + status.block - 1) // status.block
    status.since_change = -status.split
    drop_rows(buffer, min(blocks * status.block, status.filled), max(status.low - status.blur, 0))
    status.high = 0
    status.bar = status.threshold
    status.refresh_at = 8 * status.min_segment
    for level in range(len(buffer.redundancy)):
        buffer.redundancy[level] = 1.0
